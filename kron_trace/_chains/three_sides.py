"""The partial transpose of an MPS's state on two sets of sites, a and b, from below.

Each half of the chain is swept with a tensor (a, b, rest, bond), whose sides are cut by their
reduced density matrices. While only a and b are cut, the matrix that comes out is a principal block
of the partial transpose. Its eigenvalues interlace the true ones, so its negative ones add up to
less. Cutting the rest can feign negativity, by no more than a multiple of the weight that it drops.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kron_trace._chains import doubled
from kron_trace._chains.halves import Half, Stretch, halves, halves_cost
from kron_trace._chains.staircase import ProductStates, Staircase, side_states
from kron_trace._chains.truncation import cut_cost, leading_span, principal_axes
from kron_trace._support import costs
from kron_trace._support.costs import FLOP, PASS
from kron_trace._support.pulse import pulse
from kron_trace._support.threads import side_by_side
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores

A, B, REST = range(3)  # the sides, which are also a swept tensor's axes

_REST_STATES = 4  # in units of the bond for each half, and of its square where the halves meet
_GAP_STATES = 8  # in units of the bond's cube, for all three sides of the half before a gap
_RESTS_AT_ONCE = 512


class Block(NamedTuple):
    """The lower triangle of a normalised partial transpose, on some product states.

    Attributes:
        matrix: The block.
        missing: The weight of the product states that are left out.
        rest: The weight that was cut from the rest.
    """

    matrix: Array
    missing: float
    rest: float = 0.0

    @property
    def feigned(self) -> float:
        """The dropped part is positive, so its block has a trace norm of `√rows · rest` at most."""
        return (1 + math.sqrt(len(self.matrix))) * self.rest


def meeting_place(sides: Sequence[int]) -> tuple[range, bool]:
    """The sites between a and b where they take turns for the median time, and if that is once."""
    placed = [site for site, side in enumerate(sides) if side != REST]
    turns = [range(i + 1, j) for i, j in itertools.pairwise(placed) if sides[i] != sides[j]]
    return turns[(len(turns) - 1) // 2], len(turns) == 1


def side_limits(dims: Sequence[int], sides: Sequence[int], bond: int, pairs: int) -> list[int]:
    """The states that a and b may keep in a half, so that they make about `pairs` at most."""
    sizes = [math.prod(d for d, own in zip(dims, sides) if own == side) for side in (A, B)]
    fair = math.isqrt(pairs)
    return [min(side_states(bond), max(fair, pairs // sizes[1 - side])) for side in (A, B)]


def _rows(state: Array, side: int, weights: Array) -> Array:
    """The state as a matrix with this side first, given the Schmidt `weights` of its bond."""
    scaled = np.multiply(np.moveaxis(state, side, 0), np.sqrt(weights), order="C")
    return np.asarray(scaled).reshape(len(scaled), -1)


def _projected(state: Array, side: int, basis: Array) -> Array:
    stack = state.reshape(math.prod(state.shape[:side]), len(basis), -1)
    shape = (*state.shape[:side], -1, *state.shape[side + 1 :])
    return np.asarray(np.ascontiguousarray(basis.conj().T) @ stack).reshape(shape)


def _grown(state: Array, core: Array, side: int) -> Array:
    """The state with one more site on this side."""
    matrices = np.ascontiguousarray(core.swapaxes(0, 1))
    if math.prod(state.shape[side + 1 : -1]) == 1:
        grown = state.reshape(-1, len(core)) @ core.reshape(len(core), -1)
    else:
        grown = state.reshape(math.prod(state.shape[: side + 1]), 1, -1, len(core)) @ matrices
    shape = (*state.shape[:side], -1, *state.shape[side + 1 : -1], core.shape[2])
    return np.asarray(grown).reshape(shape)


class _Swept(NamedTuple):
    state: Array  # (a, b, rest, bond), with each side in the eigenbasis of its density matrix
    weights: list[Array]  # each side's eigenvalues
    lost: list[float]  # from each side


def _sweep(
    state: Array, half: Half, sites: range, sides: Sequence[int], limits: Sequence[int]
) -> _Swept:
    """Add some of a half's sites to a state, and keep each side within its limit."""
    lost = [0.0] * 3
    for site in sites:
        pulse()
        side, weights = sides[site], half.weights[site + 1]
        state = _grown(state, half.cores[site], side)
        if state.shape[side] > (most := min(limits[side], state.size // state.shape[side])):
            basis, loss = leading_span(_rows(state, side, weights), most)
            state, lost[side] = _projected(state, side, basis), lost[side] + loss
    spectra = []
    for side, limit in enumerate(limits):
        if limit:
            values, basis = principal_axes(_rows(state, side, half.weights[sites.stop]))
            state = _projected(state, side, basis)
        spectra.append(values if limit else np.ones(1))
    return _Swept(state, spectra, lost)


def _squared_norm(left: Array, gap: Array | None, right: Array) -> float:
    """Of two halves (..., bond), joined directly or through a gap (bond, rest, bond)."""
    first, second = (x.reshape(-1, x.shape[-1]) for x in (left, right))
    gram = first.T @ first.conj()
    gram = gram if gap is None else doubled.cross(gram, gap, gap)
    return float(np.sum(gram * (second.T @ second.conj())).real)


def _across(left: _Swept, gap: Array, weights: Array, bond: int) -> _Swept:
    """The left half beyond a gap (bond, rest, bond), with the heaviest pairs of their rests."""
    a, b, _, width = left.state.shape
    rests = Staircase(left.weights[REST], weights, _rests_across(a * b, bond))
    state = np.empty((a, b, rests.size, gap.shape[2]), np.result_type(left.state, gap))
    for rows, count, place in rests.steps:
        pulse()
        part = left.state[:, :, rows].reshape(-1, width) @ gap[:, :count].reshape(width, -1)
        state[:, :, rests.ranks[place]] = part.reshape(a, b, -1, gap.shape[2])
    return left._replace(state=state, weights=[*left.weights[:REST], rests.weights[rests.order]])


def _rests_across(pairs: int, bond: int) -> int:
    return min(bond**2, _GAP_STATES * bond**3 // pairs)


def _amplitudes(left: Array, right: Array, states: ProductStates) -> Array:
    """(a, b, rest): two halves joined, with the kept states of a and of b by their ranks."""
    a, b = states.a, states.b
    shape = (a.size, b.size, left.shape[REST] * right.shape[REST])
    joined = np.empty(shape, np.result_type(left, right))
    for first, second in itertools.product(a.steps, b.steps):
        part = np.tensordot(
            left[first.rows, second.rows], right[: first.width, : second.width], (3, 3)
        )
        places = np.ix_(a.ranks[first.place], b.ranks[second.place])
        joined[places] = part.transpose(0, 3, 1, 4, 2, 5).reshape(len(places[0]), -1, shape[2])
    return joined


def _add_transposed(matrix: Array, amplitudes: Array, kept: Staircase) -> None:
    """Add `Σ_r ψ[k, j, r] conj ψ[i, l, r]` to the lower triangle's row (i, j) and column (k, l)."""
    depth = amplitudes.shape[2]
    for count, row in enumerate(kept.steps, 1):
        for column in kept.steps[:count]:
            kets, bras = amplitudes[column.rows, : row.width], amplitudes[row.rows, : column.width]
            part = kets.reshape(-1, depth) @ bras.reshape(-1, depth).conj().T
            part = part.reshape(*kets.shape[:2], *bras.shape[:2]).transpose(2, 1, 0, 3)
            matrix[row.place, column.place] += part.reshape(len(bras) * row.width, -1)


class ThreeSides:
    """Blocks of the partial transpose at any bond, on `threads` threads or on every core."""

    def __init__(self, cores: Cores, sides: Sequence[int], threads: int | None = None) -> None:
        self._threads, self._dtype = threads, cores.dtype
        gap, self._separated = meeting_place(sides)
        self._gap, arrays = len(gap), cores.arrays
        self._sides = list(sides[: gap.stop]), list(sides[gap.stop :])[::-1]
        chains = arrays[: gap.stop], [core.T for core in arrays[gap.stop :]][::-1]
        left, right = (
            Stretch(chain, [side != REST for side in own], len(doubled.runs(own)[0]))
            for chain, own in zip(chains, self._sides)
        )
        self._stretches = left, right
        self._halves: list[Half] = []
        self.setup_seconds = halves_cost(self._stretches)

    def _prepared(self) -> list[Half]:
        self._halves = self._halves or halves(self._stretches, self._threads)
        return self._halves

    def ceiling(self) -> float:
        """A bound on the trace norm: that of the two halves, if one holds a and the other b."""
        roots = np.sqrt(self._prepared()[0].weights[-1])
        return float(roots.sum() ** 2) if self._separated else math.inf

    def _limits(self, index: int, bond: int) -> list[int]:
        dims = [core.shape[1] for core in self._stretches[index].cores]
        return [*side_limits(dims, self._sides[index], bond, bond**2), _REST_STATES * bond]

    def _piece(self, index: int, bond: int) -> _Swept:
        """The left half up to the gap, the right half, or the gap with its outer bond as a."""
        half, sides = self._halves[index % 2], self._sides[index % 2]
        swept, limits = sides[self._stretches[index % 2].skipped :], self._limits(index % 2, bond)
        end = len(swept) - self._gap * (index != 1)
        if index == 2:
            state = np.eye(len(half.weights[end]))[:, None, None]
            return _sweep(state, half, range(end, len(swept)), swept, [0, 0, limits[REST]])
        outermost, limit = half.weights[0], limits[sides[0]]
        state = np.eye(min(limit, len(outermost)), len(outermost))[None, None]
        result = _sweep(np.moveaxis(state, 2, sides[0]), half, range(end), swept, limits)
        result.lost[sides[0]] += float(outermost[limit:].sum())
        return result

    def block(self, bond: int) -> Block:
        """Sweep the pieces, choose the product states, and sum the block over the rest."""
        meeting = np.sqrt(self._prepared()[0].weights[-1])
        indices = range(2 + bool(self._gap))
        pieces = side_by_side(lambda index: self._piece(index, bond), indices, self._threads)
        left, right = pieces[0], pieces[1].state * meeting
        gap = pieces[2].state[:, 0] if self._gap else None
        whole = _squared_norm(left.state, gap, right)
        left = left if gap is None else _across(left, gap, pieces[2].weights[REST], bond)
        states = ProductStates(left.weights, pieces[1].weights, bond)
        rests = Staircase(left.weights[REST], pieces[1].weights[REST], _REST_STATES * bond**2)

        def summed(parts: Sequence[tuple[slice, int]]) -> Array:
            matrix = np.zeros((states.kept.size,) * 2, self._dtype)
            for rows, width in parts:
                pulse()
                amplitudes = _amplitudes(left.state[:, :, rows], right[:, :, :width], states)
                _add_transposed(matrix, amplitudes, states.kept)
            return matrix

        parts = list(rests.pieces(_RESTS_AT_ONCE))
        matrix = np.add(*side_by_side(summed, [parts[::2], parts[1::2]], self._threads))
        kept = math.fsum(
            _squared_norm(left.state[:, :, rows], None, right[:, :, :width])
            for rows, width, _ in rests.steps
        )
        missing = states.lost + sum(piece.lost[A] + piece.lost[B] for piece in pieces)
        rest = max(whole - kept, 0) + sum(piece.lost[REST] for piece in pieces)
        return Block(matrix, missing, rest)

    def _piece_needs(self, index: int, bond: int) -> tuple[float, float, list[int]]:
        """The seconds and the most entries of `_piece`, and the sizes of its sides."""
        part, sides = self._stretches[index % 2], self._sides[index % 2]
        limits, end = self._limits(index % 2, bond), len(sides) - self._gap * (index != 1)
        sites = range(end, len(sides)) if index == 2 else range(part.skipped, end)
        sizes, outermost = [1, 1, 1], part.cores[sites.start - 1].shape[2]
        if index == 2:
            sizes[A] = outermost
        else:
            sizes[sides[0]] = min(outermost, limits[sides[0]])
        seconds, entries = 0.0, float(outermost**2)
        for site in sites:
            (left, d, right), side = part.cores[site].shape, sides[site]
            rows, columns = sizes[side] * d, math.prod(sizes) // sizes[side] * right
            sizes[side] = min(rows, columns, limits[side])
            seconds += rows * columns * (2 * left * FLOP + 2 * PASS) + costs.FACTOR_SITE
            seconds += cut_cost(rows, columns, limits[side])
            entries = max(entries, 3 * rows * (columns + min(rows, 2 * columns)))
        return seconds, entries, sizes

    def needs(self, bond: int) -> tuple[float, float, int]:
        """The seconds and the bytes of `block`, beyond the set-up, and its rows."""
        pieces = [self._piece_needs(index, bond) for index in range(2 + bool(self._gap))]
        left, right = pieces[0][2], pieces[1][2]
        if self._gap:
            left[REST] = min(
                left[REST] * pieces[2][2][REST], _rests_across(left[A] * left[B], bond)
            )
        a, b = (min(left[side] * right[side], 2 * side_states(bond)) for side in (A, B))
        rows, rests = min(a * b, bond**2), min(left[REST] * right[REST], _REST_STATES * bond**2)
        meeting = self._stretches[0].cores[-1].shape[2]
        flops = rests * (2 * a * b * meeting + rows**2) + 4 * math.prod(left) * meeting**2
        passes = rests * a * b * costs.STAIRCASE_PASSES + rows**2 * 2 * (rests / _RESTS_AT_ONCE + 1)
        seconds = sum(piece[0] for piece in pieces) + flops * FLOP + passes * PASS
        depth = min(rests, max(_RESTS_AT_ONCE, right[REST]))
        joining = (
            3 * (math.prod(left) + math.prod(right)) * meeting + 4 * rows**2 + 8 * a * b * depth
        )
        stored = 2 * sum(core.size for part in self._stretches for core in part.cores)
        entries = stored + max(sum(piece[1] for piece in pieces), joining)
        return seconds * (3 if self._dtype.kind == "c" else 1), entries * self._dtype.itemsize, rows

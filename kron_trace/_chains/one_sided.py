"""The spectrum of any region of an MPS, from below, by cuts that each act on one side alone.

A projector on the region, or on the rest, can only lower each Schmidt value between the two. So
whichever states are kept, the i-th eigenvalue that comes out is at most the true one, and their
sum says exactly how much is missing.

Each half of the chain is swept from its end: a site joins its side, which is then cut to `bond`
states. Where the halves meet, each side keeps its heaviest pairs of a left and a right state.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kron_trace._chains.halves import Half, Stretch, halves, halves_cost, stretches
from kron_trace._chains.region import Region
from kron_trace._chains.truncation import axes_cost, kept_count, principal_axes
from kron_trace._support import costs
from kron_trace._support.costs import CALL, FLOP, PASS
from kron_trace._support.pulse import pulse
from kron_trace._support.threads import side_by_side
from kron_trace._support.types import Array
from kron_trace._vectors.rounded import EPS
from kron_trace._vectors.spectrum import factorisation_noise

_NARROW, _WIDE = 8, 64  # the pairs that the two sides keep at the meeting, in units of the bond
_SPARE = 0.15  # of the weight that the bond forces out, how much more may go to save time
_UNSEEN = 1e-3  # and how much of a bond's weight may be ignored in choosing a cut
_NOISE = 4 * EPS  # a weight that stands for zero
_ROWS_AT_ONCE = 2**22  # entries, at the meeting


class Floors(NamedTuple):
    """Falling numbers, each at most the normalised state's eigenvalue of the same rank.

    They allow for rounding. `cut` is false if nothing else was lost.
    """

    values: Array
    cut: bool

    @property
    def missing(self) -> float:
        return max(1 - math.fsum(self.values), 0.0)


@dataclass
class _Losses:
    """The weight that the bond has `forced` out, and that which was `spared` besides."""

    forced: float = 0.0
    spared: float = 0.0

    def allowance(self, total: float) -> float:
        """What one more cut may spare, of the `total` that is left."""
        return (max(_SPARE * self.forced - self.spared, 0) / 2 + _NOISE) * total

    def seen(self, weights: Array) -> int:
        """How many of a bond's states matter in choosing a cut."""
        return kept_count(weights, _UNSEEN * self.forced * max(1 - self.forced, 0), len(weights))

    def keep(self, weights: Array, most: int) -> int:
        """How many leading weights to keep. The others are counted as lost."""
        self.forced += float(weights[most:].sum())
        kept = kept_count(weights[:most], self.allowance(float(weights.sum())), most)
        self.spared += float(weights[kept:most].sum())
        return kept


def _axes(rows: Array) -> tuple[Array, Array]:
    """The weights of the rows' principal axes, and those axes. A large site makes many rows."""
    if len(rows) <= 2 * rows.shape[1]:
        return principal_axes(rows)
    basis, triangle = np.linalg.qr(rows)
    weights, axes = principal_axes(triangle)
    return weights, basis @ axes


def _swept(half: Half, bond: int) -> tuple[Array, _Losses]:
    """The half as (inside, outside, meeting bond), with the heaviest states of each side first."""
    losses, side = _Losses(), half.inside[0]
    outermost = half.weights[0]
    state = np.eye(losses.keep(outermost, bond), len(outermost))[None]  # (other side, side, bond)
    for core, weights, inside in zip(half.cores, half.weights[1:], half.inside[1:]):
        pulse()
        if inside != side:
            state, side = state.swapaxes(0, 1), inside
        grown = state.reshape(-1, len(core)) @ core.reshape(len(core), -1)
        grown = grown.reshape(len(state), -1, len(weights))
        seen = losses.seen(weights)
        rows = np.multiply(grown[..., :seen].swapaxes(0, 1), np.sqrt(weights[:seen]), order="C")
        others = losses.keep(np.vecdot(rows, rows).real.sum(0), bond)
        shares, axes = _axes(rows[:, :others].reshape(len(rows), -1))
        kept = np.ascontiguousarray(axes[:, : losses.keep(shares, bond)].conj().T)
        state = kept @ grown[:others]
    return state.swapaxes(0, 1) if side else state, losses


def _pairs(left: Array, right: Array) -> tuple[Array, Array]:
    """The falling weights of the pairs of first indices of two halves, and their flat positions."""
    grams = [(half.mT @ half.conj()).reshape(len(half), -1) for half in (left, right)]
    weights = np.maximum((grams[0] @ grams[1].T).real.ravel(), 0)
    order = np.argsort(-weights, kind="stable")
    return weights[order], order


def _row_blocks(left: Array, right: Array, rows: Array, columns: Array) -> Iterator[Array]:
    """The matrix `Σ_b left[i, k, b] right[j, l, b]`, at the flat positions (i, j) and (k, l)."""
    firsts, seconds = np.divmod(rows, len(right))
    step = max(_ROWS_AT_ONCE // (right.shape[1] * (left.shape[1] + right.shape[2])), 1)
    k, m = np.divmod(columns, right.shape[1])
    positions = m * left.shape[1] + k
    edges = {*np.flatnonzero(np.diff(firsts)) + 1, *range(0, len(rows), step), len(rows)}
    for start, stop in itertools.pairwise(sorted(edges)):
        pulse()
        block = right[seconds[start:stop]].reshape(-1, right.shape[2]) @ left[firsts[start]].T
        yield block.reshape(stop - start, -1).take(positions, 1)


def _joined(
    left: Array, right: Array, meeting: Array, bond: int, losses: _Losses, threads: int | None
) -> Array:
    """The Gram matrix of the narrower side, from two halves and the weights where they meet."""
    left, right, seen = left * meeting**0.25, right * meeting**0.25, losses.seen(meeting)
    sides = [(left, right), (left.swapaxes(0, 1), right.swapaxes(0, 1))]
    pairs = side_by_side(lambda side: _pairs(*(x[..., :seen] for x in side)), sides, threads)
    spare = losses.allowance(float(pairs[0][0].sum()))
    needs = [kept_count(weights, spare, len(weights)) for weights, _ in pairs]
    wide = int(needs[1] > needs[0])
    columns, rows = (
        np.sort(pairs[side][1][: losses.keep(pairs[side][0], most * bond)])
        for side, most in ((1 - wide, _NARROW), (wide, _WIDE))
    )
    first, second = map(np.ascontiguousarray, sides[wide])

    def gram(some: Array) -> Array:
        total = np.zeros((len(columns),) * 2, np.result_type(first, second))
        for start in range(0, len(some), step := _NARROW * bond):
            blocks = _row_blocks(first, second, some[start : start + step], columns)
            matrix = np.concatenate(list(blocks))
            total += matrix.conj().T @ matrix
        return total

    return np.add(*side_by_side(gram, np.array_split(rows, 2), threads))


def _log_rank(cores: Sequence[Array], inside: Sequence[bool]) -> float:
    """A bound on the rank: the cheapest bonds and sites to cut between the region and the rest."""
    counts = [1, 1]  # so far, if the latest core is taken to lie outside, or inside
    for core, side in zip(cores, inside):
        counts = [min(counts[i], counts[1 - i] * len(core)) for i in (0, 1)]
        counts[not side] *= core.shape[1]
    return math.log(min(counts))


class OneSidedCuts:
    """The floors of a region's spectrum at any bond, on `threads` threads or on every core."""

    def __init__(self, region: Region, threads: int | None = None) -> None:
        self._region, self._threads = region, threads
        inside = [bool(label) for label in region.site_labels]
        self._stretches = stretches(region.cores.arrays, inside)
        self._halves: list[Half] = []
        self._needs: dict[int, tuple[float, float]] = {}
        self.log_rank = _log_rank(region.cores.arrays, inside)
        self.setup_seconds = halves_cost(self._stretches)

    def floors(self, bond: int) -> Floors:
        """Sweep, join, and lower each eigenvalue by what rounding may have added to it."""
        if not self._halves:
            self._halves, self._needs = halves(self._stretches, self._threads), {}
        swept = side_by_side(lambda half: _swept(half, bond), self._halves, self._threads)
        (left, first), (right, second) = swept
        losses = _Losses(first.forced + second.forced, first.spared + second.spared)
        gram = _joined(left, right, self._halves[0].weights[-1], bond, losses, self._threads)
        values = np.linalg.eigvalsh(gram)[::-1]
        steps = 1 + sum(len(half.cores) for half in self._halves)
        widest = max(*left.shape, *right.shape) * max(self._region.cores.dims)
        amplitude = 2 * self._region.noise + math.sqrt(steps) * factorisation_noise(widest)
        values = values - 2 * factorisation_noise(len(values)) * values[0]
        roots = np.sqrt(np.maximum(values, 0)) - amplitude
        most = round(math.exp(min(self.log_rank, math.log(len(roots)))))
        return Floors(roots[roots > 0][:most] ** 2, losses.forced > steps * _NOISE)

    def _outermost(self, index: int, bond: int) -> int:
        """About how many states a half's outermost bond keeps, beside `bond` on two boundaries."""
        part = self._stretches[index]
        size = min(part.cores[part.skipped - 1].shape[2], bond) if part.skipped else 1
        if not self._halves:
            return min(size, math.ceil(costs.OUTERMOST_STATES * math.sqrt(bond)))
        half = self._halves[index]
        products = np.outer(half.weights[0][:bond], half.weights[-1][:bond]).ravel()
        lost = np.sort(products)[:-bond].sum()
        return kept_count(half.weights[0], lost / 2 + _NOISE, size)

    def needs(self, bond: int) -> tuple[float, float]:
        """The seconds and the bytes of `floors`. Its first call brings better predictions."""
        if bond not in self._needs:
            self._needs[bond] = self._counted(bond)
        return self._needs[bond]

    def _counted(self, bond: int) -> tuple[float, float]:
        """Of the two sweeps and their meeting, without the set-up."""
        is_complex = self._region.dtype.kind == "c"
        (first, a, left), (second, b, right) = (
            _sweep_needs(part, self._outermost(index, bond), bond, is_complex)
            for index, part in enumerate(self._stretches)
        )
        narrow, wide = sorted(x * y for x, y in zip(left, right))
        columns, rows = min(narrow, _NARROW * bond), min(wide, _WIDE * bond)
        meeting = self._stretches[0].cores[-1].shape[2]
        flops = rows * (2 * meeting * narrow + columns**2) + 2 * wide * meeting**2
        join = flops * FLOP + rows * narrow * PASS + 8 * columns**3 * costs.EIGENVALUES
        join += 4 * bond * CALL + wide * costs.SORTED_ENTRY
        entries = 4 * (math.prod(left) + math.prod(right)) * meeting + 8 * wide
        entries += 4 * bond * meeting**2 + 8 * columns * min(rows, _NARROW * bond)
        entries += 4 * min(_ROWS_AT_ONCE, bond * narrow)
        stored = 2 * sum(core.size for core in self._region.cores.arrays)
        held = (stored + max(a + b, entries)) * self._region.dtype.itemsize
        return first + second + join * (3 if is_complex else 1), held


def _sweep_needs(
    part: Stretch, outermost: int, bond: int, is_complex: bool
) -> tuple[float, float, list[int]]:
    """The seconds and the most entries of `_swept`, and the sizes outside and inside at its end."""
    sizes, seconds, entries = [1, 1], 0.0, 0.0
    start = int(part.inside[0]) if part.skipped else 0
    sizes[start] = outermost
    roomy = min(part.cores[part.skipped - 1].shape[2], bond) if part.skipped else 1
    for core, side in zip(part.cores[part.skipped :], part.inside[part.skipped :]):
        (left, d, right), other = core.shape, sizes[not side]
        rows, columns = sizes[side] * d, other * right
        sizes[side] = min(rows, columns, bond)
        work = rows * columns * (2 * (left + sizes[side]) * FLOP + PASS) * (3 if is_complex else 1)
        seconds += work + axes_cost(min(rows, 2 * columns), columns, is_complex) + 30 * CALL
        entries = max(entries, 4 * rows * (max(other, roomy) * right + min(rows, 2 * columns)))
    return seconds, entries, sizes

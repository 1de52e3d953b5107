"""The partial transpose of a density MPO on two sets of sites, a and b, from below.

It is the method of `three_sides` where there is no purification. Each half of the chain is swept
with a tensor (a's row, a's column, b's row, b's column, bond), so no rest has to be cut.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kron_trace._chains.staircase import ProductStates, side_states
from kron_trace._chains.three_sides import A, B, Block, meeting_place, side_limits
from kron_trace._support import costs
from kron_trace._support.costs import CALL, FLOP, PASS
from kron_trace._support.pulse import pulse
from kron_trace._support.threads import side_by_side
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores

_PAIRS = 6  # of a state of a and one of b that a half keeps, in units of the bond


class _Swept(NamedTuple):
    state: Array  # with each side in the eigenbasis of its density matrix
    weights: list[Array]  # each side's eigenvalues
    lost: float


def _of_unit_trace(arrays: Sequence[Array]) -> tuple[list[Array], list[Array], list[Array]]:
    """Rescaled cores, and for each bond the trace of all on its left, and of all on its right."""
    cores, rights = [], [np.ones(1)]
    for core in reversed(arrays):
        traced = np.trace(core, axis1=1, axis2=2) @ rights[-1]
        size = traced[abs(traced).argmax()]
        cores.append(core / size)
        rights.append(traced / size)
    lefts = [np.ones(1)]
    for core in reversed(cores):
        lefts.append(lefts[-1] @ np.trace(core, axis1=1, axis2=2))
    return cores[::-1], lefts, rights[::-1]


def _cut(state: Array, beyond: Array, limit: int) -> tuple[Array, Array, float]:
    """The state with its first side cut, that side's weights, and the weight that is lost."""
    density = np.trace(state, axis1=2, axis2=3) @ beyond
    values, basis = np.linalg.eigh((density + density.conj().T) / 2)
    order = np.argsort(-abs(values))  # a truncated MPO has small negative ones
    weights, basis = abs(values[order]), basis[:, order[:limit]]
    rows = (basis.conj().T @ state.reshape(len(state), -1)).reshape(basis.shape[1], len(state), -1)
    state = (basis.T @ rows).reshape(len(rows), len(rows), *state.shape[2:])
    return state, weights[:limit], float(weights[limit:].sum())


def _turned(state: Array) -> Array:
    return state.transpose(2, 3, 0, 1, 4)


def _sweep(
    cores: Sequence[Array], sides: Sequence[int], beyond: Sequence[Array], limits: Sequence[int]
) -> _Swept:
    """One half, where `beyond` is the trace of all that comes after each core."""
    state, lost = np.ones((1,) * 5), 0.0
    for core, side, trace in zip(cores, sides, beyond):
        pulse()
        state = np.tensordot(_turned(state) if side else state, core, 1)
        size = len(state) * core.shape[1]
        state = state.transpose(0, 4, 1, 5, 2, 3, 6).reshape(size, size, *state.shape[2:4], -1)
        if size > limits[side]:
            state, _, loss = _cut(state, trace, limits[side])
            lost += loss
        state = _turned(state) if side else state
    weights = []
    for _ in (A, B):
        state, values, _ = _cut(state, beyond[-1], len(state))
        state = _turned(state)
        weights.append(values)
    return _Swept(np.ascontiguousarray(state), weights, lost)


class TwoSides:
    """Blocks of the partial transpose at any bond, on `threads` threads or on every core."""

    setup_seconds = 0.0

    def __init__(self, mpo: Cores, sides: Sequence[int], threads: int | None = None) -> None:
        self._threads, self._dtype = threads, mpo.dtype
        cores, lefts, rights = _of_unit_trace(mpo.arrays)
        at = meeting_place(sides)[0].stop
        mirrored = [core.swapaxes(0, 3) for core in cores[at:]][::-1]
        self._halves = (
            (cores[:at], sides[:at], rights[1 : at + 1]),
            (mirrored, sides[at:][::-1], lefts[at:-1][::-1]),
        )

    def ceiling(self) -> float:
        """An MPO's bond sets no bound on the trace norm."""
        return math.inf

    def _limits(self, index: int, bond: int) -> list[int]:
        cores, sides, _ = self._halves[index]
        return side_limits([core.shape[1] for core in cores], sides, bond, _PAIRS * bond)

    def block(self, bond: int) -> Block:
        """Sweep both halves, choose the product states, and join the halves for each entry."""
        left, right = side_by_side(
            lambda index: _sweep(*self._halves[index], self._limits(index, bond)),
            range(2),
            self._threads,
        )
        states = ProductStates(left.weights, right.weights, bond)
        (a1, a2), (b1, b2) = (
            side.pairs[:, side.order[ranks]]
            for side, ranks in zip((states.a, states.b), states.kept.pairs)
        )
        matrix = np.zeros((states.kept.size,) * 2, self._dtype)
        conjugate = left.state.conj()

        def fill(lane: int) -> None:
            for row in range(lane, len(matrix), 2):
                pulse()
                upto = slice(row + 1)
                matrix[row, upto] = np.vecdot(
                    conjugate[a1[row], a1[upto], b1[upto], b1[row]],
                    right.state[a2[row], a2[upto], b2[upto], b2[row]],
                )

        side_by_side(fill, range(2), self._threads)
        return Block(matrix, states.lost + left.lost + right.lost)

    def needs(self, bond: int) -> tuple[float, float, int]:
        """The seconds and the bytes of `block`, and its rows."""
        seconds, entries, totals = 0.0, 0.0, [1, 1]
        for index, (cores, sides, _) in enumerate(self._halves):
            sizes, limits, widest = [1, 1], self._limits(index, bond), 0
            for core, side in zip(cores, sides):
                rows = sizes[side] * core.shape[1]
                grown = (rows * sizes[1 - side]) ** 2 * core.shape[3]
                sizes[side], widest = min(rows, limits[side]), max(widest, grown)
                seconds += grown * ((2 * len(core) + 3 * sizes[side]) * FLOP + 2 * PASS)
                seconds += rows**3 * costs.EIGENVECTORS + costs.FACTOR_SITE
            entries += 3 * widest
            totals = [total * size for total, size in zip(totals, sizes)]
        rows = min(math.prod(min(total, 2 * side_states(bond)) for total in totals), bond**2)
        meeting = self._halves[0][0][-1].shape[3]
        seconds += rows * (rows * (meeting + 16) * PASS + 4 * CALL)
        entries += 2 * rows**2 + 4 * rows * meeting
        return seconds * (3 if self._dtype.kind == "c" else 1), entries * self._dtype.itemsize, rows

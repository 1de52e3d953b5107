"""Moments of whole order from ρ as an MPO, whole or split by charge.

This serves an extensive entropy, where the spectrum is too long and samples are all zero, and any
partial transpose.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.compressed_trace import (
    Approximation,
    Evaluation,
    evaluation_bytes,
    evaluation_cost,
)
from kron_trace._chains.norms import frobenius
from kron_trace._chains.projection import sweep_cost, trace_of_three
from kron_trace._chains.sector_traces import sector_traces, sector_traces_cost
from kron_trace._chains.words import Schedule
from kron_trace._entanglement.sectors import excess_of_largest
from kron_trace._entanglement.state_mpos import Near, StateMPO
from kron_trace._results.estimate import Estimate, digits_of
from kron_trace._results.proofs import at_least_as_wide, within_proof
from kron_trace._results.settling import Reading
from kron_trace._results.text import plain
from kron_trace._running.ladder import Ladder
from kron_trace._running.options import Options
from kron_trace._support.threads import side_by_side
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.rounded import EPS
from kron_trace._vectors.scaled import Scaled

_ROUNDING = 32 * EPS  # relative, for each site of each replica
_LARGEST_LOG = 50.0  # of the factor by which a moment may be off
_ROUGH = 0.3  # once cuts have cost this share of a moment, the true loss may be any
_STUCK = 1e-2  # an interval under this share of what was dropped has seen none of it
_CLEAR = 3.0  # how many times a sector of an MPO must exceed the MPO's error, to be resolved
_ZERO, _ONE, _INFINITE = Scaled.of(0.0), Scaled.of(1.0), Scaled.of(math.inf)


class _OfPowers(Ladder):
    """A ladder that cuts a state, and then its power."""

    first_bond = 16

    def __init__(self, state: StateMPO, order: int) -> None:
        self._state, self._order = state, order
        self._rounding = _ROUNDING * order * (state.sites + 8)
        self._needs = functools.cache(self._counted)

    def _lost(self, near: Near) -> float:
        """About what share of the moment the state's own cuts have cost."""
        return math.expm1(min(near.share * self._order / 2, _LARGEST_LOG))

    def _power_needs(self, schedule: Schedule, bond: int) -> tuple[float, float]:
        return (
            evaluation_cost(schedule, bond, self._state.is_complex),
            evaluation_bytes(schedule, bond, self._state.dtype.itemsize),
        )

    def _counted(self, bond: int) -> tuple[float, float]:
        schedule = Schedule(self._state.outline(bond) * self._order)
        own, power = self._state.needs(bond), self._power_needs(schedule, bond)
        return own[0] + power[0], own[1] + power[1]

    def seconds(self, bond: int) -> float:
        return self._needs(bond)[0]

    def bytes(self, bond: int) -> float:
        return self._needs(bond)[1]


class PowerLadder(_OfPowers):
    """`tr ρ^order`, or with `base` the entropy."""

    def __init__(self, state: StateMPO, order: int, base: float | None) -> None:
        super().__init__(state, order)
        self._base = base
        self._direct = state.is_projection and order == 3  # no power has to be cut then
        self._dropped: dict[int, Scaled] = {}  # by run, at the latest bond

    def _moment(self, bond: int, run: int, rng: np.random.Generator) -> Reading:
        near = self._state.at(bond, run, rng)
        if self._direct and isinstance(mpo := near.word[0], Cores):
            value, rounding, dropped = trace_of_three(mpo, mpo, mpo), _ZERO, _ZERO
        else:
            schedule = Schedule(near.word * self._order)
            value, rounding, dropped = Evaluation(schedule, bond, rng).trace()
        unit = near.unit**self._order
        value = (value * unit).real
        return Reading(
            value,
            rounding * abs(unit) + abs(value) * self._rounding,
            dropped * abs(unit) + abs(value) * self._lost(near),
            rough=self._lost(near) > _ROUGH,
        )

    def _entropy(self, moment: Scaled) -> Scaled:
        assert self._base is not None
        return Scaled.of(float(moment.log_abs()) / ((1 - self._order) * math.log(self._base)) + 0.0)

    def _as_entropy(self, moment: Reading) -> Reading:
        """Errors add up along the chain in the logarithm, so that is what is judged."""
        assert moment.dropped is not None
        if moment.value.mantissa <= 0:  # the cuts have left nothing of the state
            most = self._entropy(Scaled.of(math.prod(self._state.dims)) ** (self._order - 1))
            return Reading(_ZERO, _ZERO, abs(most))

        def spread(error: Scaled) -> Scaled:
            return abs(self._entropy(error / moment.value + 1))

        ends = moment.proven and (self._entropy(moment.proven[1]), self._entropy(moment.proven[0]))
        return Reading(
            self._entropy(moment.value), spread(moment.rounding), spread(moment.dropped), ends
        )

    def read(self, bond: int, run: int, rng: np.random.Generator) -> list[Reading]:
        moment = self._moment(bond, run, rng)
        reading = moment if self._base is None else self._as_entropy(moment)
        self._dropped[run] = reading.dropped or _ZERO
        return [reading]

    def amended(self, estimates: list[Estimate]) -> list[Estimate]:
        """Until the values settle, what was dropped says more than how they differ.

        So it does if they hardly differ: some states of ρ count in a power only all together.
        """
        (estimate,) = estimates
        dropped = Scaled.join(list(self._dropped.values())).sum() / self.runs
        stuck = digits_of(estimate).log_half_width < (dropped * _STUCK).log_abs()
        if not estimate.reliable or (stuck and self._state.is_projection):
            estimate = at_least_as_wide(estimate, dropped)
        return [estimate if self._base is None else within_proof(estimate, _ZERO, _INFINITE)]

    def _power_needs(self, schedule: Schedule, bond: int) -> tuple[float, float]:
        if not self._direct:
            return super()._power_needs(schedule, bond)
        state, own = self._state, schedule.halves[0].bond
        seconds = sweep_cost([(d, d) for d in state.dims], own, own, own, state.is_complex)
        return seconds, 3 * own**3 * max(state.dims) ** 2 * state.dtype.itemsize


class PurityLadder(PowerLadder):
    """Order 2 of a projected state. Each direction proves a lower bound, and the better is read."""

    runs = 1

    def __init__(self, state: StateMPO, base: float | None, threads: int | None) -> None:
        super().__init__(state, 2, base)
        self._threads, self._floor = threads, _ZERO

    def _moment(self, bond: int, run: int, rng: np.random.Generator) -> Reading:
        def swept(direction: int) -> Reading:
            near = self._state.at(bond, direction, rng)
            assert isinstance(near.word[0], Cores)
            value = frobenius(near.word[0]) ** 2
            rounding = value * self._rounding
            ends = value + rounding * -1, value + rounding + (near.ceiling or _INFINITE)
            return Reading(value, rounding, value * self._lost(near), ends)

        best = max(side_by_side(swept, range(2), self._threads), key=lambda x: x.value.log_abs())
        assert best.proven
        low, high = best.proven
        self._floor = max(self._floor, low, key=Scaled.log_abs)
        telling = not best.complete and high.log_abs() < (low * 2).log_abs()
        return best if telling else replace(best, proven=None)

    def amended(self, estimates: list[Estimate]) -> list[Estimate]:
        (estimate,), floor = super().amended(estimates), self._floor
        if self._base is None:
            estimate, claim = within_proof(estimate, floor, _ONE), f"at least {plain(floor)}"
        else:
            top = self._entropy(floor)
            estimate, claim = within_proof(estimate, _ZERO, top), f"at most {plain(top)}"
        return [replace(estimate, notes=(*estimate.notes, f"It is proven to be {claim}."))]

    def _counted(self, bond: int) -> tuple[float, float]:
        seconds, size = self._state.needs(bond)
        return 2 * seconds, min(self._threads or 2, 2) * size


def power_ladder(state: StateMPO, order: int, base: float | None, options: Options) -> Ladder:
    if order == 2 and state.is_projection:
        return PurityLadder(state, base, options.workers)
    return PowerLadder(state, order, base)


class SectorLadder(_OfPowers):
    """`tr[Π_q ρ^order]` for the totals `offsets`, where basis states add their `steps`.

    A cut is small beside the whole moment, and a rare sector may lie wholly in it. Such a sector
    can stay put as the bond rises, so no interval is narrower than what the cuts may be worth.
    """

    def __init__(self, state: StateMPO, order: int, steps: Sequence[Array], offsets: Array) -> None:
        super().__init__(state, order)
        self._steps, self._offsets = steps, offsets
        self._unseen: dict[int, Scaled] = {}  # by run, at the latest bond

    def _traces(self, first: Cores, second: Cores) -> Scaled:
        return sector_traces(first, second, self._steps)[self._offsets]

    def _unresolved(self, halves: Sequence[Approximation], errors: Sequence[float]) -> Scaled:
        """For each sector, Cauchy-Schwarz on the error of each half that does not resolve it."""
        sizes = [self._traces(half.cores, algebra.adjoint(half.cores)).sqrt() for half in halves]
        total = _ZERO
        for half, error, own, other in zip(halves, errors, sizes, sizes[::-1]):
            lost = half.norm * error
            total += other * lost * (own.log_abs() < (lost * _CLEAR).log_abs()).astype(float)
        return total

    def read(self, bond: int, run: int, rng: np.random.Generator) -> list[Reading]:
        near = self._state.at(bond, run, rng)
        schedule, unit = Schedule(near.word * self._order), near.unit**self._order
        first, second = halves = list(map(Evaluation(schedule, bond, rng).of, schedule.halves))
        values = (self._traces(first.cores, second.cores) * unit).real
        inherited = math.sqrt(self._lost(near))
        errors = [math.hypot(half.error, inherited) for half in halves]
        size = first.norm * second.norm * abs(unit)
        dropped = size * max(errors) ** 2
        self._unseen[run] = dropped + self._unresolved(halves, errors) * abs(unit)
        rounding = size * self._rounding
        return [Reading(values[i], rounding, dropped) for i in range(len(self._offsets))]

    def amended(self, estimates: list[Estimate]) -> list[Estimate]:
        unseen = (self._unseen[0] + self._unseen[1]) * 0.5
        return [
            within_proof(at_least_as_wide(estimate, unseen[i]), _ZERO, _INFINITE)
            for i, estimate in enumerate(estimates)
        ]

    def excess(self, estimates: list[Estimate], options: Options) -> float:
        return excess_of_largest(estimates, options)

    def _power_needs(self, schedule: Schedule, bond: int) -> tuple[float, float]:
        state, totals = self._state, int(self._offsets[-1]) + 1
        seconds, size = super()._power_needs(schedule, bond)
        width = min(bond, schedule.halves[1].bond)
        seconds += 3 * sector_traces_cost(state.dims, totals, width) * (1 + 2 * state.is_complex)
        return seconds, size + totals * width**2 * (3 + max(state.dims)) * state.dtype.itemsize

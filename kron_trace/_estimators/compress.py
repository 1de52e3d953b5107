"""Traces by truncated contraction: which ladder of bonds serves an operator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kron_trace._chains.compressed_trace import (
    Evaluation,
    evaluation_bytes,
    evaluation_cost,
    proof_cost,
)
from kron_trace._chains.words import WIDEST_REDUCED, Schedule, Word, twin_of
from kron_trace._estimators.networks import TraceLadder
from kron_trace._operators.engine import Engine
from kron_trace._operators.networked import networks_of
from kron_trace._operators.words import is_deep, summands_of, surely_hermitian, words_of
from kron_trace._results.digits import Digits
from kron_trace._results.estimate import Estimate
from kron_trace._results.settling import FEWEST_BONDS, Reading, Trend
from kron_trace._running.ladder import Ladder, climb
from kron_trace._running.options import Options
from kron_trace._support import costs
from kron_trace._support.lazy import lazy
from kron_trace._support.planning import planned
from kron_trace._support.routes import Route
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.rounded import EPS, rounded
from kron_trace._vectors.scaled import Scaled

_ZERO = Scaled.of(0.0)
_TIGHT = 1e-4  # a relative tolerance that a product seldom meets below bond 32
_FIRST_IF_TIGHT = 16


class _Exact(Ladder):
    """A part with nothing to cut. It is contracted once, for all bonds."""

    def __init__(self, route: Route[Scaled]) -> None:
        self._route = route

    @lazy
    def _reading(self) -> Reading:
        value = rounded(self._route.run())
        return Reading(Scaled.of(value), value.error, _ZERO, (Scaled.of(value),) * 2)

    def read(self, bond: int, run: int, rng: np.random.Generator) -> list[Reading]:
        return [self._reading]

    def seconds(self, bond: int) -> float:
        return self._route.seconds / (self.runs * FEWEST_BONDS)

    def bytes(self, bond: int) -> float:
        return 0


class _Product(Ladder):
    """A word of MPOs and of their sums."""

    threaded_bond = 28

    def __init__(self, word: Word, dtype: np.dtype[Any], noise: float) -> None:
        """`noise` is the relative error that subtractions have left in the factors."""
        self._word, self._dtype, self._noise = word, dtype, noise
        self._schedule = Schedule(word)

    @lazy
    def _twin(self) -> Schedule:
        return Schedule(twin_of(self._word, np.random.default_rng(0)))

    def read(self, bond: int, run: int, rng: np.random.Generator) -> list[Reading]:
        """The first run also proves a bound, where that costs no more than the run."""
        evaluation = Evaluation(self._twin if run else self._schedule, bond, rng)
        value, rounding, dropped = evaluation.trace()
        rounding += abs(value) * self._noise
        unseen = evaluation.unseen()
        if bond < WIDEST_REDUCED and dropped.log_abs() <= rounding.log_abs() < unseen.log_abs():
            dropped = unseen  # a larger bond keeps more products exact, and may see it
        reading = Reading(value, rounding, dropped, unseen=unseen)
        affordable = max(self.seconds(bond), costs.NEGLIGIBLE)
        if run or reading.complete or proof_cost(self._schedule, bond) > affordable:
            return [reading]
        return [_with_proof(reading, evaluation.proven_error() + rounding)]

    def seconds(self, bond: int) -> float:
        return evaluation_cost(self._schedule, bond, self._dtype.kind == "c")

    def bytes(self, bond: int) -> float:
        return evaluation_bytes(self._schedule, bond, self._dtype.itemsize)


def _with_proof(reading: Reading, radius: Scaled) -> Reading:
    ends = Digits.around(reading.value, radius, radius, radius)
    return replace(reading, proven=(ends.low, ends.high))


class _Total(Ladder):
    """A weighted sum of traces, as a float or a complex number."""

    def __init__(self, weights: Scaled, parts: Sequence[Ladder], real: bool) -> None:
        self._weights, self._parts, self._real = weights, parts, real
        self.first_bond = min(part.first_bond for part in parts)
        self.threaded_bond = max(part.threaded_bond for part in parts)
        self.patience = min(part.patience for part in parts)
        self.runs = max(part.runs for part in parts)

    def read(self, bond: int, run: int, rng: np.random.Generator) -> list[Reading]:
        """The parts' values add up, and so do their errors, in modulus."""
        parts = [part.read(bond, run % part.runs, rng)[0] for part in self._parts]

        def total(errors: Sequence[Scaled | None]) -> Scaled | None:
            known = [error for error in errors if error is not None]
            return (
                (Scaled.join(known) * abs(self._weights)).sum()
                if len(known) == len(errors)
                else None
            )

        value = (Scaled.join([part.value for part in parts]) * self._weights).sum()
        rounding = total([part.rounding + abs(part.value) * EPS for part in parts])
        unseen = total([part.unseen for part in parts])
        assert rounding is not None
        assert unseen is not None
        value = value.real if self._real else value * (1 + 0j)
        dropped, rough = total([part.dropped for part in parts]), any(part.rough for part in parts)
        reading = Reading(value, rounding, dropped, None, Trend.slowest(parts), rough, unseen)
        radius = total([x.proven and abs((x.proven[1] + x.value * -1).real) for x in parts])
        if radius is None or reading.complete:
            return [reading]
        return [_with_proof(reading, radius + rounding)]

    def seconds(self, bond: int) -> float:
        return sum(part.seconds(bond) for part in self._parts)

    def bytes(self, bond: int) -> float:
        return max(part.bytes(bond) for part in self._parts)


def _terms(operator: Engine) -> list[tuple[Scaled, Ladder]] | None:
    """Weights and ladders whose traces add up to the operator's; None if a part has none."""
    if summands := summands_of(operator):
        found = [(weight, _terms(part)) for weight, part in summands]
        if any(terms is None for _, terms in found):
            return None
        return [(weight * x, ladder) for weight, terms in found for x, ladder in terms or ()]
    if networks := networks_of(operator):
        return [(Scaled.of(1.0), TraceLadder(networks))]
    words = words_of(operator)
    if words and is_deep(words):
        (word,) = words.words
        if len(word) > 2 or not all(isinstance(factor, Cores) for factor in word):
            noise = planned(lambda: operator.built_noise, costs.QUICK_PLAN) or 0.0
            return [(words.weights[0], _Product(word, operator.dtype, noise))]
    route = operator.trace_route()
    usable = route.seconds <= costs.LONGEST and not operator.opaque
    return [(Scaled.of(1.0), _Exact(route))] if usable else None


def ladder_for(operator: Engine, options: Options, cutting: bool = False) -> Ladder | None:
    """The ladder of the trace, if compression serves it, and with `cutting` has a part to cut."""
    if (terms := _terms(operator)) is None:
        return None
    weights, parts = zip(*terms)
    if cutting and all(isinstance(part, _Exact) for part in parts):
        return None
    if options.rtol and options.rtol < _TIGHT and not options.atol:
        for part in parts:
            part.first_bond = _FIRST_IF_TIGHT if isinstance(part, _Product) else part.first_bond
    return _Total(Scaled.join(weights), parts, surely_hermitian(operator))


def compress(operator: Engine, options: Options, max_bond: int | None) -> Estimate:
    """The trace at rising bonds, until the tolerance is met."""
    if (ladder := ladder_for(operator, options)) is None:
        raise ValueError(
            "method='compress' needs a tensor network, or sums and products of operators with an "
            f"MPO form, and a part of {operator!r} has none. Use method='auto'."
        )
    return climb(ladder, options, max_bond, lambda estimates: estimates[0])

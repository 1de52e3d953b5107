"""Queries on a deep product of MPOs, answered through truncated MPSs."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from kron_trace._chains.truncated_queries import Truncator, response_bytes, response_cost
from kron_trace._chains.words import WordSum
from kron_trace._operators.engine import Engine, Form
from kron_trace._operators.generic import Queried
from kron_trace._operators.subsystems import adjoint
from kron_trace._operators.words import is_deep, surely_hermitian, words_of
from kron_trace._support import costs
from kron_trace._support.accuracy import Accuracy, Cause, report
from kron_trace._support.blas import core_count
from kron_trace._support.lazy import lazy
from kron_trace._support.memory import memory_limit, require_memory
from kron_trace._support.planning import planned
from kron_trace._support.routes import Route
from kron_trace._vectors.batches import DENSE, Batch, ChainBatch, concatenate, fixed_vectors
from kron_trace._vectors.inner import inner
from kron_trace._vectors.scaled import Scaled

_T = TypeVar("_T", bound=Scaled | ChainBatch)

_ORACLE_TOLERANCE = 1e-7  # for a user's own queries
_TRUSTED = 0.05  # the relative change up to which it is a guide to the error
_EXACT = 1e-13  # a dropped norm that is only rounding
_ROUNDING_SAFETY = 10.0  # on the difference between two runs
_SMALLEST_BOND = 6
_TYPICAL_BOND = 24  # for predictions
_BATCH = 32
_GROUP_BYTES = 2**27


def _larger(bond: int) -> int:
    return bond * 3 // 2


def _root_mean_square(squares: Scaled) -> Scaled:
    return (abs(squares).sum() / len(squares.exponent)).sqrt()


def _relative_change(old: Any, new: Any) -> float:
    """Between forms or between responses, over the whole batch."""
    if isinstance(new, Scaled):
        size, change = abs(new) * abs(new), abs(new + old * -1) * abs(new + old * -1)
    else:
        size = inner(new, new).real
        change = size + inner(old, old).real + inner(old, new).real * -2
    size, change = _root_mean_square(size), _root_mean_square(change)
    return float(change / size) if size.mantissa else float(change.mantissa != 0)


class Truncating(Queried):
    """Stands in for `base`. Each batch raises its bond until its answers stop changing.

    The last change is reported as their error, so it ends up in the interval of an estimate.
    """

    opaque = False
    least_batch = _BATCH

    def __init__(
        self, base: Engine, tolerance: float, max_bond: int | None, strict: bool = False
    ) -> None:
        """If `strict`, missing the tolerance is a fault, since no interval will show it."""
        super().__init__(base.dims, base.dtype)
        self._base, self._tolerance, self._max_bond = base, tolerance, max_bond
        self._strict = strict

    def __repr__(self) -> str:
        return repr(self._base)

    @lazy
    def hermitian(self) -> bool:
        return surely_hermitian(self._base)

    @lazy
    def psd(self) -> bool:
        return self._base.psd

    @lazy
    def digest(self) -> str:
        return self._base.digest

    def count(self, queries: int) -> None:
        self._base.count(queries)

    def trace_routes(self) -> Iterator[Route[Scaled]]:
        return self._base.trace_routes()

    def dense_cost(self) -> float:
        return math.inf

    def own_adjoint(self) -> Engine:
        if self.hermitian:
            return self
        return Truncating(adjoint(self._base), self._tolerance, self._max_bond, self._strict)

    @property
    def _words(self) -> WordSum:
        words = words_of(self._base)
        assert words is not None
        return words

    def _cost(self, bond: int) -> float:
        return response_cost((self._words,), self.dims, bond, _BATCH)

    def _typical(self, bond: int) -> int:
        return min(max(_TYPICAL_BOND, 2 * bond), self._max_bond or 2**30)

    def apply_cost(self, bond: int) -> tuple[float, int]:
        typical = self._typical(bond)
        return math.inf if bond == DENSE else 1.5 * self._cost(typical), typical

    def apply(self, batch: Batch) -> Batch:
        if batch.bond == DENSE:
            raise self.refusal("products with dense vectors")
        return self._settled(self._response, batch)

    def forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        seconds = math.inf if DENSE in (left, right) else self.apply_cost(max(left, right))[0]
        yield Form(seconds, functools.partial(self._settled, self._form), _BATCH)

    def _response(self, cut: Truncator, batch: ChainBatch) -> ChainBatch:
        return cut.response((self._words,), batch)

    def _form(self, cut: Truncator, left: ChainBatch, right: ChainBatch) -> Scaled:
        return cut.form(self._words, left, right)

    def _at(
        self, bond: int, answer: Callable[..., _T], sides: Sequence[Batch], run: int = 0
    ) -> tuple[_T, float]:
        """The answers at one bond, in groups that fit in memory, and the norm that was dropped."""
        each, rng = (
            response_bytes((self._words,), self.dims, bond),
            np.random.default_rng([bond, run]),
        )
        require_memory(each, f"A query at bond {bond}", "Lower max_bond.")
        step = max(int(min(_GROUP_BYTES, memory_limit() / core_count()) // each), 1)
        cut, parts, dropped = Truncator(self.dims, bond, rng), [], 0.0
        for start in range(0, len(sides[0]), step):
            cut.error = 0.0
            parts.append(answer(cut, *(x.take(slice(start, start + step)).chain() for x in sides)))
            dropped = max(dropped, cut.error)
        join: Any = (
            Scaled.join if isinstance(parts[0], Scaled) else lambda x: concatenate(x).chain()
        )
        return join(parts), dropped

    def _in_reach(self, bond: int) -> bool:
        if self._max_bond:
            return bond <= self._max_bond
        fits = response_bytes((self._words,), self.dims, bond) * core_count() <= memory_limit()
        return fits and self._cost(bond) <= (costs.TOLERABLE if self._strict else costs.BRIEF)

    def _climb(self, bond: int, answer: Callable[..., _T], *sides: Batch) -> tuple[_T, float, int]:
        """The answers, their relative error, and the bond before the last."""
        (latest, dropped), error, before = self._at(bond, answer, sides), 1.0, bond
        while dropped > _EXACT and error > self._tolerance:
            following = min(_larger(bond), self._max_bond or 2**30)
            if following < 1.2 * bond or (before < bond and not self._in_reach(following)):
                break
            before, bond, earlier = bond, following, latest
            latest, dropped = self._at(bond, answer, sides)
            # Two bonds can agree because both dropped what matters.
            error = max(_relative_change(earlier, latest), dropped**2)
        if dropped <= _EXACT:  # a form far below its two sides is all rounding
            again = self._at(bond, answer, sides, 1)[0] if isinstance(latest, Scaled) else None
            error = 0.0 if again is None else _ROUNDING_SAFETY * _relative_change(again, latest)
        return latest, error, before

    @lazy
    def _first_bond(self) -> int:
        """Where two fixed vectors settle, which spares every batch the lower bonds."""
        x = fixed_vectors(self.dims, 2)
        lowest = max(min(_SMALLEST_BOND, (self._max_bond or 2**30) * 2 // 3), 1)
        if self._strict:
            return lowest
        return self._climb(lowest, self._form, x, x)[2]

    def _settled(self, answer: Callable[..., _T], *sides: Batch) -> _T:
        result, error, _ = self._climb(self._first_bond, answer, *sides)
        limit = self._tolerance if self._strict else max(_TRUSTED, self._tolerance)
        report(Accuracy(min(error, 1.0), error <= limit, Cause.TRUNCATION))
        return result


def as_oracle(operator: Engine, cost: Callable[[Engine], float]) -> Engine:
    """What answers a user's own query: the operator itself, unless that is out of reach."""
    if operator.opaque or cost(operator) <= costs.LONGEST or not is_deep(words_of(operator)):
        return operator
    return Truncating(operator, _ORACLE_TOLERANCE, None, strict=True)


def for_sampling(
    operator: Engine, cost: Callable[[Engine], float], tolerance: float, max_bond: int | None
) -> Engine:
    """What answers an estimator's queries: truncated MPSs, where they cost far less."""
    exact = planned(lambda: cost(operator), costs.TOLERABLE) or math.inf
    if operator.opaque or exact <= costs.NEGLIGIBLE or not is_deep(words_of(operator)):
        return operator
    truncating = Truncating(operator, tolerance, max_bond)
    return truncating if costs.TRUNCATION_PREMIUM * cost(truncating) < exact else operator

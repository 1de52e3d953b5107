"""Lazy weighted sums. A scaling is a sum of one term."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from kron_trace._chains import algebra
from kron_trace._operators import subsystems
from kron_trace._operators.coerce import partner
from kron_trace._operators.engine import Engine, Form
from kron_trace._operators.structured import DenseProduct, Structured, looks_hermitian
from kron_trace._paulis.bits import PauliBits
from kron_trace._support import costs
from kron_trace._support.checks import checked_array
from kron_trace._support.lazy import lazy
from kron_trace._support.routes import Route
from kron_trace._support.types import Array, Sites
from kron_trace._vectors.batches import DENSE, Batch, combine
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.inner import dense_cost
from kron_trace._vectors.scaled import Scaled


class Composite(Structured):
    """An operator made of others on the same sites."""

    def __init__(self, parts: Sequence[Engine], *dtypes: Any) -> None:
        super().__init__(parts[0].dims, np.result_type(*{part.dtype for part in parts}, *dtypes))
        self.parts = list(parts)
        self.opaque = any(part.opaque for part in parts)
        self.real_only = any(part.real_only for part in parts)
        self.labels = parts[0].labels


class Sum(Composite):
    def __init__(self, weights: Scaled, parts: Sequence[Engine]) -> None:
        self.weights = weights if weights.mantissa.imag.any() else weights.real
        super().__init__(parts, self.weights.mantissa.dtype)

    @lazy
    def hermitian(self) -> bool:
        # Only the doubtful terms are tested, so that large Hermitian ones cannot hide them.
        weights = self.weights.mantissa
        doubtful = [i for i, part in enumerate(self.parts) if weights[i].imag or not part.hermitian]
        if not doubtful:
            return True
        rest = Sum(self.weights[doubtful], [self.parts[i] for i in doubtful])
        return not rest.opaque and looks_hermitian(rest)

    @lazy
    def psd(self) -> bool:
        weights = self.weights.mantissa
        return bool((weights == abs(weights)).all()) and all(part.psd for part in self.parts)

    def _total(self, values: Sequence[Scaled]) -> Scaled:
        return functools.reduce(Scaled.__add__, (v * self.weights[i] for i, v in enumerate(values)))

    def _termwise(self, batch: Batch) -> Batch:
        return combine(self.weights, [part.apply(batch) for part in self.parts])

    def _dense_products(self) -> Iterator[DenseProduct]:
        seconds = sum(
            part.apply_cost(DENSE)[0] + self.size * costs.SUM_ENTRY for part in self.parts
        )
        yield DenseProduct(seconds, self._termwise)
        yield from super()._dense_products()

    def apply_cost(self, bond: int) -> tuple[float, int]:
        if bond == DENSE:
            return super().apply_cost(bond)
        seconds, bonds = zip(*(part.apply_cost(bond) for part in self.parts))
        if DENSE in bonds:
            return sum(seconds) + sum(dense_cost(self.dims, b) for b in bonds), DENSE
        return sum(seconds), sum(bonds)

    def apply(self, batch: Batch) -> Batch:
        return super().apply(batch) if batch.bond == DENSE else self._termwise(batch)

    def forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        forms = [part.best_form(left, right, same) for part in self.parts]
        yield Form(
            sum(form.seconds for form in forms),
            lambda x, y: self._total([form.run(x, y) for form in forms]),
            max(form.least_batch for form in forms),
        )
        if right == DENSE and not self.opaque:
            yield from self._forms_by_apply(left, right)

    @lazy
    def mpo_bond(self) -> float:
        return algebra.affordable_bond(self.dims, sum(part.mpo_bond for part in self.parts))

    @lazy
    def mpo(self) -> Cores:
        return algebra.weighted_sum(self.weights, [p.mpo for p in self.parts])

    @lazy
    def pauli_count(self) -> float:
        return sum(part.pauli_count for part in self.parts)

    @lazy
    def paulis(self) -> PauliBits:
        return PauliBits.weighted_sum(self.weights, [part.paulis for part in self.parts])

    def dense(self) -> Array:
        return np.asarray(sum(w * p.dense() for w, p in zip(self.weights.value(), self.parts)))

    def dense_cost(self) -> float:
        return sum(part.dense_cost() for part in self.parts)

    def trace_routes(self) -> Iterator[Route[Scaled]]:
        routes = [part.trace_route() for part in self.parts]
        yield Route(sum(r.seconds for r in routes), lambda: self._total([r.run() for r in routes]))

    def _map(self, change: Callable[[Engine], Engine]) -> Sum:
        return Sum(self.weights, [change(part) for part in self.parts])

    def own_adjoint(self) -> Engine:
        return Sum(self.weights.conj(), [subsystems.adjoint(part) for part in self.parts])

    def own_partial_trace(self, keep: Sites) -> Engine:
        return self._map(lambda part: subsystems.partial_trace(part, keep))

    def own_partial_transpose(self, sites: Sites) -> Engine:
        return self._map(lambda part: subsystems.partial_transpose(part, sites))

    def content(self) -> Any:
        return self.weights.mantissa, self.weights.exponent, [p.digest for p in self.parts]


def _as_sum(operator: Engine) -> Sum:
    return operator if isinstance(operator, Sum) else Sum(Scaled.of(np.ones(1)), [operator])


def add(operator: Engine, other: Any, sign: int) -> Engine:
    if isinstance(other, numbers.Number):
        raise TypeError("Cannot add a number to an operator. Add number * A**0, the identity.")
    first, second = _as_sum(operator), _as_sum(partner(operator, other))
    return Sum(Scaled.join([first.weights, second.weights * sign]), first.parts + second.parts)


def scale(operator: Engine, number: Any, divide: bool = False) -> Engine:
    """The operator times a number, or over it. A real number keeps what is known of it."""
    if not isinstance(number, numbers.Number) and getattr(number, "shape", None) != ():
        raise TypeError("* scales an operator by a number. Use @ to multiply two operators.")
    if divide and number == 0:
        raise ZeroDivisionError("Cannot divide an operator by zero.")
    factor = Scaled.of(number if isinstance(number, int) else checked_array(number, "The factor"))
    terms = _as_sum(operator)
    result = Sum(terms.weights / factor if divide else terms.weights * factor, terms.parts)
    if not factor.mantissa.imag:
        known = vars(operator)
        positive = factor.mantissa.real >= 0
        result.promise(
            hermitian=known.get("hermitian", False), psd=bool(positive and known.get("psd"))
        )
    return result

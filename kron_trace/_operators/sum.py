"""Lazy weighted sums. A scaling is a sum of one term."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from kron_trace._chains import algebra
from kron_trace._operators.coerce import partner
from kron_trace._operators.mpo import MPO
from kron_trace._operators.operator import Form, Operator
from kron_trace._operators.structured import DenseProduct, Structured, looks_hermitian
from kron_trace._paulis.bits import PauliBits
from kron_trace._support.checks import checked_array
from kron_trace._support.costs import Route
from kron_trace._support.lazy import lazy
from kron_trace._support.types import Array, Sites
from kron_trace._vectors.batches import DENSE, Batch, combine
from kron_trace._vectors.inner import dense_cost
from kron_trace._vectors.scaled import Scaled


class Composite(Structured):
    """An operator made of others on the same sites."""

    def __init__(self, parts: Sequence[Operator], *dtypes: Any) -> None:
        super().__init__(parts[0].dims, np.result_type(*{part.dtype for part in parts}, *dtypes))
        self._parts = list(parts)
        self._opaque = any(part._opaque for part in parts)
        self._real_only = any(part._real_only for part in parts)
        self._labels = parts[0]._labels


class Sum(Composite):
    def __init__(self, weights: Scaled, parts: Sequence[Operator]) -> None:
        self._weights = weights if weights.mantissa.imag.any() else weights.real
        super().__init__(parts, self._weights.mantissa.dtype)

    @lazy
    def hermitian(self) -> bool:
        # Only the doubtful terms are tested, so that large Hermitian ones cannot hide them.
        weights = self._weights.mantissa
        doubtful = [
            i for i, part in enumerate(self._parts) if weights[i].imag or not part.hermitian
        ]
        if not doubtful:
            return True
        rest = Sum(self._weights[doubtful], [self._parts[i] for i in doubtful])
        return not rest._opaque and looks_hermitian(rest)

    @lazy
    def psd(self) -> bool:
        weights = self._weights.mantissa
        return bool((weights == abs(weights)).all()) and all(part.psd for part in self._parts)

    def _total(self, values: Sequence[Scaled]) -> Scaled:
        return functools.reduce(
            Scaled.__add__, (v * self._weights[i] for i, v in enumerate(values))
        )

    def _termwise(self, batch: Batch) -> Batch:
        return combine(self._weights, [part._apply(batch) for part in self._parts])

    def _dense_products(self) -> Iterator[DenseProduct]:
        seconds = sum(part._apply_cost(DENSE)[0] + self.size * 1e-8 for part in self._parts)
        yield DenseProduct(seconds, self._termwise)
        yield from super()._dense_products()

    def _apply_cost(self, bond: int) -> tuple[float, int]:
        if bond == DENSE:
            return super()._apply_cost(bond)
        seconds, bonds = zip(*(part._apply_cost(bond) for part in self._parts))
        if DENSE in bonds:
            return sum(seconds) + sum(dense_cost(self.dims, b) for b in bonds), DENSE
        return sum(seconds), sum(bonds)

    def _apply(self, batch: Batch) -> Batch:
        return super()._apply(batch) if batch.bond == DENSE else self._termwise(batch)

    def _forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        forms = [part._best_form(left, right, same) for part in self._parts]
        yield Form(
            sum(form.seconds for form in forms),
            lambda x, y: self._total([form.run(x, y) for form in forms]),
            max(form.least_batch for form in forms),
        )
        if right == DENSE and not self._opaque:
            yield from self._forms_by_apply(left, right)

    @lazy
    def _mpo_bond(self) -> float:
        return algebra.affordable_bond(self.dims, sum(part._mpo_bond for part in self._parts))

    @lazy
    def _mpo(self) -> MPO:
        return MPO(algebra.weighted_sum(self._weights, [p._mpo._cores for p in self._parts]))

    @lazy
    def _pauli_count(self) -> float:
        return sum(part._pauli_count for part in self._parts)

    @lazy
    def _paulis(self) -> PauliBits:
        return PauliBits.weighted_sum(self._weights, [part._paulis for part in self._parts])

    def _dense(self) -> Array:
        return np.asarray(sum(w * p._dense() for w, p in zip(self._weights.value(), self._parts)))

    def _dense_cost(self) -> float:
        return sum(part._dense_cost() for part in self._parts)

    def _trace_routes(self) -> Iterator[Route[Scaled]]:
        routes = [part._trace_route() for part in self._parts]
        yield Route(sum(r.seconds for r in routes), lambda: self._total([r.run() for r in routes]))

    def _map(self, change: Callable[[Operator], Operator]) -> Sum:
        return Sum(self._weights, [change(part) for part in self._parts])

    def _adjoint(self) -> Operator:
        return Sum(self._weights.conj(), [part.H for part in self._parts])

    def _partial_trace(self, keep: Sites) -> Operator:
        return self._map(lambda part: part._partial_trace(keep))

    def _partial_transpose(self, sites: Sites) -> Operator:
        return self._map(lambda part: part._partial_transpose(sites))

    def _content(self) -> Any:
        return self._weights.mantissa, self._weights.exponent, [p._digest for p in self._parts]


def _as_sum(operator: Operator) -> Sum:
    return operator if isinstance(operator, Sum) else Sum(Scaled.of(np.ones(1)), [operator])


def add(operator: Operator, other: Any, sign: int) -> Operator:
    if isinstance(other, numbers.Number):
        raise TypeError("Cannot add a number to an operator. Add number * A**0, the identity.")
    first, second = _as_sum(operator), _as_sum(partner(operator, other))
    return Sum(Scaled.join([first._weights, second._weights * sign]), first._parts + second._parts)


def scale(operator: Operator, number: Any, divide: bool = False) -> Operator:
    if not isinstance(number, numbers.Number) and getattr(number, "shape", None) != ():
        raise TypeError("* scales an operator by a number. Use @ to multiply two operators.")
    if divide and number == 0:
        raise ZeroDivisionError("Cannot divide an operator by zero.")
    factor = Scaled.of(number if isinstance(number, int) else checked_array(number, "The factor"))
    terms = _as_sum(operator)
    result = Sum(terms._weights / factor if divide else terms._weights * factor, terms._parts)
    if not factor.mantissa.imag:
        known = vars(operator)
        positive = factor.mantissa.real >= 0
        result._promise(
            hermitian=known.get("hermitian", False), psd=bool(positive and known.get("psd"))
        )
    return result

"""Lazy products and powers.

A form `x^H A B y` is the inner product of `A^H x` and `B y`, so each side meets only half of the
factors. Factors whose MPOs are mostly zeros, as Hamiltonians are, also fuse exactly into one MPO
whose bond grows as a polynomial in the power.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from kron_trace._chains import algebra
from kron_trace._operators.coerce import partner
from kron_trace._operators.mpo import MPO, KronProduct
from kron_trace._operators.operator import Form, Operator
from kron_trace._operators.pauli_sum import PauliSum
from kron_trace._operators.structured import KERNEL_BATCH, DenseProduct, looks_hermitian
from kron_trace._operators.sum import Composite
from kron_trace._paulis.bits import MOST_PAIRS, PAIR_SECONDS, PauliBits
from kron_trace._support.costs import Route, as_float
from kron_trace._support.lazy import lazy
from kron_trace._support.types import Array
from kron_trace._vectors.batches import DENSE, PRODUCT, Batch
from kron_trace._vectors.inner import dense_cost, inner, inner_cost
from kron_trace._vectors.mps import MPS
from kron_trace._vectors.scaled import Scaled

_WIDEST_FUSION = 640  # the bond of a product before it is reduced
_MOST_EXPANDED = 6e6
_HIGHEST_POWER = 10_000


class Product(Composite):
    @lazy
    def hermitian(self) -> bool:
        middle = self._parts[len(self._parts) // 2]
        if self._mirrored and (len(self._parts) % 2 == 0 or middle.hermitian):
            return True
        return not self._opaque and looks_hermitian(self)

    @lazy
    def psd(self) -> bool:
        middle = self._parts[len(self._parts) // 2]
        return self._mirrored and (len(self._parts) % 2 == 0 or middle.psd)

    @lazy
    def _mirrored(self) -> bool:
        """Whether the first half is the adjoint of the second."""
        pairs = zip(self._parts[: len(self._parts) // 2], reversed(self._parts))
        return all(vars(a).get("H") is b or (a is b and a.hermitian) for a, b in pairs)

    def _cut(self, at: int) -> tuple[Operator, Operator]:
        first, second = self._parts[:at], self._parts[at:]
        right = _product_of(second)
        return right if first == second else _product_of(first), right

    @lazy
    def _halves(self) -> tuple[Operator, Operator]:
        return self._cut(len(self._parts) // 2)

    def _in_turn(self, batch: Batch) -> Batch:
        for part in reversed(self._parts):
            batch = part._apply(batch)
        return batch

    def _in_turn_cost(self, bond: int) -> tuple[float, int]:
        total = 0.0
        for part in reversed(self._parts):
            seconds, bond = part._apply_cost(bond)
            total += seconds
        return total, bond

    def _dense_products(self) -> Iterator[DenseProduct]:
        yield DenseProduct(self._in_turn_cost(DENSE)[0], self._in_turn)

    def _apply_cost(self, bond: int) -> tuple[float, int]:
        return min(self._in_turn_cost(bond), super()._apply_cost(bond))

    def _apply(self, batch: Batch) -> Batch:
        if self._apply_cost(batch.bond) == self._in_turn_cost(batch.bond):
            return self._in_turn(batch)
        return super()._apply(batch)

    def _forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        # A black box must meet the Kronecker vector first, so every cut is worth trying then.
        cuts = map(self._cut, range(1, len(self._parts))) if self._opaque else [self._halves]
        for first, second in cuts:
            yield from self._meeting(first, second, left, right, same)
        yield from super()._forms(left, right, same)
        # A molecule has no narrow MPO, but three quarters of its pairs of strings merge or cancel.
        wide = same and right == PRODUCT and self._mpo_bond == math.inf
        if wide and self._pauli_count <= _MOST_EXPANDED:
            seconds = self._pauli_count / 4 * len(self.dims) * 1.5e-10
            yield Form(seconds, lambda x, _: self._expanded._form(x, x), KERNEL_BATCH)

    @lazy
    def _expanded(self) -> Operator:
        return PauliSum(self._paulis)

    def _meeting(
        self, first: Operator, second: Operator, left: int, right: int, same: bool
    ) -> Iterator[Form]:
        # A black box may have no adjoint product, which only a query would show.
        if first._opaque and not first.hermitian and self._in_turn_cost(right)[0] < math.inf:
            return
        adjoint = first if first.hermitian else first.H
        shared = same and adjoint is second

        def run(x: Batch, y: Batch) -> Scaled:
            response = second._apply(y)
            return inner(response if shared else adjoint._apply(x), response)

        def cost(left: int, right: int) -> float:
            (one, a), (other, b) = adjoint._apply_cost(left), second._apply_cost(right)
            return other + (0 if shared else one) + inner_cost(self.dims, a, b)

        yield Form(cost(left, right), run)
        writing = dense_cost(self.dims, left) + dense_cost(self.dims, right)
        if writing < math.inf:
            yield Form(writing + cost(DENSE, DENSE), lambda x, y: run(x.dense(), y.dense()))

    @lazy
    def _compressible(self) -> bool:
        distinct = set(self._parts)
        if max(p._mpo_bond for p in distinct) ** 2 > _WIDEST_FUSION * 2:
            return False
        cores = [core for part in distinct for core in part._mpo._cores.arrays]
        return 2 * sum(map(np.count_nonzero, cores)) < sum(core.size for core in cores)

    @lazy
    def _fused(self) -> MPO | None:
        cores = self._parts[0]._mpo._cores
        for part in self._parts[1:]:
            if self._compressible and cores.bond * part._mpo.bond > _WIDEST_FUSION:
                return None
            cores = algebra.product(cores, part._mpo._cores)
            if self._compressible:
                cores = algebra.reduced(cores)
        return MPO(cores)

    @lazy
    def _mpo_bond(self) -> float:
        if self._compressible:
            return math.inf if self._fused is None else self._fused.bond
        bond = functools.reduce(lambda total, p: as_float(total * p._mpo_bond), self._parts, 1.0)
        return algebra.affordable_bond(self.dims, bond)

    @lazy
    def _mpo(self) -> MPO:
        assert self._fused is not None
        return self._fused

    @lazy
    def _pauli_count(self) -> float:
        first, second = self._halves
        pairs = first._pauli_count * second._pauli_count
        if pairs * -(-len(self.dims) // 64) > MOST_PAIRS or math.isnan(pairs):
            return math.inf
        return min(pairs, as_float(self.size**2))

    @lazy
    def _paulis(self) -> PauliBits:
        return self._halves[0]._paulis @ self._halves[1]._paulis

    def _dense(self) -> Array:
        if self._opaque and self._apply_cost(PRODUCT)[0] < math.inf:
            return super()._dense()
        first, second = self._halves
        matrix = second._dense()
        return np.asarray((matrix if first is second else first._dense()) @ matrix)

    def _dense_cost(self) -> float:
        return sum(p._dense_cost() + as_float(self.size) ** 3 * 2e-10 for p in self._parts)

    def _trace_routes(self) -> Iterator[Route[Scaled]]:
        def layered(layers: Sequence[Operator]) -> Route[Scaled]:
            bonds = [layer._mpo_bond for layer in layers]
            return Route(
                algebra.trace_of_product_cost(self.dims, bonds)
                if max(bonds) < math.inf
                else math.inf,
                lambda: algebra.trace_of_product([layer._mpo._cores for layer in layers]),
            )

        first, second = self._halves
        if len(set(self._parts)) == 1:
            yield from self._parts[0]._power_trace_routes(len(self._parts))
        if len(self._parts) <= 8:
            yield layered(self._parts)
        yield layered(self._halves)
        yield Route(
            (first._pauli_count + second._pauli_count) * PAIR_SECONDS,
            lambda: first._paulis.trace_with(second._paulis),
        )
        yield from Operator._trace_routes(self)
        if not self._opaque or self._quadratic_cost(PRODUCT) == math.inf:
            yield Route(self._dense_cost(), lambda: Scaled.of(np.trace(self._dense())))

    def _adjoint(self) -> Operator:
        return Product([part.H for part in reversed(self._parts)])

    def _content(self) -> Any:
        return "product", [part._digest for part in self._parts]


def _product_of(parts: Sequence[Operator]) -> Operator:
    return parts[0] if len(parts) == 1 else Product(parts)


def _factors(operator: Operator) -> list[Operator]:
    return operator._parts if isinstance(operator, Product) else [operator]


def multiply(operator: Operator, other: Any, reverse: bool = False) -> Operator:
    if getattr(other, "shape", ()) == (operator.size,) or isinstance(other, MPS):
        raise TypeError(
            "@ multiplies two operators, and this is a state. Use A.matvec(factors) for a "
            "Kronecker vector, or kt.as_operator(state) for its density operator."
        )
    own, others = _factors(operator), _factors(partner(operator, other))
    return Product(others + own if reverse else own + others)


def raised(operator: Operator, power: int) -> Operator:
    if power > _HIGHEST_POWER:
        raise ValueError(
            f"The power {power} is above the limit of {_HIGHEST_POWER}. "
            "Use kt.matrix_function for such a function of the operator."
        )
    if power == 0:
        return KronProduct._identity(operator.dims)
    return operator if power == 1 else Product(_factors(operator) * power)

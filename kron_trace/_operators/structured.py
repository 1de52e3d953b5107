"""The base of operators whose structure is visible, so that each query can take its best route."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kron_trace._chains import queries as mpo
from kron_trace._operators.operator import Form, Operator
from kron_trace._support.costs import FLOP, PASS, Route, as_float, if_fits
from kron_trace._support.lazy import lazy
from kron_trace._support.types import Array, Sites
from kron_trace._vectors.batches import DENSE, PRODUCT, Batch, DenseBatch, ProductBatch
from kron_trace._vectors.inner import dense_cost
from kron_trace._vectors.scaled import Scaled

KERNEL_BATCH = 64  # the Kronecker vectors that a compiled loop takes at once
_FEWEST_KERNEL_QUBITS = 3  # one SIMD register of entries
_MOST_KERNEL_QUBITS = 32
_FEW_STRINGS = 4096  # up to which no MPO beats the Pauli kernel


class DenseProduct(NamedTuple):
    """One way to multiply dense vectors, with its cost for each."""

    seconds: float
    run: Callable[[DenseBatch], Batch]


class Structured(Operator):
    """Answers every query through the subclass's MPO form, Pauli form or dense products."""

    _opaque = False

    @lazy
    def hermitian(self) -> bool:
        return looks_hermitian(self)

    def _dense_products(self) -> Iterator[DenseProduct]:
        strings = math.inf
        if _FEWEST_KERNEL_QUBITS <= len(self.dims) <= _MOST_KERNEL_QUBITS:
            strings = self._pauli_count
            yield DenseProduct(self.size * (2e-9 + strings * 3e-11), self._pauli_product)
        if strings > _FEW_STRINGS and self._mpo_bond < math.inf:
            seconds = mpo.dense_product_cost(self.dims, self._mpo_bond)
            yield DenseProduct(seconds, lambda x: self._mpo._dense_product(x))

    def _pauli_product(self, batch: DenseBatch) -> Batch:
        rows = np.ascontiguousarray(batch.rows, np.result_type(batch.rows, self.dtype))
        product, ones = np.zeros_like(rows), np.ones(len(rows))
        self._paulis.recur(rows, product, ones, 0 * ones)
        return batch.with_rows(product, self._paulis.exponent)

    def _best_dense_product(self) -> DenseProduct:
        if "dense" not in self._memo:
            none = DenseProduct(math.inf, lambda x: x)
            ways = self._dense_products() if dense_cost(self.dims, DENSE) < math.inf else ()
            self._memo["dense"] = min([none, *ways], key=lambda way: way.seconds)
        way: DenseProduct = self._memo["dense"]
        return way

    def _recur(self, v: Array, w: Array, a: Array, b: Array) -> Array:
        if self._best_dense_product().run == self._pauli_product:
            return self._paulis.recur(v, w, np.ldexp(a, self._paulis.exponent), b)
        return super()._recur(v, w, a, b)

    def _apply_cost(self, bond: int) -> tuple[float, int]:
        dense = dense_cost(self.dims, bond) + self._best_dense_product().seconds
        if bond != DENSE and self._mpo_bond < math.inf:
            grown = int(bond * self._mpo_bond)
            entries = sum(self.dims) * as_float(grown) ** 2
            chain = if_fits(entries, entries * (3 * PASS + 8 * max(self.dims) * FLOP))
            # A chain is also dearer to use afterwards, by about a factor of its bond.
            if chain * (1 + grown / 32) < dense:
                return chain + len(self.dims) * 1e-7, grown
        return dense, DENSE

    def _apply(self, batch: Batch) -> Batch:
        seconds, response = self._apply_cost(batch.bond)
        if seconds == math.inf:
            raise self._refusal("products with these vectors")
        if response == DENSE:
            return self._best_dense_product().run(batch.dense())
        return mpo.chain_product(self._mpo._cores, batch.chain())

    def _forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        yield from self._forms_by_apply(left, right)
        if DENSE in (left, right) or self._mpo_bond == math.inf:
            return
        yield Form(
            mpo.sandwich_cost(self.dims, left, self._mpo_bond, right),
            lambda x, y: mpo.sandwich(x.chain(), self._mpo._cores, y.chain()),
        )
        if same and right == PRODUCT:
            yield Form(
                mpo.quadratic_cost(self.dims, self._mpo_bond),
                lambda x, _: self._mpo._product_quadratic(x.product()),
                KERNEL_BATCH,
            )

    def _trace_routes(self) -> Iterator[Route[Scaled]]:
        if self._mpo_bond < math.inf:
            seconds = sum(self.dims) * as_float(self._mpo_bond) ** 2 * PASS
            yield Route(seconds, lambda: self._mpo._trace_route().run())
        yield from super()._trace_routes()

    def _explicit(self) -> Operator | None:
        """The operator in a form that partial traces and transposes keep."""
        from kron_trace._operators.matrix import Matrix
        from kron_trace._operators.pauli_sum import PauliSum

        if self._mpo_bond < math.inf:
            return self._mpo
        if self._pauli_count < math.inf:
            return PauliSum(self._paulis)
        if not self._opaque and self._dense_cost() < 10:
            return Matrix(self.to_dense(), self.dims)
        return None

    def _partial_trace(self, keep: Sites) -> Operator:
        explicit = self._explicit()
        return explicit._partial_trace(keep) if explicit else super()._partial_trace(keep)

    def _partial_transpose(self, sites: Sites) -> Operator:
        explicit = self._explicit()
        return explicit._partial_transpose(sites) if explicit else super()._partial_transpose(sites)


def fixed_vectors(dims: tuple[int, ...], count: int, real: bool = False) -> ProductBatch:
    """Generic Kronecker vectors, the same in every run."""
    parts = np.random.RandomState(0).standard_normal((2, sum(dims), count))
    return ProductBatch.of(dims, parts[0] if real else parts[0] + 1j * parts[1])


def looks_hermitian(operator: Operator, tolerance: float = 1e-9) -> bool:
    """Whether `x^H A y` is the conjugate of `y^H A x` for generic x and y."""
    if operator._best_form(PRODUCT, PRODUCT).seconds == math.inf:
        return False
    vectors = fixed_vectors(operator.dims, 2)
    forms = operator._form(vectors, vectors.take([1, 0])).aligned()[0]
    return bool(abs(forms[0] - forms[1].conj()) <= tolerance * abs(forms).max())

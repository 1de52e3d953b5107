"""The base of operators whose structure is visible, so that each query can take its best route."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kron_trace._chains import queries as mpo
from kron_trace._operators.engine import Engine, Form, RoughForm
from kron_trace._operators.generic import Queried
from kron_trace._operators.product_traces import by_layers
from kron_trace._support import costs
from kron_trace._support.accuracy import listening
from kron_trace._support.costs import FLOP, KERNEL_BATCH, PASS, as_float, if_fits
from kron_trace._support.lazy import lazy
from kron_trace._support.planning import spend_on_planning
from kron_trace._support.routes import Route
from kron_trace._support.types import Array
from kron_trace._vectors.batches import (
    DENSE,
    PRODUCT,
    Batch,
    DenseBatch,
    ProductBatch,
    fixed_vectors,
)
from kron_trace._vectors.inner import dense_cost
from kron_trace._vectors.scaled import Scaled

_FEWEST_KERNEL_QUBITS = 3  # one SIMD register of entries
_MOST_KERNEL_QUBITS = 32
_WIDE_MPO = 8  # the bond from which matrix products are most of a sample's cost
_FEW_STRINGS = 4096  # up to which no MPO beats the Pauli kernel


class DenseProduct(NamedTuple):
    """One way to multiply dense vectors, with its cost for each, and any fused `recur`."""

    seconds: float
    run: Callable[[DenseBatch], Batch]
    recur: Callable[[Array, Array, Array, Array], Array] | None = None


class Structured(Queried):
    """Answers every query through the subclass's MPO form, Pauli form or dense products."""

    opaque = False

    @lazy
    def hermitian(self) -> bool:
        return looks_hermitian(self)

    def _dense_products(self) -> Iterator[DenseProduct]:
        strings = math.inf
        if _FEWEST_KERNEL_QUBITS <= len(self.dims) <= _MOST_KERNEL_QUBITS:
            strings = self.pauli_count
            seconds = self.size * (PASS + strings * costs.PAULI_ENTRY)
            if strings < self.pauli_work:  # a product on few qubits, dearer to expand than to use
                seconds += (self.pauli_work - strings) * costs.PAULI_PAIR / self.size
            yield DenseProduct(seconds, self._pauli_product, self._pauli_recur)
        if strings > _FEW_STRINGS and self.mpo_bond < math.inf:
            seconds = mpo.dense_product_cost(self.dims, self.mpo_bond)
            yield DenseProduct(seconds, self._mpo_product)

    def _pauli_recur(self, v: Array, w: Array, a: Array, b: Array) -> Array:
        return self.paulis.recur(v, w, np.ldexp(a, self.paulis.exponent), b)

    def _pauli_product(self, batch: DenseBatch) -> Batch:
        rows = np.ascontiguousarray(batch.rows, np.result_type(batch.rows, self.dtype))
        product, ones = np.zeros_like(rows), np.ones(len(rows))
        self.paulis.recur(rows, product, ones, 0 * ones)
        return batch.with_rows(product, self.paulis.exponent)

    def _mpo_product(self, batch: DenseBatch) -> Batch:
        if "ends" not in self.memo:
            self.memo["ends"] = mpo.merged_ends(self.mpo)
        return mpo.dense_product(self.memo["ends"], self.mpo.exponent, batch)

    def _table(self, vectors: ProductBatch, single: bool) -> Any:
        from kron_trace._chains.kernel import tabulate, tabulate_single

        real = vectors.stacked.dtype.kind == "f"
        if (key := ("table", real, single)) not in self.memo:
            self.memo[key] = (tabulate_single if single else tabulate)(self.mpo, real)
        return self.memo[key]

    def _mpo_quadratic(self, batch: Batch, _: Batch, rough: bool = False) -> Scaled:
        from kron_trace._chains.kernel import quadratic, rough_quadratic

        vectors = batch.product()
        table = self._table(vectors, False)
        if rough and (single := self._table(vectors, True)):
            return rough_quadratic(single, table, vectors)
        return quadratic(table, vectors)

    def _mpo_rounding(self, trials: ProductBatch, metrics: Sequence[Array]) -> Scaled | None:
        from kron_trace._chains.kernel import stays_in_range
        from kron_trace._chains.single_rounding import mean_rounding

        single = self._table(trials, True)
        return mean_rounding(single, metrics) if single and stays_in_range(single, trials) else None

    def _best_dense_product(self) -> DenseProduct:
        if "dense" not in self.memo:
            none = DenseProduct(math.inf, lambda x: x)
            ways = self._dense_products() if dense_cost(self.dims, DENSE) < math.inf else ()
            self.memo["dense"] = min([none, *ways], key=lambda way: way.seconds)
        way: DenseProduct = self.memo["dense"]
        return way

    def recur(self, v: Array, w: Array, a: Array, b: Array) -> Array:
        return (self._best_dense_product().recur or super().recur)(v, w, a, b)

    def apply_cost(self, bond: int) -> tuple[float, int]:
        dense = dense_cost(self.dims, bond) + self._best_dense_product().seconds
        if bond != DENSE and self.mpo_bond < math.inf:
            grown = int(bond * self.mpo_bond)
            entries = sum(self.dims) * as_float(grown) ** 2
            chain = if_fits(entries, entries * (3 * PASS + 8 * max(self.dims) * FLOP))
            # A chain is also dearer to use afterwards, by about a factor of its bond.
            if chain * (1 + grown / 32) < dense:
                return chain + len(self.dims) * costs.PRODUCT_SITE, grown
        return dense, DENSE

    def apply(self, batch: Batch) -> Batch:
        seconds, response = self.apply_cost(batch.bond)
        if seconds == math.inf:
            raise self.refusal("products with these vectors")
        if response == DENSE:
            return self._best_dense_product().run(batch.dense())
        return mpo.chain_product(self.steady_mpo, batch.chain())

    def forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        """Through a product, or in one sweep over the MPO."""
        yield from self._forms_by_apply(left, right)
        if DENSE in (left, right) or self.mpo_bond == math.inf:
            return
        yield Form(
            mpo.sandwich_cost(self.dims, left, self.mpo_bond, right),
            lambda x, y: mpo.sandwich(x.chain(), self.mpo, y.chain()),
        )
        if same and right == PRODUCT:
            rough = RoughForm(partial(self._mpo_quadratic, rough=True), self._mpo_rounding)
            yield Form(
                mpo.quadratic_cost(self.dims, self.mpo_bond),
                self._mpo_quadratic,
                KERNEL_BATCH,
                rough if self.mpo_bond >= _WIDE_MPO else None,
            )

    def trace_routes(self) -> Iterator[Route[Scaled]]:
        if self.mpo_bond < math.inf:
            seconds = sum(self.dims) * as_float(self.mpo_bond) ** 2 * PASS
            yield Route(seconds, by_layers([self]).run)
        yield from super().trace_routes()


def looks_hermitian(operator: Engine, tolerance: float = 1e-9) -> bool:
    """Whether `x^H A y` is the conjugate of `y^H A x` for generic x and y."""
    if (seconds := operator.best_form(PRODUCT, PRODUCT).seconds) == math.inf:
        return False
    spend_on_planning(2 * seconds)
    vectors = fixed_vectors(operator.dims, 2)
    with listening():  # no result rests on these answers
        forms = operator.form(vectors, vectors.take([1, 0])).aligned()[0]
    return bool(abs(forms[0] - forms[1].conj()) <= tolerance * abs(forms).max())

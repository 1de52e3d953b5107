"""The answers that follow for any operator from its products and forms."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kron_trace._operators.engine import Engine, Form
from kron_trace._operators.inexact import InexactSum
from kron_trace._operators.written import written
from kron_trace._support import costs
from kron_trace._support.accuracy import listening
from kron_trace._support.checks import brief, checked_dims
from kron_trace._support.costs import as_float
from kron_trace._support.lazy import lazy
from kron_trace._support.routes import Route, cheapest
from kron_trace._support.types import Array, Dims
from kron_trace._vectors.batches import DENSE, PRODUCT, Batch, DenseBatch, ProductBatch
from kron_trace._vectors.inner import dense_cost, gram, inner, inner_cost
from kron_trace._vectors.rounded import EPS, gauge, joined, rounded, summed
from kron_trace._vectors.scaled import Scaled
from kron_trace._vectors.spectrum import Spectrum

ENTRY_NOISE = 4 * EPS  # relative, of a diagonal entry that does not cancel within itself
_CHECKED_ENTRIES = 32
_ENTRY_SAFETY = 4
MOST_PARTIAL_SUMS = 4096
_count_lock = threading.Lock()


def is_black_diagonal(route: Route[Scaled], operator: Engine) -> bool:
    """Whether the route to a trace just asks a black box for each entry of its diagonal."""
    return (
        operator.opaque and isinstance(operator, Queried) and route.run == operator.sum_of_diagonal
    )


def diagonal_step(seconds: float) -> int:
    """The entries of the diagonal to ask for at once, if each takes so long."""
    return int(np.clip(costs.DIAGONAL_BLOCK / seconds, 1, 1024))


class Queried(Engine):
    """The base of every engine. A subclass gives `forms`, and `apply` if it has products."""

    def __init__(
        self,
        dims: Sequence[int],
        dtype: Any = complex,
        *,
        hermitian: bool = False,
        psd: bool = False,
    ) -> None:
        self.dims = checked_dims(dims)
        self.dtype = np.dtype(complex if np.dtype(dtype).kind == "c" else float)
        self.promise(hermitian=hermitian, psd=psd)

    def promise(self, *, hermitian: bool = False, psd: bool = False) -> None:
        if hermitian or psd:
            self.hermitian = True
        if psd:
            self.psd = True

    @lazy
    def name(self) -> str:
        """What messages call it."""
        return type(self).__name__

    def __repr__(self) -> str:
        return f"{self.name}(dims={brief(self.dims)}, dtype={self.dtype})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "memo"}

    def apply(self, batch: Batch) -> Batch:
        raise self.refusal("matrix-vector products")

    def apply_cost(self, bond: int) -> tuple[float, int]:
        return math.inf, DENSE

    def _forms_by_apply(self, left: int, right: int) -> Iterator[Form]:
        """Forms as a product and then an inner product, on the vectors as given or written out."""
        seconds, response = self.apply_cost(right)
        yield Form(
            seconds + inner_cost(self.dims, left, response),
            lambda x, y: inner(x, self.apply(y)),
            self.least_batch,
        )
        if right != DENSE and (writing := dense_cost(self.dims, right)) < math.inf:
            yield Form(
                writing + self.apply_cost(DENSE)[0] + inner_cost(self.dims, left, DENSE),
                lambda x, y: inner(x, self.apply(y.dense())),
                self.least_batch,
            )

    def best_form(self, left: int, right: int, same: bool = False) -> Form:
        key = ("form", left, right, same)
        if key not in self.memo:
            self.memo[key] = min(self.forms(left, right, same), key=lambda form: form.seconds)
        form: Form = self.memo[key]
        return form

    def form(self, left: Batch, right: Batch) -> Scaled:
        form = self.best_form(left.bond, right.bond, left is right)
        if form.seconds == math.inf:
            raise self.refusal("quadratic forms" if left is right else "bilinear forms")
        return form.run(left, right)

    def gram(self, left: Batch, right: Batch) -> Scaled:
        if self._gram_by_apply(left.bond, right.bond, len(left)) < math.inf:
            return gram(left, self.apply(right))
        rows, columns = np.indices((len(left), len(right))).reshape(2, -1)
        return self.form(left.take(rows), right.take(columns)).reshape(len(left), len(right))

    def gram_cost(self, bond: int, count: int) -> float:
        pairs = count * self.best_form(bond, bond).seconds
        by_apply = self._gram_by_apply(bond, bond, count)
        return by_apply if by_apply < math.inf else pairs

    def _gram_by_apply(self, left: int, right: int, count: int) -> float:
        seconds, response = self.apply_cost(right)
        if self.opaque:
            return seconds
        seconds += inner_cost(self.dims, left, response) * (2 if response == DENSE else count)
        return seconds if seconds <= count * self.best_form(left, right).seconds else math.inf

    def recur(self, v: Array, w: Array, a: Array, b: Array) -> Array:
        product = self.apply(DenseBatch.of(self.dims, v)).dense().values()
        w *= b[:, None]
        w += a[:, None] * (product.real if w.dtype.kind == "f" else product)
        return np.asarray(np.vecdot(v, w).real)

    def dense(self) -> Array:
        basis = ProductBatch.basis(self.dims, np.arange(self.size))
        step = max(1, 2**18 // self.size)
        parts = (basis.take(slice(i, i + step)) for i in range(0, self.size, step))
        if self.apply_cost(PRODUCT)[0] == math.inf:
            return np.hstack([self.gram(basis, part).value() for part in parts])
        return np.vstack([self.apply(part).dense().values() for part in parts]).T

    def dense_cost(self) -> float:
        if self.size > costs.LARGEST_MATRIX:
            return math.inf
        seconds, response = self.apply_cost(PRODUCT)
        if seconds == math.inf:
            seconds, response = self.size * self.best_form(PRODUCT, PRODUCT).seconds, DENSE
        return self.size * (seconds + dense_cost(self.dims, response))

    def trace_routes(self) -> Iterator[Route[Scaled]]:
        """The sum of the diagonal, with one query for each row."""
        yield Route(as_float(self.size) * self.quadratic_cost(PRODUCT), self.sum_of_diagonal)

    def sum_of_diagonal(self) -> Scaled:
        """In one go, with the rounding of the entries and the errors that they report."""
        step = diagonal_step(self.quadratic_cost(PRODUCT))
        sums, inexact = [], InexactSum()
        for start in range(0, self.size, step):
            basis = ProductBatch.basis(self.dims, np.arange(start, min(start + step, self.size)))
            sums.append(summed(inexact.term(self.form, basis, basis), ENTRY_NOISE))
            if len(sums) > MOST_PARTIAL_SUMS:
                sums = [summed(joined(sums))]
        total = inexact.reported(summed(joined(sums)))
        return total if self.opaque else rounded(total, total.error + self._diagonal_noise())

    def _diagonal_noise(self) -> Scaled:
        """The rounding within the forms of the whole diagonal, from a few of them."""
        count = min(self.size, _CHECKED_ENTRIES)
        indices = np.random.default_rng(0).choice(self.size, count, replace=False)
        with listening():  # these entries' own errors are already in the sum's
            _, shifts = self.form_with_noise(ProductBatch.basis(self.dims, indices))
        return shifts.sum() * (_ENTRY_SAFETY * self.size / count)

    def form_with_noise(self, batch: ProductBatch) -> tuple[Scaled, Scaled]:
        factors = gauge(np.random.default_rng(0), len(self.dims), len(batch))
        twin = replace(batch, stacked=batch.stacked * np.repeat(factors, self.dims, 0))
        values = self.form(batch, batch)
        shifts = abs(self.form(twin, twin) / Scaled.of(factors**2).prod() + values * -1)
        return values, shifts + abs(values) * self.built_noise

    def spectra(self) -> Iterator[Route[Spectrum]]:
        def run() -> Spectrum:
            matrix, exponent, twin = written(self)
            other = matrix if self.opaque else twin(np.random.default_rng(0))
            return Spectrum.of_matrix(matrix, other, Scaled.of(1, exponent))

        seconds = (
            self.dense_cost() + as_float(self.size) ** 3 * self.dtype.itemsize * costs.EIGENVALUES
        )
        yield Route(seconds, run)

    def power_trace_routes(self, power: int) -> Iterator[Route[Scaled]]:
        spectrum = cheapest(self.spectra()) if self.hermitian and not self.opaque else None
        if spectrum:
            yield Route(spectrum.seconds, lambda: spectrum.run().power_sum(power))

    def with_dims(self, dims: Dims) -> Engine:
        raise ValueError(
            f"dims {brief(dims)} were given, but the operator has dims {brief(self.dims)}. "
            "Leave dims out: it is needed only for plain matrices and vectors."
        )

    def content(self) -> Any:
        return ()

    def count(self, queries: int) -> None:
        with _count_lock:
            self.queries += queries

    def refusal(self, what: str) -> ValueError:
        advice = (
            "An oracle answers only for Kronecker vectors, and only with what its function "
            "returns. Give it a matvec, declare it hermitian=True if it is, or pass a structured "
            "operator or a SciPy LinearOperator."
            if self.opaque
            else "Its intermediate results would not fit in memory. Use a lower power, smaller "
            "bonds or fewer sites."
        )
        return ValueError(f"{self!r} cannot give {what}. {advice}")

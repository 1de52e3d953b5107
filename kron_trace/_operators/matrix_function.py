"""Lazy functions of a Hermitian operator, by Lanczos."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from kron_trace._krylov.lanczos import Lanczos, checkpoints, work_rows
from kron_trace._operators.coerce import require_hermitian
from kron_trace._operators.operator import Form, Operator
from kron_trace._operators.structured import DenseProduct, Structured
from kron_trace._support.accuracy import Accuracy, report
from kron_trace._support.costs import PASS, Route, cheapest
from kron_trace._support.lazy import lazy
from kron_trace._support.memory import require_memory
from kron_trace._support.types import Array
from kron_trace._vectors.batches import DENSE, Batch, DenseBatch
from kron_trace._vectors.inner import dense_cost
from kron_trace._vectors.scaled import Scaled

_TYPICAL_STEPS = 40
_FIRST_CHECK = 9
_BASIS_ENTRIES = 2**26  # stored for the vectors that run together
_RESOLUTION = 2.3e-16  # of an eigenvalue, beside the largest
_NEAR_ZERO = 1e-150


class MatrixFunction(Structured):
    def __init__(
        self,
        base: Operator,
        function: Callable[[Array], Any],
        steps: int | None,
        max_steps: int,
        rtol: float,
    ) -> None:
        require_memory(
            64 * base.size,
            f"Lanczos on {len(base.dims)} sites",
            "Trace out sites first. For exp(-beta H) on a long chain, use kt.gibbs.",
        )
        if base._apply_cost(DENSE)[0] == math.inf:
            raise base._refusal("the products with dense vectors that Lanczos needs")
        require_hermitian(base, "The argument of a matrix function")
        self._base, self._function, self._rtol = base, function, rtol
        self._steps, self._max_steps = steps, steps or max_steps
        real = not np.iscomplexobj(self._sampled)
        super().__init__(base.dims, base.dtype if real else complex)
        self.hermitian, self._opaque = real, base._opaque
        # Reorthogonalising pays while it is cheap beside the product, or the space is small.
        product = base._apply_cost(DENSE)[0]
        worthwhile = self.size if self.size <= 2048 else int(product / (self.size * PASS))
        stored = min(self._max_steps, self.size, _BASIS_ENTRIES // self.size)
        self._stored = stored if worthwhile >= min(32, self.size) and not steps else 0
        self._seconds = (steps or _TYPICAL_STEPS) * (product + self.size * PASS + 2e-5)

    @lazy
    def _sampled(self) -> Array:
        """The function at a few points, which shows its type and tells functions apart."""
        return self._call(np.array([0.37, 0.9, 2.3, -0.6]))

    def _call(self, points: Array) -> Array:
        def one(point: float) -> Any:
            try:
                return self._function(point)  # type: ignore[arg-type]
            except (ValueError, ArithmeticError):  # as from math.log
                return math.nan

        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self._function(points.ravel().copy()))
            except (TypeError, ValueError):  # it takes one number at a time
                values = np.array([one(point) for point in points.ravel().tolist()])
        if values.shape not in ((), (points.size,)) or values.dtype.kind not in "biufc":
            raise ValueError(
                f"The function mapped {points.size} eigenvalues to shape {values.shape}. "
                "Pass a function that acts on each number, such as np.exp."
            )
        return np.broadcast_to(values + 0.0, points.size).reshape(points.shape)

    def _at(self, values: Array) -> tuple[Array, Array]:
        """The function at eigenvalues, and how much their rounding could change it."""
        noise = _RESOLUTION * abs(values).max(-1, keepdims=True)
        # Zeros come out with either sign, and x log x must not see the wrong one.
        values = np.where((values <= 0) & (values >= -1e3 * noise), _NEAR_ZERO, values)
        result = self._call(values)
        if not np.isfinite(result).all():
            raise ValueError(
                f"The function is not finite at {values[~np.isfinite(result)][0]:.6g}, which lies "
                "within the operator's spectrum. Shift or scale the operator. "
                "For a partition function, kt.thermal works in log scale."
            )
        return result, np.nan_to_num(abs(self._call(values + noise) - result))

    def _converge(
        self, rows: Array, summary: Callable[[Array, Array], tuple[Array, Array]]
    ) -> tuple[Lanczos, Array]:
        """Run until `summary(f, Ritz vectors)`, an array and its size for each start, settles."""
        lanczos = Lanczos(self._base, work_rows(self._base, rows), self._stored)
        last = min(self._max_steps, self.size) if self._stored >= self.size else self._max_steps
        stops = [max(last * 3 // 4, 1), last] if self._steps else checkpoints(_FIRST_CHECK, last)
        previous = np.zeros((len(rows), 0))
        for steps in stops:
            lanczos.advance(steps)
            values, vectors = lanczos.ritz()
            function, doubt = self._at(values)
            result, size = summary(function, vectors)
            size = np.maximum(size, np.finfo(float).tiny)
            change = result.copy()
            change[:, : previous.shape[1]] -= previous
            error = np.where(lanczos.finished, 0, _lengths(change) / size).max()
            previous = result
            # A function that is zero on every Ritz value so far may not stay so.
            settled = error <= self._rtol and (result.any() or lanczos.steps > _TYPICAL_STEPS)
            if lanczos.finished.all() or (settled and not self._steps):
                break
        error = float(max(error, (summary(doubt, vectors)[1] / size).max()))
        report(Accuracy(min(error, 1.0), error <= self._rtol))
        return lanczos, result

    def _groups(self, batch: DenseBatch) -> Iterator[Array]:
        step = max(1, min(_BASIS_ENTRIES // 4 // (self.size * max(self._stored, 64)), 64))
        return (batch.rows[i : i + step] for i in range(0, len(batch), step))

    def _quadrature(self, batch: Batch, _: Batch) -> Scaled:
        def summary(function: Array, vectors: Array) -> tuple[Array, Array]:
            terms = vectors[:, 0] ** 2 * function
            return terms.sum(1, keepdims=True), abs(terms).sum(1)

        dense = batch.dense()
        runs = (self._converge(rows, summary) for rows in self._groups(dense))
        values = Scaled.join([Scaled.of(sums[:, 0]) * run.norms**2 for run, sums in runs])
        return Scaled.of(values, 2 * dense.exponent)

    def _product(self, batch: DenseBatch) -> Batch:
        def summary(function: Array, vectors: Array) -> tuple[Array, Array]:
            terms = vectors[:, 0] * function
            return (vectors @ terms[..., None])[..., 0], _lengths(terms)

        products = []
        for rows in self._groups(batch):
            lanczos, weights = self._converge(rows, summary)
            weights = weights * lanczos.norms[:, None]
            if lanczos.steps <= self._stored:
                products.append((weights[:, None] @ lanczos.basis[:, : lanczos.steps])[:, 0])
                continue
            # The basis was too large to keep, so the recurrence is run again.
            lanczos = Lanczos(self._base, work_rows(self._base, rows), self._stored)
            total = weights[:, :1] * lanczos.vector()
            for step in range(1, weights.shape[1]):
                lanczos.advance(step)
                total += weights[:, step, None] * lanczos.vector()
            products.append(total)
        return batch.with_rows(np.vstack(products))

    def _dense_products(self) -> Iterator[DenseProduct]:
        yield DenseProduct(2 * self._seconds, self._product)

    def _forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        if same:
            yield Form(dense_cost(self.dims, right) + self._seconds, self._quadrature)
        yield from self._forms_by_apply(left, right)

    def _dense(self) -> Array:
        values, vectors = np.linalg.eigh(self._base.to_dense())
        return np.asarray((vectors * self._at(values)[0]) @ vectors.conj().T)

    def _trace_routes(self) -> Iterator[Route[Scaled]]:
        if spectrum := cheapest(self._base._spectrum_routes()):

            def run() -> Scaled:
                values, unit = spectrum.run()
                zeros = self.size - len(values)
                counts = np.r_[np.ones(len(values)), [float(zeros)] * bool(zeros)]
                function, doubt = self._at(np.r_[(unit * values).value(), [0.0] * bool(zeros)])
                error = float(doubt @ counts / (abs(function) @ counts or 1))
                report(Accuracy(min(error, 1.0), error <= self._rtol))
                return (Scaled.of(function) * Scaled.of(counts)).sum()

            yield Route(spectrum.seconds, run)
        yield from Operator._trace_routes(self)

    def _content(self) -> Any:
        return self._base._digest, self._sampled, self._steps, self._max_steps, self._rtol


def _lengths(rows: Array) -> Array:
    """Euclidean norms that do not overflow."""
    return np.asarray(np.hypot.reduce(abs(rows), axis=1))

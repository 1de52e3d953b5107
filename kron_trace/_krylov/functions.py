"""Quadratic forms and products of `f(A)` for a Hermitian A, by Lanczos."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from kron_trace._krylov.lanczos import Lanczos, Recurrence, checkpoints, work_rows
from kron_trace._support.accuracy import Accuracy, report
from kron_trace._support.types import Array
from kron_trace._vectors.batches import Batch, DenseBatch
from kron_trace._vectors.scaled import Scaled

TYPICAL_STEPS = 40
BASIS_ENTRIES = 2**26  # stored for the vectors that run together
_FIRST_CHECK = 9
_RESOLUTION = 2.3e-16  # of an eigenvalue, beside the largest
_NEAR_ZERO = 1e-150


@dataclass(frozen=True, eq=False)
class KrylovFunction:
    """`function` of the operator behind `recur`. Each answer reports its own accuracy."""

    recur: Recurrence
    size: int
    dtype: np.dtype[Any]
    function: Callable[[Array], Any]
    steps: int | None  # exactly so many, if given
    max_steps: int
    rtol: float
    stored: int  # the basis vectors that are kept, and reorthogonalised against

    def _start(self, rows: Array) -> Lanczos:
        return Lanczos(self.recur, work_rows(rows, self.dtype), self.stored)

    def call(self, points: Array) -> Array:
        """The user's function at an array of points, also if it takes one number at a time."""

        def one(point: float) -> Any:
            try:
                return self.function(point)  # type: ignore[arg-type]
            except (ValueError, ArithmeticError):  # as from math.log
                return math.nan

        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self.function(points.ravel().copy()))
            except (TypeError, ValueError):  # it takes one number at a time
                values = np.array([one(point) for point in points.ravel().tolist()])
        if values.shape not in ((), (points.size,)) or values.dtype.kind not in "biufc":
            raise ValueError(
                f"The function mapped {points.size} eigenvalues to shape {values.shape}. "
                "Pass a function that acts on each number, such as np.exp."
            )
        return np.broadcast_to(values + 0.0, points.size).reshape(points.shape)

    def at(self, values: Array) -> tuple[Array, Array]:
        """The function at eigenvalues, and how much their rounding could change it."""
        noise = _RESOLUTION * abs(values).max(-1, keepdims=True)
        # Zeros come out with either sign, and x log x must not see the wrong one.
        values = np.where((values <= 0) & (values >= -1e3 * noise), _NEAR_ZERO, values)
        result = self.call(values)
        if not np.isfinite(result).all():
            raise ValueError(
                f"The function is not finite at {values[~np.isfinite(result)][0]:.6g}, which lies "
                "within the operator's spectrum. Shift or scale the operator. "
                "For a partition function, kt.thermal works in log scale."
            )
        return result, np.nan_to_num(abs(self.call(values + noise) - result))

    def _converge(
        self, rows: Array, summary: Callable[[Array, Array], tuple[Array, Array]]
    ) -> tuple[Lanczos, Array]:
        """Run until `summary(f, Ritz vectors)`, an array and its size for each start, settles."""
        lanczos = self._start(rows)
        last = min(self.max_steps, self.size) if self.stored >= self.size else self.max_steps
        stops = [max(last * 3 // 4, 1), last] if self.steps else checkpoints(_FIRST_CHECK, last)
        previous = np.zeros((len(rows), 0))
        for steps in stops:
            lanczos.advance(steps)
            values, vectors = lanczos.ritz()
            function, doubt = self.at(values)
            result, size = summary(function, vectors)
            size = np.maximum(size, np.finfo(float).tiny)
            change = result.copy()
            change[:, : previous.shape[1]] -= previous
            error = np.where(lanczos.finished, 0, _lengths(change) / size).max()
            previous = result
            # A function that is zero on every Ritz value so far may not stay so.
            settled = error <= self.rtol and (result.any() or lanczos.steps > TYPICAL_STEPS)
            if lanczos.finished.all() or (settled and not self.steps):
                break
        error = float(max(error, (summary(doubt, vectors)[1] / size).max()))
        report(Accuracy(min(error, 1.0), error <= self.rtol))
        return lanczos, result

    def _groups(self, batch: DenseBatch) -> Iterator[Array]:
        step = max(1, min(BASIS_ENTRIES // 4 // (self.size * max(self.stored, 64)), 64))
        return (batch.rows[i : i + step] for i in range(0, len(batch), step))

    def quadrature(self, batch: Batch, _: Batch) -> Scaled:
        def summary(function: Array, vectors: Array) -> tuple[Array, Array]:
            terms = vectors[:, 0] ** 2 * function
            return terms.sum(1, keepdims=True), abs(terms).sum(1)

        dense = batch.dense()
        runs = (self._converge(rows, summary) for rows in self._groups(dense))
        values = Scaled.join([Scaled.of(sums[:, 0]) * run.norms**2 for run, sums in runs])
        return Scaled.of(values, 2 * dense.exponent)

    def product(self, batch: DenseBatch) -> Batch:
        """`f(A) batch[j]`, as a combination of the Lanczos basis."""

        def summary(function: Array, vectors: Array) -> tuple[Array, Array]:
            terms = vectors[:, 0] * function
            return (vectors @ terms[..., None])[..., 0], _lengths(terms)

        products = []
        for rows in self._groups(batch):
            lanczos, weights = self._converge(rows, summary)
            weights = weights * lanczos.norms[:, None]
            if lanczos.steps <= self.stored:
                products.append((weights[:, None] @ lanczos.basis[:, : lanczos.steps])[:, 0])
                continue
            # The basis was too large to keep, so the recurrence is run again.
            lanczos = self._start(rows)
            total = weights[:, :1] * lanczos.vector()
            for step in range(1, weights.shape[1]):
                lanczos.advance(step)
                total += weights[:, step, None] * lanczos.vector()
            products.append(total)
        return batch.with_rows(np.vstack(products))


def _lengths(rows: Array) -> Array:
    """Euclidean norms that do not overflow."""
    return np.asarray(np.hypot.reduce(abs(rows), axis=1))

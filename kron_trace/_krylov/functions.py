"""Quadratic forms and products of `f(A)` for a Hermitian A, by Lanczos."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kron_trace._krylov.lanczos import Lanczos, Recurrence, checkpoints, work_rows
from kron_trace._krylov.resolution import Ritz, misfits
from kron_trace._krylov.scalar import RESOLUTION, ScalarFunction
from kron_trace._support.accuracy import Accuracy, listening, report
from kron_trace._support.types import Array
from kron_trace._vectors.batches import Batch, DenseBatch
from kron_trace._vectors.scaled import Scaled

TYPICAL_STEPS = 40
BASIS_ENTRIES = 2**26  # stored for the vectors that run together
_FIRST_CHECK = 9
_FAINT = 1e-4  # of an eigenvector's mean weight; so small a share of it can go unseen in a trace
_ANNIHILATED = 1e-6
_POLISHED = 1e-17  # below rounding, since a sketch divides the error by its probes' overlaps
_MOST_POLISHING = 0.75  # of the steps that met the tolerance


class _Run(NamedTuple):
    """For unit starts, each array has them on its first axis."""

    lanczos: Lanczos
    answers: Array  # the quadratures, or the products' coefficients in the Lanczos basis
    errors: Array
    sizes: Array  # of the answers, without their cancellation
    inner: Accuracy  # of the products with A

    @property
    def error(self) -> float:
        return float((self.errors / self.sizes).max())


@dataclass(frozen=True, eq=False)
class KrylovFunction:
    """`function` of the operator behind `recur`. Each answer reports its own accuracy."""

    recur: Recurrence
    size: int
    dtype: np.dtype[Any]
    function: ScalarFunction
    steps: int | None  # exactly so many, if given
    max_steps: int
    rtol: float
    polish: bool  # whether products go on to full precision, where that is near
    stored: int  # the basis vectors that are kept, and reorthogonalised against

    def _start(self, rows: Array) -> Lanczos:
        return Lanczos(self.recur, work_rows(rows, self.dtype), self.stored)

    def _checked(self, lanczos: Lanczos, inner: Accuracy, quadrature: bool) -> tuple[_Run, float]:
        """The answers so far, and the part of their relative error that more steps would lower."""
        values, vectors = lanczos.ritz()
        heights, doubts = self.function.at(values, inner.error)
        amplitudes = vectors[:, 0]
        if quadrature:
            weights = amplitudes**2
            answers = np.vecdot(weights, heights)
            sizes, noise = np.vecdot(weights, abs(heights)), np.vecdot(weights, doubts)
        else:
            answers = (vectors @ (amplitudes * heights)[..., None])[..., 0]
            sizes, noise = _lengths(amplitudes * heights), _lengths(amplitudes * doubts)
            # A start that f all but annihilates has only rounding left, which no step improves.
            sizes = np.maximum(sizes, _ANNIHILATED * abs(heights).max(1))
        errors, going = np.zeros(len(values)), ~lanczos.finished
        if going.any():
            ritz = Ritz(*(a[going] for a in (*lanczos.tridiagonal(), values, vectors, heights)))
            share = max(self.rtol, RESOLUTION)
            floor = min(share if quadrature else share**2, _FAINT / self.size)
            errors[going] = misfits(self.function, ritz, floor, quadrature)
        sizes = np.maximum(sizes, np.finfo(float).tiny)
        errors = np.minimum(errors, sizes)
        run = _Run(lanczos, answers, np.minimum(errors + noise, sizes), sizes, inner)
        return run, float((errors / sizes).max())

    def _converge(self, rows: Array, quadrature: bool) -> _Run:
        """Take steps from these starts `(start, entry)` until f is resolved on all of them."""
        lanczos, inner = self._start(rows), Accuracy()
        last = min(self.max_steps, self.size) if self.stored >= self.size else self.max_steps

        def check(steps: int) -> tuple[_Run, float]:
            nonlocal inner
            with listening() as heard:
                lanczos.advance(steps)
            inner |= heard
            return self._checked(lanczos, inner, quadrature)

        history = [(0, 1.0)]
        for steps in [last] if self.steps else checkpoints(_FIRST_CHECK, last):
            run, error = check(steps)
            history.append((steps, error))
            if error <= self.rtol:
                more = _polishing(*history[-2:]) if self.polish and not quadrature else 0
                return check(steps + more)[0] if 0 < more <= last - steps else run
        return run

    def accuracy(self, error: float, inner: Accuracy) -> Accuracy:
        """The verdict on a relative error, which includes the effect of A's own error, `inner`."""
        # That has a tolerance of its own, and fails here only if f costs it half of its digits.
        return Accuracy(error, error <= max(self.rtol, inner.error**0.5)) | inner

    def _groups(self, batch: DenseBatch) -> Iterator[Array]:
        step = max(1, min(BASIS_ENTRIES // 4 // (self.size * max(self.stored, 64)), 64))
        return (batch.rows[i : i + step] for i in range(0, len(batch), step))

    def quadrature(self, batch: Batch, _: Batch) -> Scaled:
        """`x^H f(A) x` for each vector of the batch."""
        dense, accuracy, parts = batch.dense(), Accuracy(), []
        for rows in self._groups(dense):
            run = self._converge(rows, True)
            accuracy |= self.accuracy(run.error, run.inner)
            parts.append(
                Scaled.of(np.c_[run.answers, run.errors]) * run.lanczos.norms[:, None] ** 2
            )
        both = Scaled.of(Scaled.join(parts), 2 * dense.exponent[:, None])
        # Where f has both signs, the error is a larger share of the value than of its terms.
        (size, error), _top = abs(both).sum().aligned()
        report(replace(accuracy, error=float(error / max(size, RESOLUTION * error, 1e-300))))
        return both[:, 0]

    def product(self, batch: DenseBatch) -> Batch:
        """`f(A) x` for each vector of the batch."""
        products = []
        for rows in self._groups(batch):
            run = self._converge(rows, False)
            report(self.accuracy(run.error, run.inner))
            lanczos, weights = run.lanczos, run.answers * run.lanczos.norms[:, None]
            if lanczos.steps <= self.stored:
                products.append((weights[:, None] @ lanczos.basis[:, : lanczos.steps])[:, 0])
                continue
            # The basis was too large to keep, so the recurrence is run again.
            del run
            lanczos = self._start(rows)
            total = weights[:, :1] * lanczos.vector()
            for step in range(1, weights.shape[1]):
                lanczos.advance(step)
                total += weights[:, step, None] * lanczos.vector()
            products.append(total)
        return batch.with_rows(np.vstack(products))


def _polishing(earlier: tuple[int, float], latest: tuple[int, float]) -> int:
    """From two checks' steps and errors, the further steps to full precision; 0 if too many."""
    (before, then), (steps, error) = earlier, latest
    if not 10 * RESOLUTION < error < then:
        return 0
    more = math.ceil((steps - before) * math.log(_POLISHED / error) / math.log(error / then))
    return more if more <= _MOST_POLISHING * steps else 0


def _lengths(rows: Array) -> Array:
    """Euclidean norms that do not overflow."""
    return np.asarray(np.hypot.reduce(abs(rows), axis=1))

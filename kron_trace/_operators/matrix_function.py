"""Lazy functions of a Hermitian operator, by Lanczos."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from kron_trace._krylov.functions import BASIS_ENTRIES, TYPICAL_STEPS, KrylovFunction
from kron_trace._operators.coerce import require_hermitian
from kron_trace._operators.engine import Engine, Form
from kron_trace._operators.generic import Queried
from kron_trace._operators.structured import DenseProduct, Structured
from kron_trace._support import costs
from kron_trace._support.accuracy import Accuracy, report
from kron_trace._support.costs import PASS
from kron_trace._support.lazy import lazy
from kron_trace._support.memory import require_memory
from kron_trace._support.routes import Route, cheapest
from kron_trace._support.types import Array
from kron_trace._vectors.batches import DENSE
from kron_trace._vectors.inner import dense_cost
from kron_trace._vectors.scaled import Scaled


class MatrixFunction(Structured):
    def __init__(
        self,
        base: Engine,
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
        if base.apply_cost(DENSE)[0] == math.inf:
            raise base.refusal("the products with dense vectors that Lanczos needs")
        require_hermitian(base, "The argument of a matrix function")
        # Reorthogonalising pays while it is cheap beside the product, or the space is small.
        size, product, max_steps = base.size, base.apply_cost(DENSE)[0], steps or max_steps
        worthwhile = size if size <= 2048 else int(product / (size * PASS))
        keeps = worthwhile >= min(32, size) and not steps
        stored = min(max_steps, size, BASIS_ENTRIES // size) if keeps else 0
        self._base = base
        self.krylov = KrylovFunction(
            base.recur, size, base.dtype, function, steps, max_steps, rtol, stored
        )
        real = not np.iscomplexobj(self._sampled)
        super().__init__(base.dims, base.dtype if real else complex)
        self.hermitian, self.opaque = real, base.opaque
        self._seconds = (steps or TYPICAL_STEPS) * (product + self.size * PASS + costs.LANCZOS_STEP)

    @lazy
    def _sampled(self) -> Array:
        """The function at a few points, which shows its type and tells functions apart."""
        return self.krylov.call(np.array([0.37, 0.9, 2.3, -0.6]))

    def _dense_products(self) -> Iterator[DenseProduct]:
        yield DenseProduct(2 * self._seconds, self.krylov.product)

    def forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        if same:
            yield Form(dense_cost(self.dims, right) + self._seconds, self.krylov.quadrature)
        yield from self._forms_by_apply(left, right)

    def dense(self) -> Array:
        values, vectors = np.linalg.eigh(self._base.to_dense())
        return np.asarray((vectors * self.krylov.at(values)[0]) @ vectors.conj().T)

    def trace_routes(self) -> Iterator[Route[Scaled]]:
        """The sum of f over the whole spectrum, or the sum of the diagonal."""
        if spectrum := cheapest(self._base.spectrum_routes()):

            def run() -> Scaled:
                values, unit = spectrum.run()
                zeros = self.size - len(values)
                counts = np.r_[np.ones(len(values)), [float(zeros)] * bool(zeros)]
                function, doubt = self.krylov.at(
                    np.r_[(unit * values).value(), [0.0] * bool(zeros)]
                )
                error = float(doubt @ counts / (abs(function) @ counts or 1))
                report(Accuracy(min(error, 1.0), error <= self.krylov.rtol))
                return (Scaled.of(function) * Scaled.of(counts)).sum()

            yield Route(spectrum.seconds, run)
        yield from Queried.trace_routes(self)

    def content(self) -> Any:
        return (
            self._base.digest,
            self._sampled,
            self.krylov.steps,
            self.krylov.max_steps,
            self.krylov.rtol,
        )

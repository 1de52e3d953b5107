"""Hutch++ (Meyer, Musco, Musco and Woodruff): exact on a sketched range, sampled beyond it."""

import numpy as np

from kron_trace._estimators.sketch import Samples, Sketch, column_dots, columns
from kron_trace._results.responses import Responses
from kron_trace._vectors.batches import DenseBatch
from kron_trace._vectors.scaled import Scaled


class HutchPlusPlus(Sketch):
    name = "hutch++"
    fewest = 3

    def samples(self, budget: int) -> Samples:
        rank = budget // 3
        basis = self.range_of(self.probed("S", rank))
        (q, aq, g, ag), exponent = columns(basis, self.probed("G", budget - 2 * rank))
        # Projecting the responses in place of the probes lets a larger sketch reuse them.
        inside = q.conj().T @ g
        products = ag - aq @ inside
        residuals = column_dots(g - q @ inside, products)

        def responses() -> Responses:
            dims, missed = self.operator.dims, products - q @ (q.conj().T @ products)
            probes = DenseBatch.of(dims, g.T)
            return Responses.of(probes, probes.with_rows(missed.T, exponent))

        return Samples(Scaled.of(np.vdot(q, aq) + residuals, exponent), responses=responses)

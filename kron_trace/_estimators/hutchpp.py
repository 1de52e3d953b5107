"""Hutch++ (Meyer, Musco, Musco and Woodruff): exact on a sketched range, sampled beyond it."""

import numpy as np

from kron_trace._estimators.sketch import Samples, Sketch, column_dots, columns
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
        residuals = column_dots(g - q @ inside, ag - aq @ inside)
        return Samples(Scaled.of(np.vdot(q, aq) + residuals, exponent))

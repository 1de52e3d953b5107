"""XTrace (Epperly, Tropp and Webber), and subspace projection, which makes the same queries."""

import numpy as np

from kron_trace._estimators.sketch import Samples, Sketch, column_dots, columns
from kron_trace._vectors.scaled import Scaled

# The samples share their probes, so their spread runs small: by 1.1 to 1.3 in the calibration.
_INFLATION = 1.4


class XTrace(Sketch):
    """Hutch++ in which each probe in turn samples what the range of the others misses."""

    name = "xtrace"
    fewest = 4

    def samples(self, budget: int) -> Samples:
        return self._leave_one_out(budget)[0]

    def _leave_one_out(self, budget: int) -> tuple[Samples, Scaled]:
        """One sample for each probe, and the trace on the whole sketched range."""
        probes = self.probed("S", budget // 2)
        (x, ax, q, aq), exponent = columns(probes, self.range_of(probes))
        adjoint = q.conj().T
        small, r, w = adjoint @ aq, adjoint @ ax, adjoint @ x
        # Without probe i the range loses the direction s[:, i], orthogonal to all other responses.
        u, sizes, vh = np.linalg.svd(adjoint @ probes.y.dense().rows.T)
        s = (u / np.maximum(sizes / (sizes[0] or 1), 1e-16)) @ vh
        s /= np.linalg.norm(s, axis=0)
        inside = w - s * column_dots(s, w)
        kept = np.trace(small) - column_dots(s, small @ s)
        residuals = (
            column_dots(x, ax)
            - column_dots(aq.conj().T @ x, inside)
            - column_dots(inside, r - small @ inside)
        )
        samples = Samples(Scaled.of(kept + residuals, exponent), inflation=_INFLATION)
        return samples, Scaled.of(np.trace(small), exponent)


class Subspace(XTrace):
    """The trace on the sketched range alone (Saibaba, Alexanderian and Ipsen), which is biased."""

    name = "subspace"

    def samples(self, budget: int) -> Samples:
        samples, projected = self._leave_one_out(budget)
        return samples._replace(biased=projected)

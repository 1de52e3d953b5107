"""XNysTrace (Epperly, Tropp and Webber): leave-one-out Nyström approximations of a PSD operator."""

import numpy as np

from kron_trace.estimators._grams import ROUNDING, combined_gram, cutoff, evened
from kron_trace.estimators._sketch import Samples, Sketch, asymmetry
from kron_trace.vectors._batches import DENSE
from kron_trace.vectors._inner import gram, inner
from kron_trace.vectors._scaled import Scaled

_NOT_PSD = 1e-4


class XNysTrace(Sketch):
    name = "xnystrace"
    fewest = 2
    adaptive = False
    inflation = 1.5

    def samples(self, budget: int) -> Samples:
        queries = self.probed("S", budget)
        x, y, shift = evened(queries, inner(queries.x, queries.y))
        core, core_exponent = gram(x, y).aligned()
        if not core.any():
            return Samples(Scaled.of(np.zeros(budget)))
        values, vectors = np.linalg.eigh((core + core.conj().T) / 2)
        noise = max(asymmetry(core), -values[0] / abs(values).max())
        if noise > _NOT_PSD:
            raise ValueError(
                "xnystrace needs a positive semidefinite operator, and the responses show that "
                "this one is not. Use 'xtrace' or 'na-hutch++'."
            )
        kept = values > cutoff(y, noise) * values[-1]
        dropped = max(abs(values[~kept]).max(initial=0), ROUNDING * values[-1])
        whitening = vectors[:, kept] / np.sqrt(values[kept])
        squares, exponent = combined_gram(y, whitening, y, whitening)

        # With K the inverse of X^H Y, leaving probe i out takes a rank-one piece from the
        # approximation, and its sample of the residual is 1 / K[i, i].
        inverse = (abs(whitening) ** 2).sum(1) + (abs(vectors[:, ~kept]) ** 2).sum(1) / dropped
        pieces = np.vecdot(whitening, whitening @ squares).real / inverse
        total = np.trace(squares).real
        approximations = Scaled.of(total - pieces, exponent - core_exponent)
        samples = approximations + Scaled.of(1 / inverse, core_exponent + 2 * shift)

        conditioning = values[-1] / values[kept][0]
        rounding = ROUNDING * (conditioning**0.5 if y.bond == DENSE else conditioning)
        return Samples(samples, max(rounding, noise, budget * dropped / values[-1], 1e-13))

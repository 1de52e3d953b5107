"""XNysTrace (Epperly, Tropp and Webber): leave-one-out Nyström approximations of a PSD operator."""

import numpy as np

from kron_trace._estimators.grams import ROUNDING, combined_gram, cutoff, evened
from kron_trace._estimators.sketch import Samples, Sketch, asymmetry
from kron_trace._vectors.batches import DENSE
from kron_trace._vectors.inner import gram, inner
from kron_trace._vectors.scaled import Scaled

_NOT_PSD = 1e-4
_BROKEN_PROMISE = 0.03  # a truncated operator is PSD only roughly, which then counts as noise
_EXPLAINED = 3


class XNysTrace(Sketch):
    name = "xnystrace"
    fewest = 2
    adaptive = False

    def samples(self, budget: int) -> Samples:
        """For each probe, the others' Nyström trace plus its own sample of their residual."""
        queries = self.probed("S", budget)
        x, y, shift = evened(queries, inner(queries.x, queries.y))
        core, core_exponent = gram(x, y).aligned()
        if not core.any():
            return Samples(Scaled.of(np.zeros(budget)))
        values, vectors = np.linalg.eigh((core + core.conj().T) / 2)
        top, skew = abs(values).max(), (core - core.conj().T) / 2
        noise = max(asymmetry(core), -values[0] / top)
        # Probes that barely meet the operator magnify the error of inexact products. That shows as
        # asymmetry, and it explains negative eigenvalues of its own size.
        inexact = self.operator.hermitian and self._journal.accuracy.error > 0
        excused = inexact and -values[0] <= _EXPLAINED * np.linalg.norm(skew, 2)
        if noise > (_BROKEN_PROMISE if self.operator.psd else _NOT_PSD) and not excused:
            raise ValueError(
                "xnystrace needs a positive semidefinite operator, and the responses show that "
                "this one is not. Use 'xtrace' or 'na-hutch++'."
            )
        # The noise sits on a few such probes, so each direction is held against its own share.
        shares = np.maximum(np.linalg.norm(skew @ vectors, axis=0), -values[0]) / top
        kept = values > np.array([cutoff(y, min(share, noise)) for share in shares]) * values[-1]
        kept[-1] = True
        blurred = bool((~kept & (values > cutoff(y) * values[-1])).any())
        dropped = max(abs(values[~kept]).max(initial=0), ROUNDING * values[-1])
        whitening = vectors[:, kept] / np.sqrt(values[kept])
        squares, exponent = combined_gram(y, whitening, y, whitening)

        # With K the inverse of X^H Y and B = K Y^H Y K, leaving probe i out takes B[i, i] / K[i, i]
        # from the approximation's trace, and its sample of the residual is 1 / K[i, i].
        lost = vectors[:, ~kept]
        inverse = whitening @ whitening.conj().T + lost @ lost.conj().T / dropped
        sandwiched = whitening @ squares @ whitening.conj().T
        k, b = inverse.diagonal().real, sandwiched.diagonal().real
        units = Scaled.of(1.0, exponent - core_exponent), Scaled.of(1.0, core_exponent + 2 * shift)
        samples = units[0] * (np.trace(squares).real - b / k) + units[1] / k

        conditioning = values[-1] / values[kept][0]
        rounding = ROUNDING * (conditioning**0.5 if y.bond == DENSE else conditioning)
        noise = max(rounding, noise, budget * dropped / values[-1], 1e-13)
        # The samples share their probes. Each owes to another probe the form of a rank-one matrix,
        # whose trace is about what that probe adds, and its variance bounds their covariance.
        covariance = units[0] ** 2 * self.form_variance(b / k)
        return Samples(samples, noise, covariance, rank=int(kept.sum()), blurred=blurred)

"""XTrace (Epperly, Tropp and Webber), and subspace projection, which makes the same queries."""

import numpy as np

from kron_trace._estimators.sketch import Samples, Sketch, column_dots, columns
from kron_trace._support.types import Array
from kron_trace._vectors.scaled import Scaled

_NEGLIGIBLE = 1e-13  # a singular value of the responses, beside the largest
_PARALLEL = 1e-14  # the squared sine between two directions that rounding cannot tell apart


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
        lost = column_dots(s, small @ s)
        # With e the part of a probe outside the others' range, these are Q^H A e and Q^H A^H e.
        turned = aq.conj().T @ x
        forward, backward = r - small @ inside, turned - small.conj().T @ inside
        residuals = column_dots(x, ax) - column_dots(turned, inside) - column_dots(inside, forward)
        values = np.trace(small) - lost + residuals
        changes = _changes(s, small, w, forward, backward)
        if self.operator.real_trace:
            values, changes = values.real, changes.real
        covariance = _covariance(values, changes, self.form_variance(lost))
        samples = Samples(
            Scaled.of(values, exponent),
            covariance=Scaled.of(covariance, 2 * exponent),
            rank=int(np.count_nonzero(sizes > _NEGLIGIBLE * sizes[0])),
        )
        return samples, Scaled.of(np.trace(small), exponent)


def _changes(s: Array, small: Array, w: Array, forward: Array, backward: Array) -> Array:
    """`(i, j)`: how sample i changes if probe j is left out as well.

    The range then also loses u, the part of `s[:, j]` that is orthogonal to `s[:, i]`. All arrays
    are in the range's basis, and all but `small` have a column for each probe.
    """
    adjoint = s.conj().T
    cosines, forms = adjoint @ s, adjoint @ small @ s
    lengths = np.maximum(1 - abs(cosines) ** 2, _PARALLEL)  # of u, squared

    def along_u(vectors: Array) -> Array:
        overlaps = adjoint @ vectors
        return np.asarray(overlaps.T - cosines.conj() * overlaps.diagonal()[:, None])

    own, crossed = forms.diagonal(), cosines.conj() * forms + cosines * forms.T
    form = (own - crossed + abs(cosines) ** 2 * own[:, None]) / lengths
    c = along_u(w)
    mixed = c.conj() * along_u(forward) + c * along_u(backward).conj()
    return np.asarray(((abs(c) ** 2 / lengths - 1) * form + mixed / lengths) * (1 - np.eye(len(s))))


def _covariance(values: Array, changes: Array, least_variance: float) -> float:
    """The covariance of two samples, which their spread cannot show.

    The mean of `changes[i, j] conj(changes[j, i])` is unbiased for it, but fails where the probes
    are nearly dependent and the samples all alike. Each sample is known to vary by the form of the
    direction that its probe adds, so what the spread does not show of that is shared.
    """
    spread, count = float(np.var(values, ddof=1)), len(values)
    if not least_variance:
        return 0.0
    paired = np.vdot(changes.T, changes).real / (count * (count - 1))
    unshown = least_variance**2 / (least_variance + spread)
    # Leaving out two probes can lose a large eigenvalue that no sample loses, and is then noise.
    return float(np.clip(paired, unshown, least_variance + spread / count))


class Subspace(XTrace):
    """The trace on the sketched range alone (Saibaba, Alexanderian and Ipsen), which is biased."""

    name = "subspace"

    def samples(self, budget: int) -> Samples:
        samples, projected = self._leave_one_out(budget)
        return samples._replace(biased=projected)

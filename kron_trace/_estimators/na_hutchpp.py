"""NA-Hutch++ (Meyer and others; Jiang and others): Hutch++ with every query fixed in advance."""

import math

import numpy as np

from kron_trace._estimators.grams import ROUNDING, combined, combined_gram, cutoff, evened
from kron_trace._estimators.sketch import Queries, Samples, Sketch, asymmetry
from kron_trace._operators.subsystems import adjoint
from kron_trace._results.responses import Responses
from kron_trace._vectors.batches import DENSE, DenseBatch
from kron_trace._vectors.inner import gram, inner
from kron_trace._vectors.scaled import Scaled, shifted

_NOT_HERMITIAN = 1e-4


class NAHutchPlusPlus(Sketch):
    """The approximation is `A R (S^H A R)^+ S^H A`, and probes G sample what it misses."""

    name = "na-hutch++"
    fewest = 4
    adaptive = False

    def samples(self, budget: int) -> Samples:
        """The approximation's trace plus each probe's sample of the residual."""
        few, last = (max(1, int(share * budget + 1e-9)) for share in self.split[::2])
        right = self.probed("R", max(budget - few - last, 1))
        left = self._left_queries(few, right)
        rest = self.probed("G", budget - len(right) - len(left))
        s, w, _ = evened(left, inner(left.y, left.y))
        _, z, _ = evened(right, inner(right.y, right.y))

        core, exponent = gram(s, z).aligned()
        u, sizes, vh = np.linalg.svd(core, full_matrices=False)
        kept = sizes > cutoff(z, self._journal.accuracy.error) * sizes[0]
        plain = inner(rest.x, rest.y)
        if not kept.any():
            return Samples(plain)
        z_mix, w_mix = vh[kept].conj().T / sizes[kept], u[:, kept]
        small, small_exponent = combined_gram(w, w_mix, z, z_mix)
        trace = Scaled.of(np.trace(small), small_exponent - exponent)
        (gz, a), (gw, b) = (gram(rest.x, batch).aligned() for batch in (z, w))
        covered = Scaled.of(np.vecdot(gw @ w_mix, gz @ z_mix), a + b - exponent)

        def responses() -> Responses:
            rows, top = combined(z, z_mix @ (gw @ w_mix).conj().T)
            y = rest.y.dense()
            missed = y.rows - shifted(rows, top + b - exponent - y.exponent[:, None])
            return Responses.of(rest.x.dense(), DenseBatch(y.dims, y.exponent, missed))

        conditioning = sizes[0] / sizes[kept][-1]
        rounding = 10 * ROUNDING * (conditioning**0.5 if z.bond == DENSE else conditioning)
        dropped = budget * sizes[~kept].max(initial=0) / sizes[0]
        noise = max(rounding, dropped, 1e-13)
        return Samples(plain + covered * -1 + trace, noise, responses=responses)

    def _left_queries(self, count: int, right: Queries) -> Queries:
        """`A^H S`. The other responses show for free whether a black box is Hermitian."""
        operator = self.operator
        if operator.hermitian or (
            operator.opaque and asymmetry(gram(right.x, right.y).aligned()[0]) < _NOT_HERMITIAN
        ):
            return self.probed("S", count)
        if adjoint(operator).apply_cost(self.probes.bond)[0] == math.inf:
            raise ValueError(
                "na-hutch++ needs products with the adjoint of an operator that is not Hermitian, "
                "and this one has none. Pass a LinearOperator with an rmatvec, or use 'hutchinson'."
            )
        return self.probed("S", count, adjoint=True)

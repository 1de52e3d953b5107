"""Complex Rademacher probes, turned on each site into the eigenbasis of the operator's marginal."""

from dataclasses import dataclass, replace

import numpy as np

from kron_trace._probes.kronecker import KRONECKER
from kron_trace._probes.probes import FourthMoment, Probes
from kron_trace._support.lazy import lazy
from kron_trace._support.types import Array, Dims
from kron_trace._vectors.batches import PRODUCT, ProductBatch
from kron_trace._vectors.scaled import Scaled

_PLAIN = KRONECKER["complex-rademacher"]


@dataclass(frozen=True, eq=False)
class AlignedProbes(Probes):
    bases: list[Array]
    name = "aligned"
    bond = PRODUCT

    @classmethod
    def along(cls, marginals: list[Array]) -> "AlignedProbes":
        return cls([_eigenbasis(marginal) for marginal in marginals])

    @lazy
    def _stacked(self) -> Array | None:
        return np.array(self.bases) if len({len(basis) for basis in self.bases}) == 1 else None

    def draw(self, rng: np.random.Generator, dims: Dims, count: int) -> ProductBatch:
        plain = _PLAIN.draw(rng, dims, count)
        if self._stacked is None:
            return ProductBatch.from_sites([u @ x for u, x in zip(self.bases, plain.sites)])
        turned = self._stacked @ plain.stacked.reshape(len(dims), -1, count)
        return ProductBatch.of(dims, turned.reshape(-1, count))

    def draw_cost(self, dims: Dims) -> float:
        return 1.5 * _PLAIN.draw_cost(dims)

    def fourth_moment(self, dims: Dims) -> FourthMoment:
        return replace(_PLAIN.fourth_moment(dims), bases=self.bases)

    def worst_variance(self, dims: Dims) -> Scaled:
        return _PLAIN.worst_variance(dims)


def _eigenbasis(marginal: Array) -> Array:
    """Of the Hermitian part, after taking out the phase that makes that part largest."""
    marginal = marginal / (abs(marginal).max() or 1)
    traceless = marginal - np.trace(marginal) / len(marginal) * np.eye(len(marginal))
    turned = marginal * np.exp(-0.5j * np.angle(np.sum(traceless * traceless.T)))
    return np.asarray(np.linalg.eigh(turned + turned.conj().T)[1], complex)

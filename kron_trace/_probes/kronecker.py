"""Kronecker products of independent Gaussian, Rademacher or sphere vectors."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kron_trace._probes.probes import ALL_EQUAL, FLIP, TRACE, TRANSPOSE, FourthMoment, Probes
from kron_trace._support import costs
from kron_trace._support.types import Array, Dims
from kron_trace._vectors.batches import PRODUCT, ProductBatch
from kron_trace._vectors.scaled import Scaled

_UNITS = np.array([1, -1, 1j, -1j])


def rademacher(rng: np.random.Generator, shape: tuple[int, int], is_complex: bool) -> Array:
    """Entries ±1, or ±1 and ±i."""
    if is_complex:
        return np.asarray(_UNITS.take(rng.integers(4, size=shape, dtype=np.uint8)))
    return np.asarray(1.0 - 2.0 * rng.integers(2, size=shape, dtype=bool))


def less_one(factors: list[float]) -> Scaled:
    """The product of the factors, less 1."""
    log = math.fsum(map(math.log, factors))
    return Scaled.from_log(log) * -math.expm1(-log)


@dataclass(frozen=True)
class KroneckerProbes(Probes):
    family: str
    is_complex: bool = True
    bond = PRODUCT

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{'complex' if self.is_complex else 'real'}-{self.family}"

    @property
    def continuous(self) -> bool:  # type: ignore[override]
        return self.family != "rademacher"

    def independent_signs(self, dims: Dims) -> bool:
        return self.family == "rademacher" and len(dims) == 1

    def draw(self, rng: np.random.Generator, dims: Dims, count: int) -> ProductBatch:
        """`count` vectors, with independent factors on the sites."""
        shape = (sum(dims), count)
        if self.family == "rademacher":
            return ProductBatch.of(dims, rademacher(rng, shape, self.is_complex))
        from kron_trace._probes import kernels

        if self.family == "sphere" and self.is_complex and set(dims) == {2}:
            return ProductBatch.of(dims, kernels.qubit_spheres(rng, len(dims), count))
        entries = kernels.normals(rng, shape[0], count * (1 + self.is_complex))
        if self.family == "sphere":
            kernels.onto_spheres(entries, np.array(dims), 1 + self.is_complex)
        elif self.is_complex:
            entries *= math.sqrt(0.5)
        return ProductBatch.of(dims, entries.view(complex) if self.is_complex else entries)

    def draw_cost(self, dims: Dims) -> float:
        cheap = self.family == "rademacher" or (self.name == "complex-sphere" and set(dims) == {2})
        return sum(dims) * (
            costs.DRAW_CHEAP if cheap else costs.DRAW_NORMAL * (1 + self.is_complex)
        )

    def site_weights(self, d: int) -> Array:
        """The eigenvalue of one site's fourth moment on each class of matrices."""
        pairings = FLIP if self.is_complex else FLIP + TRANSPOSE
        weights = d * TRACE + pairings
        if self.family == "rademacher":
            return np.asarray(weights - pairings[0] * ALL_EQUAL)
        return np.asarray(weights * d / weights[0] if self.family == "sphere" else weights)

    def worst_rate(self, d: int) -> float:
        """The largest second moment for a PSD matrix of trace 1 on one site: Table 1's entry."""
        # The all-ones matrix attains it. It is the identity plus a symmetric off-diagonal part.
        weights = self.site_weights(d)
        return float((weights[0] + (d - 1) * weights[2]) / d)

    def fourth_moment(self, dims: Dims) -> FourthMoment:
        weights = {d: self.site_weights(d)[:, None, None] for d in set(dims)}
        norm_variance = less_one([weights[d][0, 0, 0] / d for d in dims])
        return FourthMoment([weights[d] for d in dims], norm_variance)

    def worst_variance(self, dims: Dims) -> Scaled:
        rates = {d: self.worst_rate(d) for d in set(dims)}
        return less_one([rates[d] for d in dims])


KRONECKER = {
    probes.name: probes
    for probes in (
        KroneckerProbes(family, is_complex)
        for is_complex in (False, True)
        for family in ("gaussian", "rademacher", "sphere")
    )
}

"""What a probe distribution offers: draws, their cost, and its fourth moment."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from kron_trace._support.types import Array, Dims
from kron_trace._vectors.batches import DENSE, Batch
from kron_trace._vectors.scaled import Scaled

# On each site, an orthonormal basis of matrices falls into four classes: the identity, traceless
# diagonal, symmetric off-diagonal and antisymmetric. These are the eigenvalues on them of the
# pairings that fourth moments are made of; that of the trace pairing is in units of d.
TRACE = np.array([1.0, 0, 0, 0])
FLIP = np.array([1.0, 1, 1, 1])
TRANSPOSE = np.array([1.0, 1, 1, -1])
ALL_EQUAL = np.array([1.0, 1, 0, 0])


@dataclass(frozen=True, eq=False)
class FourthMoment:
    """`E|x^H A x|²` as a weighted sum of A's squared coefficients in a product basis.

    The weight of a basis element is the product of one matrix `weights[site][class]` for each
    site, from state 0 to the sum of all states. No weight is negative, so nothing cancels.
    """

    weights: list[Array]  # each (class, state, next state)
    norm_variance: Scaled  # of `x^H x`, relative; it replaces the identity's weight
    bases: list[Array] | None = None  # a unitary for each site, whose columns define "diagonal"


class Probes(ABC):
    """Random vectors with `E[x x^H] = I`."""

    name: str
    bond: int  # the form of the vectors
    is_complex = True
    continuous = False  # whether a draw misses every fixed subspace

    def light_tailed(self, dims: Dims) -> bool:
        """Whether the kurtosis of `x^H A x` is small for every A, as for unstructured x."""
        return self.bond == DENSE or len(dims) == 1

    def independent_signs(self, dims: Dims) -> bool:
        """Whether the entries are independent and of modulus 1."""
        return self.bond == DENSE

    @abstractmethod
    def draw(self, rng: np.random.Generator, dims: Dims, count: int) -> Batch: ...

    @abstractmethod
    def draw_cost(self, dims: Dims) -> float:
        """Seconds for each vector."""

    @abstractmethod
    def fourth_moment(self, dims: Dims) -> FourthMoment: ...

    @abstractmethod
    def worst_variance(self, dims: Dims) -> Scaled:
        """A bound on the relative variance, for any positive semidefinite operator."""

"""Random isometric matrix product states."""

import math
from dataclasses import dataclass

import numpy as np

from kron_trace._probes.probes import FLIP, TRACE, FourthMoment, Probes
from kron_trace._support import costs
from kron_trace._support.checks import checked_integer
from kron_trace._support.memory import require_memory
from kron_trace._support.types import Dims
from kron_trace._vectors.batches import ChainBatch
from kron_trace._vectors.scaled import Scaled


@dataclass(frozen=True)
class MPSProbes(Probes):
    """Probes whose cores are Haar-random isometries.

    Their variance falls steeply with the bond, which makes them the choice for long chains. They
    are not Kronecker vectors, so an `Oracle` cannot take them. Bond 1 is the complex sphere.

    Args:
        bond: The bond dimension. The cost of a query grows as its cube.
    """

    bond: int
    continuous = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "bond", checked_integer(self.bond, "The bond of MPSProbes", 1))

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"mps-{self.bond}"

    def _shapes(self, dims: Dims) -> list[tuple[int, int, int]]:
        bonds = [1]
        for d in reversed(dims[1:]):
            bonds.append(min(self.bond, bonds[-1] * d))
        bonds.reverse()
        return list(zip([1, *bonds], dims, bonds))

    def draw(self, rng: np.random.Generator, dims: Dims, count: int) -> ChainBatch:
        from kron_trace._probes.kernels import isometries

        shapes = self._shapes(dims)
        size = 16 * count * sum(map(math.prod, shapes))
        require_memory(size, f"MPS probes of bond {self.bond}", "Use a smaller bond.")
        cores = [
            isometries(rng, count, left, d * right, math.sqrt(d)).reshape(count, left, d, right)
            for left, d, right in shapes
        ]
        return ChainBatch(dims, np.zeros(count, np.int64), cores)

    def draw_cost(self, dims: Dims) -> float:
        return sum(
            math.prod(shape) * (costs.DRAW_ISOMETRY + shape[0] * costs.ORTHOGONALISE)
            for shape in self._shapes(dims)
        )

    def fourth_moment(self, dims: Dims) -> FourthMoment:
        """Each core's Haar average over two copies, as weights (class, state, next state)."""
        # The two states are the identity and the swap that two copies of a probe leave on a bond.
        weights = []
        for left, d, right in self._shapes(dims):
            n = d * right
            straight, crossed = np.array([left**2, left]), np.array([left, left**2])
            if n == 1:
                into = np.array([[1.0, 0.0], [1.0, 0.0]])
            else:
                into = (
                    np.stack([straight - crossed / n, crossed - straight / n], 1)
                    * d**2
                    / (n**2 - 1)
                )
            weights.append(into * np.stack([d * TRACE, FLIP], 1)[:, None, :])
        return FourthMoment(weights, Scaled.of(0.0))

    def worst_variance(self, dims: Dims) -> Scaled:
        # The second moment is a positive sum of ‖tr_S A‖², and each is at most (tr A)².
        state, exponent = np.array([1.0, 0.0]), 0
        for d, weights in zip(dims, self.fourth_moment(dims).weights):
            state = state @ (weights[0] / [d, 1])
            shift = math.frexp(state.sum())[1]
            state, exponent = state * 2.0**-shift, exponent + shift
        return abs(Scaled.of(state.sum(), exponent) + -1.0)

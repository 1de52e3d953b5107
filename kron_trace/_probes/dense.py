"""The classical probes: unstructured Rademacher vectors."""

import math
from dataclasses import dataclass

import numpy as np

from kron_trace._probes.kronecker import rademacher
from kron_trace._probes.probes import FourthMoment, Probes
from kron_trace._support.costs import PASS, as_float, if_fits
from kron_trace._support.memory import require_memory
from kron_trace._support.types import Dims
from kron_trace._vectors.batches import DENSE, DenseBatch
from kron_trace._vectors.scaled import Scaled


@dataclass(frozen=True)
class DenseProbes(Probes):
    is_complex: bool = True
    name = "dense"
    bond = DENSE

    def draw(self, rng: np.random.Generator, dims: Dims, count: int) -> DenseBatch:
        size = math.prod(dims)
        what = f"Dense probes on {len(dims)} sites"
        require_memory(32 * count * size, what, "Use Kronecker or MPS probes.")
        return DenseBatch.of(dims, rademacher(rng, (count, size), self.is_complex))

    def draw_cost(self, dims: Dims) -> float:
        size = as_float(math.prod(dims))
        return if_fits(size, size * PASS)

    def fourth_moment(self, dims: Dims) -> FourthMoment:
        # The states: diagonal so far, symmetric, antisymmetric. A diagonal has no variance, and
        # real probes see only the symmetric part, twice.
        step = np.zeros((4, 3, 3))
        step[:2] = np.eye(3)
        step[2, [0, 1, 2], [1, 1, 2]] = 1
        step[3, [0, 1, 2], [2, 2, 1]] = 1
        end = [0, 1, 1] if self.is_complex else [0, 2, 0]
        return FourthMoment([*[step] * (len(dims) - 1), step * end], Scaled.of(0.0))

    def worst_variance(self, dims: Dims) -> Scaled:
        return Scaled.of(1.0 if self.is_complex else 2.0)

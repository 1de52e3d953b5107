"""The cyclic estimator of a moment (Feldman, Kshetrimayum, Eisert and Goldstein)."""

import math
from dataclasses import dataclass

import numpy as np

from kron_trace._operators.operator import Operator
from kron_trace._probes.probes import Probes
from kron_trace._vectors.scaled import Scaled

GROUP = 16


@dataclass(frozen=True)
class CyclicSamples:
    """One sample is the mean of `Π x_j^H ρ x_{j+1}` over all rising cycles in a group of probes."""

    operator: Operator
    probes: Probes
    order: int
    group: int
    norm: Scaled

    @property
    def seconds(self) -> float:
        each = self.operator._gram_cost(self.probes.bond, self.group)
        overhead = len(self.operator.dims) * 3e-5 + 4e-4
        return self.group * (each + self.probes.draw_cost(self.operator.dims)) + overhead

    def __call__(self, rng: np.random.Generator, count: int) -> Scaled:
        values, exponents = np.empty(count), np.empty(count, np.int64)
        for i in range(count):
            batch = self.probes.draw(rng, self.operator.dims, self.group)
            gram, exponents[i] = self.operator._gram(batch, batch).aligned()
            paths = np.linalg.matrix_power(np.triu(gram, 1), self.order - 1)
            values[i] = np.sum(paths * gram.T).real
        cycles = self.norm**self.order * math.comb(self.group, self.order)
        return Scaled.of(values, self.order * exponents) / cycles

"""The variance of `x^H A x`, as the responses `A x` show it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from kron_trace._support.types import Array
from kron_trace._vectors.batches import DenseBatch
from kron_trace._vectors.scaled import Scaled, shifted


@dataclass(frozen=True, eq=False)
class Responses:
    """An estimate of a bound on the variance, for independent entries of modulus 1.

    The variance is at most the squared Frobenius norm of A off its diagonal, or twice that for real
    probes. Each term `conj(x[i]) (A x)[i]` of a sample varies by row i's part of that norm, even
    where the terms cancel in every sample drawn.
    """

    squares: Scaled = field(default_factory=lambda: Scaled.of(0.0))
    freedom: float = 0.0  # a given entry stays unseen with a chance of 2**-freedom at most

    @classmethod
    def of(cls, probes: DenseBatch, responses: DenseBatch) -> Responses:
        exponents = probes.exponent + responses.exponent
        top = int(exponents.max())
        terms = shifted(probes.rows.conj() * responses.rows, exponents[:, None] - top)
        terms -= terms.mean(0)
        pairings = 1 if probes.rows.dtype.kind == "c" else 2
        return cls(Scaled.of(pairings * np.vdot(terms, terms).real, 2 * top), len(terms) - 1)

    @property
    def variance(self) -> Scaled:
        return self.squares / max(self.freedom, 1)

    def __add__(self, other: Responses) -> Responses:
        if not other.freedom:
            return self
        return Responses(self.squares + other.squares, self.freedom + other.freedom)

    def packed(self) -> Array:
        return np.array([self.squares.mantissa, self.squares.exponent, self.freedom], float)

    @classmethod
    def unpacked(cls, array: Array) -> Responses:
        return cls(Scaled.of(float(array[0]), int(array[1])), float(array[2]))

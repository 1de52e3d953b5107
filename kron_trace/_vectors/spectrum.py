"""Eigenvalues that know their errors."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from kron_trace._support.types import Array
from kron_trace._vectors.rounded import EPS, Rounded, rounded
from kron_trace._vectors.scaled import Scaled

_TWIN_SAFETY = 4


def factorisation_noise(size: int) -> float:
    """The error of a QR, SVD or eigensolver on this many rows, over the matrix's norm.

    It is a random walk, but for matrices of equal entries, whose roundings all point one way.
    """
    return EPS * (4 + math.sqrt(size) + size / 8)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Eigenvalues `values[i] ± errors[i]`, times `unit`. Those that are left out are zero."""

    values: Array
    errors: Array
    unit: Scaled

    @classmethod
    def of_gram(cls, matrix: Array, unit: Scaled) -> Spectrum:
        """Of a Hermitian matrix whose entries are right only beside its largest."""
        values = np.linalg.eigvalsh(matrix)
        error = factorisation_noise(len(values)) * abs(values).max(initial=0)
        return cls(values, np.full(len(values), error), unit)

    @classmethod
    def of_matrix(cls, matrix: Array, twin: Array, unit: Scaled) -> Spectrum:
        """Of a nearly Hermitian matrix, whose entries are as good as their agreement with `twin`.

        A diagonal entry with nothing else in its row is an eigenvalue, however small.
        """
        mean = (matrix + matrix.conj().T) / 2
        doubt = _TWIN_SAFETY * np.linalg.norm(twin - mean, axis=1)
        alone = np.count_nonzero(mean, 1) <= (mean.diagonal() != 0)
        rest = cls.of_gram(mean[np.ix_(~alone, ~alone)] if alone.any() else mean, unit)
        diagonal = mean.diagonal()[alone].real
        errors = rest.errors + doubt.max(), doubt[alone] + EPS * abs(diagonal)
        return cls(np.r_[rest.values, diagonal], np.concatenate(errors), unit)

    @classmethod
    def of_factor(cls, factor: Array, unit: Scaled) -> Spectrum:
        """Of `factor @ factor^H`. Singular values resolve the square of what eigenvalues do."""
        roots = np.linalg.svd(factor, compute_uv=False)
        spectrum = cls(roots**2, np.zeros(len(roots)), unit)
        return spectrum.with_amplitude_noise(factorisation_noise(len(roots)) * roots[0])

    def with_amplitude_noise(self, noise: float) -> Spectrum:
        """With errors that allow for a change of `noise` in the root of each eigenvalue."""
        errors = noise * (2 * np.sqrt(abs(self.values)) + noise)
        return replace(self, errors=np.maximum(self.errors, errors))

    def power_sum(self, power: int) -> Rounded:
        """The trace of a power."""
        largest = (abs(self.values) + self.errors).max() or 1.0
        values, errors = self.values / largest, self.errors / largest
        shifts = power * (abs(values) + errors) ** (power - 1) * errors
        error = np.linalg.norm(shifts) + power * EPS * np.sum(abs(values) ** power)
        unit = (self.unit * largest) ** power
        return rounded(unit * np.sum(values**power), abs(unit) * error)

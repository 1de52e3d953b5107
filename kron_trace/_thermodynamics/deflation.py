"""An orthonormal set that is close to the lowest states of a Hamiltonian.

The trace is split exactly along any orthonormal set, so its quality affects only the variance.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from kron_trace._krylov.lanczos import Lanczos
from kron_trace._operators.engine import Engine
from kron_trace._probes.kronecker import rademacher
from kron_trace._running.options import Options
from kron_trace._running.pool import Pool
from kron_trace._support.memory import aligned_zeros
from kron_trace._support.types import Array

_SURVEY_STEPS = 60
_ROUNDS = 3
_MOST_DEGREE = 40
_MOST_GROWTH = 16.0  # the log of what one round may favour the ground state by
_CHUNK = 2**18


def random_rows(rng: np.random.Generator, operator: Engine, count: int) -> Array:
    """Dense Rademacher probes, drawn in pieces so that no second copy is ever held."""
    rows = aligned_zeros((count, operator.size), operator.dtype)
    for start in range(0, operator.size, _CHUNK):
        piece = rows[:, start : start + _CHUNK]
        piece[:] = rademacher(rng, piece.shape, operator.dtype.kind == "c")
    return rows


def project_out(rows: Array, basis: Array) -> None:
    overlaps = np.vecdot(basis[None], rows[:, None])
    for start in range(0, rows.shape[1], _CHUNK):
        rows[:, start : start + _CHUNK] -= overlaps @ basis[:, start : start + _CHUNK]


@dataclass(frozen=True)
class Survey:
    """A rough density of states, from one short Lanczos run."""

    energies: Array
    weights: Array

    @classmethod
    def of(cls, operator: Engine, rng: np.random.Generator) -> "Survey":
        start = random_rows(rng, operator, 1)
        start[0, :_CHUNK] *= 1 + rng.random(
            min(operator.size, _CHUNK)
        )  # so that it misses no state
        lanczos = Lanczos(operator.recur, start)
        lanczos.advance(_SURVEY_STEPS)
        energies, weights = lanczos.quadrature()
        return cls(energies[0], weights[0] * operator.size / weights.sum())

    @property
    def width(self) -> float:
        return float(np.ptp(self.energies))

    def ground_share(self, beta: float) -> float:
        """About what part of Z the ground state holds."""
        return float(
            1 / (self.weights @ np.exp(-beta * (self.energies - self.energies[0])) + 1e-300)
        )

    def energy_above(self, states: int) -> float:
        index = int(np.searchsorted(np.cumsum(self.weights), states))
        return float(self.energies[min(max(index, 1), len(self.energies) - 1)])


def _filter(operator: Engine, row: Array, centre: float, radius: float, degree: int) -> None:
    """Apply, in place, the Chebyshev polynomial that stays small within `radius` of `centre`."""
    from kron_trace._krylov.kernel import subtract

    v, w, squares = row, aligned_zeros(row.shape, row.dtype), np.empty(1)
    for step in range(degree + degree % 2):  # an even number of swaps ends in `row`
        factor = np.array([(2 if step else 1) / radius])
        operator.recur(v, w, factor, np.array([-1.0]))
        subtract(w.view(float), v.view(float), factor * centre, squares)
        v, w = w, v


def low_states(
    operator: Engine,
    survey: Survey,
    count: int,
    rng: np.random.Generator,
    options: Options,
    threads: int,
) -> Array:
    """Subspace iteration with a Chebyshev filter, which also resolves degenerate levels."""
    basis = random_rows(rng, operator, count)
    lowest, top = survey.energies[0], survey.energies[-1] + 0.02 * survey.width
    cut = min(survey.energy_above(2 * count + 4), lowest + survey.width / 2)
    centre, radius = (top + cut) / 2, (top - cut) / 2
    if not count or radius <= 1e-10 * abs(centre):
        return basis[:0]
    growth = math.acosh(max((centre - lowest) / radius, 1 + 1e-6))
    degree = int(np.clip(_MOST_GROWTH / growth, 2, _MOST_DEGREE))

    def refine(i: int) -> None:
        _filter(operator, basis[i : i + 1], centre, radius, degree)

    with Pool(refine, replace(options, executor=None), threads) as pool:
        for _round in range(_ROUNDS):
            list(pool.map(range(count), count, 1.0))
            # In place, since the basis may be a gigabyte.
            q, _ = scipy.linalg.qr(basis.T, overwrite_a=True, mode="economic", check_finite=False)
            basis = q.T
    return basis

"""Thermodynamics from the whole spectrum."""

import numpy as np

from kron_trace._estimators.exact import exact_estimate, require_affordable
from kron_trace._operators.engine import Engine
from kron_trace._running.options import Options
from kron_trace._support.routes import cheapest, out_of_reach
from kron_trace._support.types import Array
from kron_trace._thermodynamics.result import Thermal, thermal_of
from kron_trace._vectors.rounded import EPS, rounded
from kron_trace._vectors.scaled import Scaled

_ROUNDED = "The rounding of the energies shows in the result. The interval allows for it."
_ARITHMETIC = 4 * EPS
_FAR = 1e50  # in units of the temperature: a level that has no weight, and cannot overflow


def by_diagonalisation(operator: Engine, betas: Array, options: Options) -> Thermal:
    """The four quantities at each β, with what the eigenvalues' rounding does to them."""
    route = cheapest(operator.spectra()) or out_of_reach()
    require_affordable(route, operator, "the spectrum", "Use method='auto'.")
    spectrum = route.run()
    values, unit = spectrum.values, spectrum.unit
    zeros = operator.size - len(values)
    energies = np.r_[(unit * values).value(), [0.0] * bool(zeros)]
    errors = np.r_[(abs(unit) * spectrum.errors).value(), [0.0] * bool(zeros)]
    counts = np.r_[np.ones(len(values)), [float(zeros)] * bool(zeros)]
    levels = np.array([energies, errors, counts])[:, energies.argsort()]
    table = np.stack([_quantities(levels, beta) for beta in betas], -1).reshape(2, -1)
    found = (rounded(Scaled.of(value), Scaled.of(error)) for value, error in table.T)
    return thermal_of(betas, [exact_estimate(x, options, (), _ROUNDED) for x in found])


def _quantities(levels: Array, beta: float) -> Array:
    """Values and bounds `(2, quantity)`, from rising energies, errors and counts `(3, level)`."""
    energies, errors, counts = levels
    gaps = energies - energies[0]
    heights = np.minimum(beta * gaps, _FAR)
    weights = counts * np.exp(-heights)
    log_sum = np.log(counts[0]) + np.log1p(weights[1:].sum() / counts[0])
    shares = weights / weights.sum()
    height = shares @ heights
    capacity = shares @ (heights - height) ** 2
    values = [log_sum - beta * energies[0], energies[0] + shares @ gaps, log_sum + height, capacity]

    # Each gap's error times a bound on the derivative by it, anywhere within those errors.
    slack = np.r_[0.0, errors[1:] + errors[0] + _ARITHMETIC * gaps[1:]]
    play = np.minimum(beta * slack, _FAR)
    least_sum = counts @ np.exp(-heights - play)
    most = counts * np.exp(np.minimum(beta * (slack - gaps), 0)) / least_sum
    apart = abs(heights - height) + play
    apart += (most * play) @ (1 + apart)  # the mean moves too
    pulls = most * play
    bounds = [
        pulls.sum() + beta * errors[0] + _ARITHMETIC * (log_sum + beta * abs(energies[0])),
        (most * slack) @ (1 + apart) + errors[0] + _ARITHMETIC * abs(energies[0]),
        pulls @ apart,
        pulls @ (2 * apart + apart**2 + capacity),
    ]
    return np.array([values, bounds])

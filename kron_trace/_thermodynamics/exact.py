"""Thermodynamics from the whole spectrum."""

import numpy as np

from kron_trace._estimators.exact import exact_estimate, require_affordable
from kron_trace._operators.engine import Engine
from kron_trace._running.options import Options
from kron_trace._support.routes import cheapest, out_of_reach
from kron_trace._support.types import Array
from kron_trace._thermodynamics.result import Thermal, thermal_of
from kron_trace._thermodynamics.sums import boltzmann_sums, quantities
from kron_trace._vectors.scaled import Scaled


def by_diagonalisation(operator: Engine, betas: Array, options: Options) -> Thermal:
    route = cheapest(operator.spectra()) or out_of_reach()
    require_affordable(route, operator, "the spectrum", "Use method='auto'.")
    spectrum = route.run()
    values, unit = spectrum.values, spectrum.unit
    zeros = operator.size - len(values)
    energies = np.r_[(unit * values).value(), [0.0] * bool(zeros)]
    weights = np.r_[np.ones(len(values)), [float(zeros)] * bool(zeros)]
    origin = energies.min()
    table = quantities(boltzmann_sums(energies - origin, weights, betas), origin, betas)
    return thermal_of(betas, [exact_estimate(Scaled.of(x), options, ()) for x in table.ravel()])

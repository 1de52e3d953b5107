"""Thermodynamics from random vectors, hot and cold, with and without deflation."""

import numpy as np

import kron_trace as kt
from benchmarks.calibration.draws import between, pick, spin_chain
from benchmarks.calibration.trials import Trial, family


def _exact(energies, beta):
    """log Z, the energy, the entropy and the heat capacity."""
    gaps = energies - energies[0]
    weights = np.exp(-beta * gaps)
    total = weights.sum()
    mean = weights @ gaps / total
    capacity = beta**2 * (weights @ (gaps - mean) ** 2) / total
    log_sum = np.log(total)
    return [log_sum - beta * energies[0], energies[0] + mean, log_sum + beta * mean, capacity]


@family(cases=200)
def thermal_lanczos(rng):
    sites = pick(rng, 6, 7, 8)
    name, hamiltonian = spin_chain(rng, sites)
    energies = np.linalg.eigvalsh(hamiltonian.to_dense())
    beta = between(rng, 0.2, 8) * sites / np.ptp(energies)
    options = {"deflate": pick(rng, 0, 0, 2, 4), "queries": between(rng, 12, 64)}
    if rng.random() < 0.25:
        options |= {"queries": 64, "atol": between(rng, 0.05, 0.5)}

    def run(**more):
        result = kt.thermal(hamiltonian, beta, method="lanczos", **options, **more)
        return [*result.log_z, *result.energy, *result.entropy, *result.heat_capacity]

    return Trial(f"{name}, {sites} sites, β = {beta:.2g}, {options}", run, _exact(energies, beta))

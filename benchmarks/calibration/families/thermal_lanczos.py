"""Thermodynamics from random vectors, hot and cold, with and without deflation, and merged."""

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


def _row(result):
    return [*result.log_z, *result.energy, *result.entropy, *result.heat_capacity]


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
        return _row(kt.thermal(hamiltonian, beta, method="lanczos", **options, **more))

    return Trial(f"{name}, {sites} sites, β = {beta:.2g}, {options}", run, _exact(energies, beta))


@family(cases=24)
def thermal_merged(rng):
    """Many runs, each too short to trust, merged in two stages."""
    sites = pick(rng, 5, 6, 7)
    name, hamiltonian = spin_chain(rng, sites)
    energies = np.linalg.eigvalsh(hamiltonian.to_dense())
    beta = between(rng, 1.0, 12) * sites / np.ptp(energies)
    count, queries = between(rng, 6, 40), between(rng, 1, 8)
    deflations = rng.choice(pick(rng, [0], [0], [0, 1, 3]), count).tolist()

    def run(seed, confidence):
        options = {"method": "lanczos", "queries": queries, "confidence": confidence}
        runs = [
            kt.thermal(hamiltonian, beta, deflate=deflate, seed=seed + i, **options)
            for i, deflate in enumerate(deflations)
        ]
        return _row(kt.merge([kt.merge(runs[::2]), *runs[1::2]]))

    description = f"{name}, {sites} sites, β = {beta:.2g}, {count} runs of {queries}"
    return Trial(description, run, _exact(energies, beta))

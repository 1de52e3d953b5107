"""Thermodynamics by cooling an MPO, through first-order transitions and at small bonds."""

import functools
import math

import numpy as np

import kron_trace as kt
from benchmarks import chains
from benchmarks.calibration.draws import between, pick
from benchmarks.calibration.trials import Trial, family


def _sectors(rng):
    """Sectors of different entropy behind walls, whose free energies cross near β = 1."""
    sizes = pick(rng, [1, 2], [1, 3], [1, 1, 2], [2, 3], [1, 2, 3])
    sectors = np.repeat(np.arange(len(sizes)), sizes)
    levels = np.log(sizes)[sectors] * rng.uniform(0.5, 1.2)
    levels += pick(rng, 0, 0.2) * rng.normal(size=len(levels))
    wall = between(rng, 5.0, 200)
    model = chains.Classical.of_sectors(between(rng, 24, 100), sectors, levels, wall)
    model.fields += pick(rng, 0, 0, 0.2) * rng.normal(size=model.fields.shape)
    return f"sectors {sizes}, wall {wall:.3g}", model


def _blume_emery_griffiths(rng):
    """Spin 1 near the line where its empty phase gives way; Blume-Capel has no quadrupoles."""
    spin, quadrupole = np.array([1.0, 0, -1]), pick(rng, 0, between(rng, 5.0, 100))
    dipole = between(rng, 0.05, 2) if quadrupole else between(rng, 2.0, 50)
    couplings = -dipole * np.outer(spin, spin) - quadrupole * np.outer(spin**2, spin**2)
    fields = np.zeros((between(rng, 24, 100), 1)) + (dipole + quadrupole) * spin**2
    fields[[0, -1]] /= pick(rng, 1, 2)
    fields += rng.uniform(-0.2, 1) * spin**2
    return f"spin 1, J = {dipole:.2g}, K = {quadrupole:.2g}", chains.Classical(fields, couplings)


def _classical(rng):
    name, model = pick(rng, _sectors, _sectors, _blume_emery_griffiths)(rng)
    basis = pick(rng, None, rng)
    qubits = len(model.couplings) == 4 and pick(rng, False, True)
    name += ", rotated" * bool(basis) + ", as qubits" * qubits
    return name, model.hamiltonian(basis, qubits), model.truth, None


def _hopping(rng):
    """An entangled phase that takes over from an idle one."""
    level = rng.uniform(-1, 0.5)
    model = chains.HoppingOrIdle(between(rng, 16, 40), 2, level, 100, between(rng, 1.0, 4))
    return f"hopping {model.hopping:.2g} or idle", model.hamiltonian(), model.truth, 12


def _free(rng):
    """No transition, and a bond that may be too small."""
    sites, h, scale = between(rng, 16, 60), between(rng, 0.3, 2), between(rng, 0.3, 3)
    if pick(rng, False, True):
        name, hamiltonian = f"Ising, h = {h:.2g}", kt.models.ising(sites, scale * h, scale)
        modes = 2 * scale * np.linalg.svdvals(h * np.eye(sites) + np.eye(sites, k=1))
    else:
        name, hamiltonian = "XX", kt.models.heisenberg(sites, 2 * scale, delta=0)
        modes = chains.hopping_modes(sites, 2 * scale)

    def truth(beta):
        return chains.four_quantities(beta, *chains.free_fermions(beta, modes))

    return f"{name}, scale {scale:.2g}", hamiltonian, truth, between(rng, 8, 24)


@family(cases=30)
def thermal_gibbs(rng):
    name, hamiltonian, truth, bond = pick(rng, _classical, _classical, _hopping, _free)(rng)
    betas = np.exp(rng.uniform(math.log(0.5), math.log(2), pick(rng, 1, 1, 2)))

    @functools.cache  # nothing is drawn, and the interval is the same at every confidence
    def cooled():
        result = kt.thermal(hamiltonian, betas, method="gibbs", max_bond=bond)
        return [*result.log_z, *result.energy, *result.entropy, *result.heat_capacity]

    description = f"{name}, {len(hamiltonian.dims)} sites, β = {betas.round(2)}"
    return Trial(description, lambda **_: cooled(), np.ravel([*map(truth, betas)], "F").tolist())

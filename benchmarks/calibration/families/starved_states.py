"""Moments, charge sectors and negativities by compression, with far too small a bond."""

import math
from functools import partial

import numpy as np

import kron_trace as kt
from benchmarks.calibration.draws import between, gaussian, pick, spin_chain
from benchmarks.calibration.trials import Trial, family

_PURE_SITES, _MIXED_SITES = 11, 7


def _evolved(rng):
    """A chain after some steps of real or imaginary time, under one random or XXZ coupling."""
    kind = pick(rng, "XXZ", "XXZ", "random")
    delta, swap = rng.uniform(-0.5, 2), np.eye(4)[[0, 2, 1, 3]]
    coupling = 2 * swap + (delta - 1) * np.diag([1, -1, -1, 1])
    if kind == "random":
        coupling = gaussian(rng, (4, 4), True)
    energies, basis = np.linalg.eigh((coupling + coupling.conj().T) / 2)
    step, count = pick(rng, (0.15, between(rng, 3, 60)), (0.1j, between(rng, 1, 8)))
    gate = (basis * np.exp(-step * energies)) @ basis.conj().T
    vector = np.zeros(2**_PURE_SITES)
    vector[2**_PURE_SITES // 3] = 1
    for site in [*range(0, _PURE_SITES - 1, 2), *range(1, _PURE_SITES - 1, 2)] * count:
        vector = gate @ vector.reshape(2**site, 4, -1)
        vector /= np.linalg.norm(vector)
    return f"{kind} after {count} steps of {step}", vector.ravel()


def _random_chain(rng):
    bond, ratio = between(rng, 3, 16), rng.uniform(0.3, 1)
    vector = np.ones((1, bond))
    for _ in range(_PURE_SITES):
        core = gaussian(rng, (bond, 2, bond), True) * ratio ** np.arange(bond)
        vector = np.tensordot(vector, core, 1).reshape(-1, bond)
    return f"bond {bond} falling by {ratio:.2f}", vector[:, 0] / np.linalg.norm(vector[:, 0])


def _pure(rng):
    """A name, the state, and a tensor with an axis for each site and one that purifies it."""
    name, vector = pick(rng, _evolved, _evolved, _random_chain)(rng)
    if rng.random() < 0.25:
        weight = between(rng, 1e-4, 0.3)
        name, vector = f"{name}, and {weight:.1g} of another", vector.astype(complex)
        vector += weight**0.5 * pick(rng, _evolved, _random_chain)(rng)[1]
    dims = [2] * _PURE_SITES
    return name, kt.MPS.from_dense(vector, dims), vector.reshape(*dims, 1)


def _thermal(rng):
    """The same for a Gibbs state, as a purification, an MPO or a lazy product."""
    (name, hamiltonian), dims = spin_chain(rng, _MIXED_SITES), [2] * _MIXED_SITES
    energies, basis = np.linalg.eigh(hamiltonian.to_dense())
    beta = between(rng, 0.3, 10) * _MIXED_SITES / np.ptp(energies) * 2
    root = (basis * np.exp(-beta / 2 * (energies - energies[0]))) @ basis.conj().T
    pairs = np.arange(2 * _MIXED_SITES).reshape(2, -1).T.ravel()

    def chain(matrix, sizes):
        return kt.MPS.from_dense(matrix.reshape(dims * 2).transpose(pairs).ravel(), sizes)

    def mpo(matrix):
        cores = chain(matrix, [4] * _MIXED_SITES).cores
        return kt.MPO([core.reshape(len(core), 2, 2, -1) for core in cores])

    form = pick(rng, "purification", "MPO", "product")
    if form == "purification":
        state = kt.partial_trace(chain(root, dims * 2), over=range(1, 2 * _MIXED_SITES, 2))
    else:
        state = mpo(root @ root) if form == "MPO" else mpo(root) @ mpo(root)
    return f"{name} at beta {beta:.2g}, {form}", state, root.reshape(*dims, -1)


def _problem(rng):
    """A name, a state, two sets of sites, and their density matrix plain and transposed."""
    name, state, tensor = pick(rng, _pure, _pure, _thermal)(rng)
    count = tensor.ndim - 1
    size = min(pick(rng, 6, 7, 8), count)
    start = rng.integers(count - size + 1)
    layout = pick(rng, "interval", "gap", "any")
    sites = np.arange(start, start + size)
    if layout == "gap":
        sites[size // 2 :] += rng.integers(count - sites[-1])
    elif layout == "any":
        sites = np.sort(rng.choice(count, size, replace=False))
    second = np.arange(size) >= size // 2
    second = np.roll(second, rng.integers(size)) if rng.random() < 0.3 else second
    second = rng.permutation(second) if rng.random() < 0.15 else second
    rest = [axis for axis in range(tensor.ndim) if axis not in sites]
    rho = transposed = np.tensordot(tensor, tensor.conj(), (rest, rest)) / np.vdot(tensor, tensor)
    for axis in np.flatnonzero(second):
        transposed = transposed.swapaxes(axis, axis + size)
    a, b = sites[~second].tolist(), sites[second].tolist()
    return f"{name}, {a} and {b}", state, a, b, *(x.reshape(2**size, -1) for x in (rho, transposed))


def _starved(function, *arguments, bond):
    return partial(function, *arguments, method="compress", max_bond=bond, rtol=1e-9)


@family(cases=120)
def starved_moments(rng):
    name, state, a, b, _, transposed = _problem(rng)
    order, bond = pick(rng, 2, 2, 3, 3, 4, 5), between(rng, 5, 32)
    truth = np.sum(np.linalg.eigvalsh(transposed) ** order)
    run = _starved(kt.moment, state, order, a + b, b, bond=bond)
    return Trial(f"{name}, order {order}, bond {bond}", run, float(truth))


@family(cases=60)
def starved_sectors(rng):
    name, state, a, b, rho, _ = _problem(rng)
    order, bond = pick(rng, 2, 4, 2, 3), between(rng, 5, 32)
    totals = np.bitwise_count(np.arange(len(rho)))
    truth = np.bincount(totals, np.linalg.matrix_power(rho, order).diagonal().real).clip(0)
    sectors = _starved(kt.charge_moments, state, order, a + b, bond=bond)
    description = f"{name}, order {order}, bond {bond}"
    return Trial(description, lambda **run: list(sectors(**run).values()), truth.tolist())


@family(cases=120)
def starved_negativity(rng):
    name, state, a, b, _, transposed = _problem(rng)
    values, bond = np.linalg.eigvalsh(transposed), between(rng, 4, 12)
    truth = math.log1p(-2 * values[values < -1e-15].sum())
    return Trial(f"{name}, bond {bond}", _starved(kt.log_negativity, state, a, b, bond=bond), truth)

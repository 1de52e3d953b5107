"""Families of deep products whose traces are known: random ones, and physical ones."""

import functools
import math

import numpy as np
import scipy.linalg

import kron_trace as kt
from kron_trace import models


def free_fermion_moment(energies, power):
    """`tr H^power / 2^n` for `H = Σ ±energies[i]`, from the series of `Π cosh(energy × t)`."""
    series = np.eye(1, power + 1)[0]
    for energy in energies:
        cosh = [energy**k / math.factorial(k) * (k % 2 == 0) for k in range(power + 1)]
        series = np.convolve(series, cosh)[: power + 1]
    return series[power] * math.factorial(power)


def ising_power_trace(sites, power):
    energies = np.linalg.svd(np.eye(sites) + np.eye(sites, k=1), compute_uv=False)
    return 2.0**sites * free_fermion_moment(energies, power)


def xx_energies(sites):
    return np.cos(np.pi * np.arange(1, sites + 1) / (sites + 1)) / 2


def _normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def _dims(rng):
    dims = [2] * rng.integers(6, 8)
    dims[rng.integers(len(dims))] = 3
    return dims


def _random_mpo(rng, dims, strength):
    """The identity, plus a random MPO of this strength on each bond."""
    bonds = [1, *rng.integers(2, 5, len(dims) - 1), 1]
    cores = [strength * _normal(rng, a, d, d, b) for a, d, b in zip(bonds, dims, bonds[1:])]
    for core in cores:
        core[0, :, :, 0] += np.eye(core.shape[1])
    return kt.MPO(cores)


def _hamiltonian(rng, sites):
    """Random couplings between neighbours and next neighbours, in random fields."""
    terms = [(f"{p}{i}", rng.normal()) for i in range(sites) for p in "XYZ"]
    terms += [(f"{p}{i} {p}{i + 1}", rng.normal()) for i in range(sites - 1) for p in "XYZ"]
    terms += [(f"Z{i} Z{i + 2}", 0.3 * rng.normal()) for i in range(sites - 2)]
    return kt.PauliSum(terms)


def _checked(factors):
    """The product with its trace, from dense matrices."""
    matrices = {factor: factor.to_dense() for factor in factors}
    matrix = functools.reduce(np.matmul, map(matrices.get, factors))
    return functools.reduce(lambda a, b: a @ b, factors), np.trace(matrix)


def near_identity(rng):
    dims, strength = _dims(rng), rng.uniform(0.02, 0.15)
    return _checked([_random_mpo(rng, dims, strength) for _ in range(rng.integers(4, 9))])


def far_from_identity(rng):
    dims, strength = _dims(rng), rng.uniform(0.3, 2)
    factors = [_random_mpo(rng, dims, strength) for _ in range(rng.integers(3, 7))]
    return _checked(factors + [factor.H for factor in factors[::-1]] * rng.integers(2))


def hamiltonian_power(rng):
    hamiltonian = _hamiltonian(rng, 8)
    shifted = hamiltonian + rng.choice([0, 3, 10]) * hamiltonian**0
    return _checked([shifted] * rng.integers(6, 25))


def gibbs_product(rng):
    """A thermal correlation function, or a moment."""
    model = models.heisenberg(8, delta=rng.uniform(-1, 2), h=rng.uniform(0, 1))
    g = kt.MPO(kt.gibbs(model, rng.uniform(0.3, 1.5), 16, cutoff=1e-4).cores)
    spin = kt.PauliSum({f"X{rng.integers(8)}": 1.0}, 8)
    half = [g] * rng.integers(2, 5)
    return _checked([spin, *half, spin, *half] if rng.integers(2) else half * 2)


def _layer(rng, sites, step, offset):
    """Gates on every second bond, as an MPO."""
    cores = [np.eye(2)[None, :, :, None]] * sites
    for site in range(offset, sites - 1, 2):
        generator = _normal(rng, 4, 4)
        gate = scipy.linalg.expm(0.5j * step * (generator + generator.conj().T))
        u, sizes, vh = np.linalg.svd(gate.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
        cores[site : site + 2] = (u * sizes).reshape(1, 2, 2, 4), vh.reshape(4, 2, 2, 1)
    return kt.MPO(cores)


def circuit(rng):
    step = rng.uniform(0.02, 0.2)
    return _checked([_layer(rng, 8, step, offset) for offset in (0, 1)] * rng.integers(3, 9))


def sums_of_products(rng):
    """A squared commutator: sums within a product, and products within those."""
    dims, strength = _dims(rng), rng.uniform(0.03, 0.15)
    a, b, c = (_random_mpo(rng, dims, strength) for _ in range(3))
    commutator = a @ b @ c - c @ b @ a
    return _checked([commutator.H, a, commutator])


def long_power(rng):
    sites, power = int(rng.integers(12, 30)), 2 * int(rng.integers(6, 12))
    return models.ising(sites) ** power, ising_power_trace(sites, power)


def hidden_identity(rng):
    """Raising operators have no trace in any power, so it all sits in a small identity."""
    sites, power, small = 12, int(rng.integers(4, 10)), 10 ** -rng.uniform(0, 2)
    up = np.array([[0.0, 1], [0, 0]])
    pairs = [(rng.normal(), {i: up, j: up}) for i in range(sites) for j in range(i)]
    operator = kt.SumOfProducts([*pairs, (small, {})], [2] * sites)
    return operator**power, 2**sites * small**power


def hidden_projector(rng):
    """One level of the XX chain, which is nothing in the Frobenius norm, is raised far up."""
    sites, power = int(rng.integers(20, 50)), 2 * int(rng.integers(6, 13))
    bulk = 2.0**sites * free_fermion_moment(xx_energies(sites), power)
    height = (bulk * 10 ** rng.uniform(-1, 3)) ** (1 / power)
    level = kt.KronProduct([np.diag([1.0, 0])] * sites)
    return (models.heisenberg(sites, delta=0) + height * level) ** power, bulk + height**power


BENIGN = [near_identity, hamiltonian_power, gibbs_product, circuit, sums_of_products, long_power]
HARD = [far_from_identity, hidden_identity, hidden_projector]


def starved_runs(family, seeds, confidence=0.95):
    """For each seed: whether it is reliable, and its half-width over its true error."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        operator, truth = family(rng)
        bond = int(rng.choice([4, 6, 8, 12, 16, 24]))
        estimate = kt.trace(
            operator, method="compress", max_bond=bond, rtol=1e-13, seed=seed, confidence=confidence
        )
        half = (estimate.interval[1] - estimate.interval[0]).real / 2
        error = max(abs(estimate.value - truth) - 1e-13 * abs(truth), 0)  # the truth's own rounding
        yield estimate.reliable, half / error if error else math.inf

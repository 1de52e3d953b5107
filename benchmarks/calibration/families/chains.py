"""Operators on chains of sites, with Kronecker and MPS probes."""

from functools import partial, reduce

import numpy as np

import kron_trace as kt
from benchmarks.calibration.draws import between, gaussian, kron, pick, spin_chain
from benchmarks.calibration.trials import Trial, family

_KRONECKER = [
    f"{field}-{law}"
    for field in ("real", "complex")
    for law in ("rademacher", "gaussian", "sphere")
]


def _matrix(rng):
    """A name, the site dimensions, a matrix, and whether it is positive semidefinite."""
    kind = pick(rng, "power", "Gibbs", "product", "rank one", "non-Hermitian")
    if kind in ("power", "Gibbs"):
        sites = between(rng, 3, 6)
        name, hamiltonian = spin_chain(rng, sites)
        energies, states = np.linalg.eigh(hamiltonian.to_dense())
        beta, power = between(rng, 0.1, 3) * sites / np.ptp(energies), pick(rng, 1, 2, 3, 4)
        values = np.exp(-beta * energies) if kind == "Gibbs" else energies**power
        matrix = (states * values) @ states.conj().T
        return f"{kind} of {name}", [2] * sites, matrix, kind == "Gibbs" or power % 2 == 0
    dims = [pick(rng, 2, 2, 3) for _ in range(between(rng, 2, 5))]
    if kind == "rank one":
        vector = gaussian(rng, np.prod(dims), True) + between(rng, 0.1, 10)
        return kind, dims, np.outer(vector, vector.conj()), True
    size = between(rng, 0.1, 3)
    roots = [np.eye(d) + size * gaussian(rng, (d, d), kind != "product") for d in dims]
    factors = [root @ root.T for root in roots] if kind == "product" else roots
    return kind, dims, kron(factors), kind == "product"


def _oracle(matrix, dims, psd):
    def matvec(factors):
        return matrix @ reduce(np.multiply.outer, factors).ravel()

    def quadratic(factors):
        vector = reduce(np.multiply.outer, factors).ravel()
        return np.vdot(vector, matrix @ vector)

    return kt.Oracle(matvec, dims, quadratic=quadratic, psd=psd)


def _options(rng, most):
    options = {"method": pick(rng, "hutchinson", "hutchinson", "median-of-means")}
    if rng.random() < 0.3:
        return options | {"queries": most, "rtol": between(rng, 0.1, 0.5)}
    return options | {"queries": between(rng, 30, most)}


@family(cases=250)
def known_variance(rng):
    name, dims, matrix, _ = _matrix(rng)
    options = _options(rng, 1500) | {"probes": pick(rng, *_KRONECKER, "aligned", "mps-2", "dense")}
    run = partial(kt.trace, kt.as_operator(matrix, dims), **options)
    return Trial(f"{name}, {dims}, {options}", run, np.trace(matrix))


@family(cases=250)
def kronecker_oracles(rng):
    name, dims, matrix, psd = _matrix(rng)
    options = _options(rng, 600) | {"probes": pick(rng, *_KRONECKER)}
    run = partial(kt.trace, _oracle(matrix, dims, psd and pick(rng, False, True)), **options)
    return Trial(f"{name}, {dims}, {options}", run, np.trace(matrix))


@family(cases=200)
def long_products(rng):
    """Each site adds to the log of a sample, so the tails run from light to hopeless."""
    sites, is_complex = between(rng, 6, 60), pick(rng, False, True)
    roots = np.eye(2) + between(rng, 0.1, 1.5) / sites**0.5 * gaussian(
        rng, (sites, 2, 2), is_complex
    )
    factors = roots @ roots.conj().mT

    def quadratic(vectors):
        x = np.array(vectors)
        return np.einsum("si,sij,sj->s", x.conj(), factors, x).prod()

    oracle = kt.Oracle(quadratic=quadratic, dims=[2] * sites, hermitian=True)
    operator = pick(rng, oracle, kt.KronProduct(list(factors)))
    options = _options(rng, 400) | {"probes": pick(rng, *_KRONECKER)}
    truth = np.trace(factors, axis1=1, axis2=2).prod()
    return Trial(f"{operator!r}, {options}", partial(kt.trace, operator, **options), truth)


@family(cases=120)
def kronecker_sketches(rng):
    (name, hamiltonian), method = spin_chain(rng, 8), pick(rng, "xnystrace", "na-hutch++")
    energies, states = np.linalg.eigh(hamiltonian.to_dense())
    weights = np.exp(-between(rng, 1, 50) * (energies - energies[0]) / np.ptp(energies))
    operator = kt.as_operator((states * weights) @ states.conj().T, hamiltonian.dims)
    options = {"method": method, "probes": pick(rng, *_KRONECKER, "mps-2")}
    if method == "xnystrace":
        options |= {"queries": between(rng, 40, 140)}
    else:
        options |= {"queries": between(rng, 70, 200), "split": (0.1, 0.3, 0.6)}
    return Trial(
        f"Gibbs of {name}, {options}", partial(kt.trace, operator, **options), sum(weights)
    )

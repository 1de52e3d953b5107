"""Moments, entropies and charge sectors of states, from nearly a product to random."""

import math
from functools import partial

import numpy as np

import kron_trace as kt
from benchmarks.calibration.draws import between, gaussian, kron, pick, spin_chain
from benchmarks.calibration.trials import Trial, family


def _state(rng):
    """A name, and a normalised state with an axis for each site."""
    kind = pick(rng, "quench", "ground state", "perturbed product", "rare branch")
    if kind in ("quench", "ground state"):
        sites = pick(rng, 6, 7)
        name, hamiltonian = spin_chain(rng, sites)
        energies, states = np.linalg.eigh(hamiltonian.to_dense())
        start, time = pick(rng, 2**sites // 3, rng.integers(2**sites)), between(rng, 0.02, 2)
        evolved = states @ (np.exp(-1j * time * energies) * states[start].conj())
        vector = evolved if kind == "quench" else states[:, 0]
        return f"{kind} of {name}", vector.reshape([2] * sites)
    dims = [pick(rng, 2, 2, 3) for _ in range(pick(rng, 5, 6))]
    if kind == "rare branch":  # sampling from the state seldom leaves its first basis vector
        vector, other = np.eye(math.prod(dims))[[0, -1]]
    else:
        vector = kron([gaussian(rng, d, True) for d in dims]).ravel()
        other = gaussian(rng, len(vector), True)
    weight = between(rng, 1e-4, 3)
    vector = vector / np.linalg.norm(vector) + weight**0.5 * other / np.linalg.norm(other)
    return f"{kind} of weight {weight:.2g}", (vector / np.linalg.norm(vector)).reshape(dims)


def _problem(rng):
    """A name, the state as an MPS, a region, and its density matrix with two axes for each site."""
    name, state = _state(rng)
    sites = sorted(rng.choice(state.ndim, pick(rng, 2, 3, 4), replace=False).tolist())
    rest = [site for site in range(state.ndim) if site not in sites]
    rho = np.tensordot(state, state.conj(), (rest, rest))
    return f"{name}, sites {sites}", kt.MPS.from_dense(state.ravel(), state.shape), sites, rho


def _power(rho, order, transposed=False):
    """The diagonal of a power of ρ, with its last site transposed if asked."""
    rho = rho.swapaxes(rho.ndim // 2 - 1, -1) if transposed else rho
    return np.linalg.matrix_power(rho.reshape(math.isqrt(rho.size), -1), order).diagonal().real


def _moment_trial(rng, orders, **options):
    name, state, sites, rho = _problem(rng)
    quantity, order = pick(rng, "entropy", "moment", "transposed", "ppt"), pick(rng, *orders)
    description = f"{name}, {quantity}, order {order}, {options}"
    if quantity == "ppt":
        test = partial(kt.ppt_test, state, sites, sites[-1:], **options)
        margin = _power(rho, 2, True).sum() ** 2 - _power(rho, 3, True).sum()
        return Trial(description, lambda **run: test(**run).margin, margin)
    moment = _power(rho, order, quantity == "transposed").sum()
    if quantity == "entropy" and moment < 1 - 1e-10:  # nearer to 1, rounding decides the truth
        run = partial(kt.renyi_entropy, state, order, sites, **options)
        return Trial(description, run, math.log(moment) / (1 - order))
    swapped = sites[-1:] if quantity == "transposed" else ()
    return Trial(description, partial(kt.moment, state, order, sites, swapped, **options), moment)


@family(cases=300)
def born(rng):
    stopping = {"atol": between(rng, 0.01, 0.1)} if rng.random() < 0.3 else {}
    queries = between(rng, 100, 6000)
    return _moment_trial(rng, (2, 2, 3, 4, 6), method="born", queries=queries, **stopping)


@family(cases=150)
def charge_sectors(rng):
    name, state, sites, rho = _problem(rng)
    order, queries = pick(rng, 1, 2, 3), between(rng, 100, 4000)
    totals = np.indices(rho.shape[: len(sites)]).sum(0).ravel()
    sectors = partial(kt.charge_moments, state, order, sites, method="born", queries=queries)
    truth = np.bincount(totals, _power(rho, order)).clip(0).tolist()
    description = f"{name}, order {order}, {queries} queries"
    return Trial(description, lambda **run: list(sectors(**run).values()), truth)


@family(cases=120)
def cyclic(rng):
    probes = pick(rng, "complex-sphere", "complex-rademacher", "real-sphere", "real-rademacher")
    queries = between(rng, 500, 1500)
    return _moment_trial(rng, (2, 2, 3), method="kronecker", probes=probes, queries=queries)

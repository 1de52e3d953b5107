"""Operators that are themselves inexact: functions of a matrix, and truncated Gibbs MPOs."""

from functools import partial

import numpy as np
import scipy.sparse
import scipy.special

import kron_trace as kt
from benchmarks.calibration.draws import between, pick, spin_chain
from benchmarks.calibration.trials import Trial, family

_LETTERS = {"X": [[0, 1], [1, 0]], "Z": [[1, 0], [0, -1]], "0": [[1, 0], [0, 0]]}


def _spectrum(rng, size):
    """A name and eigenvalues between 0 and 1."""
    name = pick(rng, "flat", "bell", "graded", "gapped", "outliers")
    values = {
        "flat": rng.uniform(size=size),
        "bell": rng.normal(size=size),
        "graded": between(rng, 10.0, 1e4) ** rng.uniform(size=size),
        "gapped": rng.uniform(size=size) + between(rng, 0.05, 2) * rng.integers(2, size=size),
        "outliers": np.r_[rng.uniform(size=size - 4), rng.normal(size=4) * 5],
    }[name]
    return name, (values - values.min()) / np.ptp(values)


def _function(rng, values):
    """A name and a function, whose feature lies in the bulk or among the last few eigenvalues."""
    centre = np.quantile(values, pick(rng, rng.uniform(), between(rng, 1e-3, 0.05), 0.998))
    width = between(rng, 1e-3, 0.3)
    name, function = pick(
        rng,
        ("sign", lambda x: np.sign(x - centre - 1e-9)),
        ("Fermi", lambda x: scipy.special.expit((centre - x) / width)),
        ("window", lambda x: 1.0 * (abs(x - centre) < width)),
        ("peak", lambda x: 1 + 30 * np.exp(-(((x - centre) / width) ** 2))),
        ("ramp", lambda x: np.maximum(centre - x, 0)),
        ("exp", lambda x: np.exp(-x / width)),
        ("log", lambda x: np.log(x + width / 10)),
        ("resolvent", lambda x: 1 / (x - centre + 1j * width)),
        ("wave", lambda x: np.cos(x / (width + 0.02))),
    )
    return f"{name} at {centre:.3g} of width {width:.2g}", function


def _weakly_mixed(rng, values):
    """Pairs of levels, turned slightly. Probes then vary little, so Lanczos's error shows."""
    angles = between(rng, 1e-4, 0.5) * rng.normal(size=len(values) // 2)
    cos, sin = np.cos(angles), np.sin(angles)
    blocks = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)
    turn = scipy.sparse.bsr_array((blocks, np.arange(len(angles)), np.arange(len(angles) + 1)))
    return scipy.sparse.csr_array(turn @ scipy.sparse.diags_array(values) @ turn.T)


@family(cases=50)
def matrix_functions(rng):
    shape, values = _spectrum(rng, 2 * between(rng, 1050, 1500))
    name, function = _function(rng, values)
    rtol, method = pick(rng, None, 1e-4, 1e-2, 0.1), pick(rng, "hutchinson", "hutchinson", "xtrace")
    operator = kt.matrix_function(_weakly_mixed(rng, values), function, rtol=rtol, max_steps=65)
    run = partial(kt.trace, operator, method=method, probes="dense", queries=32, workers=1)
    return Trial(f"{name}, {shape} spectrum, rtol {rtol}, {method}", run, function(values).sum())


def _quantities(rng, sites):
    """Functions from a density operator to an estimate."""
    region = sorted(rng.choice(sites, between(rng, 2, 4), replace=False).tolist())
    factors = [_LETTERS[pick(rng, *_LETTERS)] if i in region else np.eye(2) for i in range(sites)]
    observable, power = kt.KronProduct(factors), pick(rng, 1, 1, 2, 3)
    order = pick(rng, 0.5, 1, 2, 3)
    return [
        lambda g: kt.trace(g**power),
        lambda g: kt.trace(observable @ g),
        lambda g: kt.trace(kt.partial_transpose(g, region) @ g),
        lambda g: kt.renyi_entropy(g, order, region),
        lambda g: kt.charge_moments(g, 2, region)[1],
        lambda g: kt.ppt_test(g, region, region[:1]).margin,
    ]


@family(cases=60)
def truncated_gibbs(rng):
    sites, beta = between(rng, 6, 8), between(rng, 0.1, 4)
    name, hamiltonian = spin_chain(rng, sites)
    energies, vectors = np.linalg.eigh(hamiltonian.to_dense())
    beta *= sites**0.5 / energies.std()  # so that it counts in units of the coupling
    exact = kt.as_operator((vectors * np.exp(-beta * energies)) @ vectors.conj().T, (2,) * sites)
    bond, cutoff = between(rng, 4, 32), between(rng, 1e-8, 1e-3)
    gibbs, quantities = kt.gibbs(hamiltonian, beta, bond, cutoff=cutoff), _quantities(rng, sites)
    # Nothing here is random or depends on the confidence, so one run serves for all.
    estimates = [quantity(gibbs) for quantity in quantities]
    return Trial(
        f"{name}, {sites} sites, beta = {beta:.2g}, bond {bond}, cutoff {cutoff:.1g}",
        lambda **_: estimates,
        [quantity(exact).value for quantity in quantities],
    )

"""Matrices behind a LinearOperator, with dense probes."""

from functools import partial

import numpy as np
import scipy.sparse.linalg

import kron_trace as kt
from benchmarks.calibration.draws import between, gaussian, pick
from benchmarks.calibration.trials import Trial, family

_QUERIES_FOR_A_SAMPLE = {"hutch++": 3, "na-hutch++": 4, "subspace": 2, "xtrace": 2, "xnystrace": 1}


def _spectrum(rng, size, rank):
    index = np.arange(1.0, size + 1)
    spectra = {
        "power law": index ** -between(rng, 0.3, 4),
        "exponential": rng.uniform(0.5, 0.97) ** index,
        "projector": 1.0 * (index <= rank),
        "step": np.where(index <= rank, 1, between(rng, 1e-6, 0.1)),
        "spike": np.where(index <= pick(rng, 1, 2), 1, between(rng, 1e-8, 1e-2)),
    }
    name = pick(rng, *spectra)
    return name, spectra[name]


def _matrix(rng, size, rank, psd):
    """A name and a matrix. Half of the spectra have a feature near `rank`."""
    is_complex = rng.random() < 0.3
    if rng.random() < 0.3:  # a few large entries make the samples all but discrete
        block, matrix = pick(rng, 2, 3, 4, 5, 6), np.eye(size) * (1 + 0j if is_complex else 1)
        noise = gaussian(rng, (size, size), is_complex) * between(rng, 1e-6, 1e-2)
        matrix += noise + noise.conj().T
        matrix[:block, :block] += between(rng, 1, 100)
        return f"identity with a block of {block}", matrix
    name, values = _spectrum(rng, size, rank)
    if not psd and pick(rng, False, True):
        name, values = f"indefinite {name}", values * rng.choice([-1, 1], size)
    # A basis that mixes only some coordinates is the harder one for signs as probes.
    mixed, basis = pick(rng, size, size, 4), np.eye(size, dtype=complex if is_complex else float)
    basis[:mixed, :mixed] = np.linalg.qr(gaussian(rng, (mixed, mixed), is_complex))[0]
    matrix = (basis * values) @ basis.conj().T
    if not psd and rng.random() < 0.3:
        name, matrix = f"non-normal {name}", matrix + np.roll(matrix, 1, axis=0) / 2
    return f"{name}, {mixed} mixed", matrix


def _trial(name, matrix, **options):
    run = partial(kt.trace, scipy.sparse.linalg.aslinearoperator(matrix), **options)
    return Trial(f"{name}, {matrix.dtype}, {options}", run, np.trace(matrix))


@family(cases=400)
def dense_probes(rng):
    name, matrix = _matrix(rng, between(rng, 30, 150), between(rng, 1, 20), psd=False)
    method = pick(rng, "hutchinson", "hutchinson", "median-of-means")
    return _trial(name, matrix, method=method, probes="dense", queries=between(rng, 6, 300))


@family(cases=250)
def dense_probes_to_a_tolerance(rng):
    name, matrix = _matrix(rng, between(rng, 100, 200), between(rng, 1, 20), psd=True)
    method = pick(rng, "hutchinson", "hutchinson", "hutch++", "xtrace", "xnystrace")
    queries, rtol = 1000 if method == "hutchinson" else 96, between(rng, 0.02, 0.5)
    return _trial(name, matrix, method=method, probes="dense", queries=queries, rtol=rtol)


@family(cases=350)
def low_rank(rng):
    method, samples = pick(rng, *_QUERIES_FOR_A_SAMPLE, "xtrace"), between(rng, 8, 45)
    queries = samples * _QUERIES_FOR_A_SAMPLE[method]
    rank = samples + pick(rng, -2, -1, 0, 0, 1, 2, 5)
    name, matrix = _matrix(rng, queries + between(rng, 20, 100), rank, method == "xnystrace")
    return _trial(name, matrix, method=method, queries=queries)

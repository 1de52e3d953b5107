"""States in each form that a user may hold, and their dense reduced states."""

import math

import numpy as np

import kron_trace as kt
from tests import reference as ref


def density(cores):
    """Of an MPS, normalised."""
    vector = ref.dense_state(cores)
    return np.outer(vector, vector.conj()) / np.vdot(vector, vector)


def reduced(matrix, dims, sites, transposed=()):
    """The normalised state of some sites, with some of those transposed."""
    sites = sorted(sites)
    sizes, rho = [dims[site] for site in sites], ref.traced(matrix, dims, sites)
    tensor = rho.reshape(sizes * 2)
    for axis in map(sites.index, transposed):
        tensor = tensor.swapaxes(axis, axis + len(sites))
    return tensor.reshape(math.prod(sizes), -1) / np.trace(rho)


def log_negativity(matrix, dims, a, b):
    return np.log(abs(np.linalg.eigvalsh(reduced(matrix, dims, [*a, *b], b))).sum())


def decaying(rng, dims, bond, ratio, legs=1):
    """Random complex cores, whose bond states fall in weight as a physical state's do."""
    return [core * ratio ** np.arange(core.shape[-1]) for core in ref.chain(rng, dims, bond, legs)]


def squared(cores):
    """`A A^H` of an MPO's cores, as one MPO."""
    pairs = [np.einsum("lxzr,myzs->lmxyrs", core, core.conj()) for core in cores]
    return kt.MPO([x.reshape(len(x) ** 2, *x.shape[2:4], -1) for x in pairs])


def purification(cores):
    """`A A^H` of an MPO's cores, as an MPS with an ancilla after each site."""
    split = []
    for core in cores:
        left, d, _, right = core.shape
        split += [np.eye(left * d).reshape(left, d, -1), core.reshape(left * d, d, right)]
    return kt.partial_trace(kt.MPS(split), over=range(1, len(split), 2))


def covers(estimate, truth, slack=1e-12):
    """But for the rounding of the dense reference."""
    return estimate.interval[0] - slack <= truth <= estimate.interval[1] + slack

"""The orthonormal basis of one site's matrices in which every fourth moment is diagonal."""

import functools

import numpy as np

from kron_trace._probes.probes import FourthMoment
from kron_trace._support.types import Array, Dims


def classes(d: int) -> Array:
    """The class of each basis matrix: identity, diagonal, symmetric, antisymmetric."""
    return np.repeat(np.arange(4), [1, d - 1, *[d * (d - 1) // 2] * 2])


def coefficients(matrices: Array, unitary: Array | None = None) -> Array:
    """The coefficients `(d², ...)` of matrices `(d, d, ...)`, after turning them by `unitary`."""
    d = len(matrices)
    if unitary is not None:
        matrices = np.tensordot(unitary.conj(), np.tensordot(unitary, matrices, (0, 1)), (0, 1))
    flat = matrices.reshape(d, d, -1)
    result = transform(d) @ flat.reshape(d * d, -1) if d <= 4 else _by_indexing(flat)
    return np.asarray(result.reshape(d * d, *matrices.shape[2:]))


@functools.cache
def transform(d: int) -> Array:
    """`coefficients` as an orthogonal matrix."""
    return _by_indexing(np.eye(d * d).reshape(d, d, -1))


def _by_indexing(matrices: Array) -> Array:
    d = len(matrices)
    diagonal, (a, b) = matrices[np.arange(d), np.arange(d)], np.triu_indices(d, 1)
    # Helmert's contrasts, from differences so that a constant diagonal gives exact zeros.
    offset, j = diagonal - diagonal[0], np.arange(1, d)[:, None]
    contrasts = (np.cumsum(offset, 0)[:-1] - j * offset[1:]) / np.sqrt(j * (j + 1))
    upper, lower = matrices[a, b] * 0.5**0.5, matrices[b, a] * 0.5**0.5
    return np.vstack([diagonal.sum(0) / d**0.5, contrasts, upper + lower, upper - lower])


def site_metrics(moment: FourthMoment, dims: Dims) -> list[Array]:
    """Of Kronecker probes: a site's `E|x^H B x|²` is the squared norm of `metric @ B.ravel()`."""

    def metric(site: int) -> Array:
        d, unitary = dims[site], moment.bases[site] if moment.bases else None
        rows = coefficients(np.eye(d * d).reshape(d, d, -1), unitary)
        return np.asarray(np.sqrt(moment.weights[site][classes(d), 0]) * rows)

    if moment.bases:
        return [metric(site) for site in range(len(dims))]
    alike = {d: metric(dims.index(d)) for d in set(dims)}
    return [alike[d] for d in dims]

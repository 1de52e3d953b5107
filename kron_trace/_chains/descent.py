"""A few sweeps of one-site DMRG on a batch of MPS with a small bond.

The batch has an array `(state, left, site, right)` for each site. Operators are lists of cores
`(left, row, column, right)`, and environments are `(state, bra, operator, ket)`.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from kron_trace._support.types import Array

_SWEEPS = 4
_KRYLOV = 5  # few vectors keep a state within its own phase
_TINY = 1e-300


def _extended(env: Array, ket: Array, core: Array) -> Array:
    count, left, d, right = ket.shape
    half = env.reshape(count, -1, left) @ ket.reshape(count, left, -1)
    half = core.transpose(1, 3, 0, 2).reshape(-1, len(core) * d) @ half.reshape(
        count, left, -1, right
    )
    full = ket.reshape(count, -1, right).conj().mT @ half.reshape(count, left * d, -1)
    return np.asarray(full).reshape(count, right, -1, right)


def log_means(kets: Sequence[Array], cores: Sequence[Array]) -> Array:
    """`log |<ψ|A|ψ>|` for each state."""
    env, logs = np.ones((len(kets[0]), 1, 1, 1)), np.zeros(len(kets[0]))
    for ket, core in zip(kets, cores):
        env = _extended(env, ket, core)
        sizes = abs(env).max((1, 2, 3), keepdims=True) + _TINY
        env, logs = env / sizes, logs + np.log(sizes.ravel())
    return logs


def marginals(kets: Sequence[Array], blocks: Sequence[slice]) -> Iterator[Array]:
    """`(state, row, column)`: each block's reduced state, where the kets are right-canonical."""
    count = len(kets[0])
    carry: Array = np.ones((count, 1, 1))
    for block in blocks:
        left = carry.shape[1]
        for ket in kets[block]:
            carry = (carry @ ket.reshape(*ket.shape[:2], -1)).reshape(count, -1, ket.shape[3])
        centre = carry.reshape(count, left, -1, carry.shape[2]).swapaxes(1, 2)
        rows = centre.reshape(*centre.shape[:2], -1)
        yield rows @ rows.conj().mT
        carry = np.asarray(np.linalg.qr(carry, mode="r"))


def _lowered(left: Array, core: Array, right: Array, vectors: Array) -> Array:
    """The lowest Ritz vectors `(state, entry, 1)` of a site, in Krylov spaces of these."""
    (count, m), d, n, size = left.shape[:2], core.shape[1], right.shape[1], vectors.shape[1]
    half = left.mT.reshape(-1, len(core)) @ core.reshape(len(core), -1)
    full = half.reshape(count, -1, core.shape[3]) @ right.swapaxes(1, 2).reshape(count, -1, n * n)
    matrix = full.reshape(count, m, m, d, d, n, n).transpose(0, 1, 3, 5, 2, 4, 6)
    matrix = matrix.reshape(count, size, size)
    matrix = matrix - (vectors.conj().mT @ matrix @ vectors).real * np.eye(size)
    matrix /= abs(matrix).max((1, 2), keepdims=True) + _TINY
    powers = [vectors]
    for _ in range(min(_KRYLOV, size) - 1):
        powers.append(matrix @ powers[-1])
    basis = np.linalg.qr(np.concatenate(powers, 2))[0]
    return np.asarray(basis @ np.linalg.eigh(basis.conj().mT @ matrix @ basis)[1][..., :1])


def _swept(
    cores: Sequence[Array], kets: Sequence[Array], rights: Sequence[Array], moving: int
) -> tuple[list[Array], list[Array]]:
    """Left-canonical kets with the first `moving` improved, and the environment at each bond."""
    count = len(kets[0])
    lefts, swept, carry = [np.ones((count, 1, 1, 1))], [], np.ones((count, 1, 1))
    for site, (core, ket) in enumerate(zip(cores, kets)):
        vectors = (carry @ ket.reshape(*ket.shape[:2], -1)).reshape(count, -1, 1)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        if moving:
            left, right = lefts[-1][:moving], rights[-2 - site][:moving]
            vectors[:moving] = _lowered(left, core, right, vectors[:moving])
        left_bond = carry.shape[1]
        q, carry = np.linalg.qr(vectors.reshape(count, -1, ket.shape[3]))
        swept.append(q.reshape(count, left_bond, ket.shape[2], -1))
        lefts.append(_extended(lefts[-1], swept[-1], core))
    return swept, lefts


def descended(cores: list[Array], kets: list[Array], moving: int) -> tuple[list[Array], Array]:
    """Normalised right-canonical kets, the first `moving` lowered in energy, and their energies."""
    envs: list[Array] = []
    for active in (0, 0, *[moving] * _SWEEPS):  # two sweeps settle the bonds' sizes
        kets, envs = _swept(cores, kets, envs, active)
        cores = [core.swapaxes(0, 3) for core in reversed(cores)]
        kets = [ket.swapaxes(1, 3) for ket in reversed(kets)]
    return kets, envs[-1].real.ravel()

"""The ground state of the open XX chain as an MPS, and its entropies, from its fermions."""

import math

import numpy as np

_ACTIVE = 20  # modes that a bond keeps open; the others are full or empty to 1e-8


def correlations(sites):
    """`<c_i† c_j>` at half filling."""
    modes = np.linalg.eigh(np.eye(sites, k=1) + np.eye(sites, k=-1))[1][:, : sites // 2]
    return modes @ modes.T


def interval_entropy(sites, interval, order):
    """The spins of one interval have the entropy of its fermions."""
    filling = np.linalg.eigvalsh(correlations(sites)[np.ix_(interval, interval)])
    levels = np.array([filling, 1 - filling]).clip(1e-300)
    if order == 1:
        return -np.sum(levels * np.log(levels))
    if order == math.inf:
        return -np.log(levels.max(0)).sum()
    return np.log(np.sum(levels**order, 0)).sum() / (1 - order)


def _likeliest(filling, most):
    """The likeliest patterns of full modes, as (pattern, mode)."""
    patterns, weights = np.zeros((1, 0), bool), np.ones(1)
    for chance in filling:
        patterns = np.c_[np.tile(patterns, (2, 1)), np.repeat([False, True], len(patterns))]
        weights = np.r_[weights * (1 - chance), weights * chance]
        kept = np.argsort(-weights)[: min(most, np.count_nonzero(weights > 1e-14))]
        patterns, weights = patterns[kept], weights[kept]
    return patterns


def _overlaps(rotation, rows, columns):
    """Between Slater determinants: a minor of the rotation for each two patterns of like charge."""
    overlaps = np.zeros((len(rows), len(columns)))
    for charge in np.intersect1d(rows.sum(1), columns.sum(1)):
        i, j = (np.flatnonzero(side.sum(1) == charge) for side in (rows, columns))
        old, new = rows[i].nonzero()[1], columns[j].nonzero()[1]
        minors = rotation[old.reshape(len(i), 1, charge, 1), new.reshape(1, len(j), 1, charge)]
        overlaps[np.ix_(i, j)] = np.linalg.det(minors)
    return overlaps


def xx_ground_state(sites, bond):
    """Cores whose bond states fill the natural orbitals of all that lies to their left."""
    full, cores = correlations(sites), []
    orbitals, patterns = np.zeros((sites, 0)), np.zeros((1, 0), bool)
    for site in range(sites):
        orbitals = np.c_[orbitals, np.eye(sites)[site]]
        filling, rotation = np.linalg.eigh(orbitals.T @ full @ orbitals)
        order = np.argsort(-abs(filling - 0.5))
        filling, rotation = filling[order].clip(0, 1), rotation[:, order]
        frozen = max(len(filling) - min(_ACTIVE, sites - 1 - site), 0)
        filling[:frozen] = filling[:frozen].round()
        old = np.c_[np.repeat(patterns, 2, 0), np.tile([False, True], len(patterns))]
        new = _likeliest(filling, bond)
        cores.append(_overlaps(rotation, old, new).reshape(len(patterns), 2, len(new)))
        orbitals, patterns = orbitals @ rotation[:, frozen:], new[:, frozen:]
    return cores

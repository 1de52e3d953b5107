"""Product states that are local minima of a chain's free energy, from many starts at once.

The Hamiltonian is a list of cores `(left, row, column, right)` that carry their own scale. A batch
of product states has an array of density matrices `(state, row, column)` for each core.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from kron_trace._support.types import Array


class Products(NamedTuple):
    densities: list[Array]
    entropies: Array  # (core, state), for the cores that were relaxed
    energies: Array  # (state,)


def _transfers(core: Array, densities: Array) -> Array:
    """`(state, left, right)`: the core's mean in each state."""
    left, d, _, right = core.shape
    flat = core.transpose(2, 1, 0, 3).reshape(d * d, -1)
    return np.asarray(densities.reshape(-1, d * d) @ flat).reshape(-1, left, right)


def _rights(cores: Sequence[Array], densities: Sequence[Array]) -> list[Array]:
    """For each core, the mean `(state, bond, 1)` of all that lies to its right."""
    rights = [np.ones((len(densities[0]), 1, 1))]
    for core, density in zip(cores[:0:-1], densities[:0:-1]):
        rights.append(_transfers(core, density) @ rights[-1])
    return rights[::-1]


def _starts(cores: Sequence[Array], seeded: int, rng: np.random.Generator) -> list[Array]:
    """Each basis state on every core, and then seeds on one core with disorder elsewhere.

    The seeds are eigenvectors of a random sum of that core's operators. So they respect its
    conserved sectors in any basis, and a sweep grows each into the phase that it belongs to.
    """
    operators, most = cores[seeded].transpose(1, 2, 0, 3), max(core.shape[1] for core in cores)
    mix = np.tensordot(operators, rng.normal(size=operators.shape[2:]))
    seeds = np.linalg.eigh(mix + mix.conj().T)[1].T
    starts = []
    for i, core in enumerate(cores):
        d = core.shape[1]
        basis = np.eye(d)[np.arange(most) % d]
        rest = np.broadcast_to(np.eye(d) / d, (len(seeds), d, d))
        grown = seeds[:, :, None] * seeds[:, None].conj() if i == seeded else rest
        starts.append(np.concatenate([basis[:, :, None] * basis[:, None], grown]))
    return starts


def _relaxed(cores: Sequence[Array], start: Sequence[Array], beta: float, skip: int) -> Products:
    """After `skip` cores, put each in turn in the thermal state of the others' mean field."""
    left, densities, entropies = np.ones((len(start[0]), 1, 1)), list(start), []
    for i, (core, right) in enumerate(zip(cores, _rights(cores, start))):
        d = core.shape[1]
        half = (left[:, 0] @ core.reshape(len(core), -1)).reshape(len(left), d * d, -1)
        if i >= skip:
            levels, vectors = np.linalg.eigh((half @ right).reshape(-1, d, d))
            weights = np.exp(-beta * (levels - levels[:, :1]))
            weights /= weights.sum(1, keepdims=True)
            densities[i] = vectors * weights[:, None] @ vectors.conj().mT
            entropies.append(scipy.special.entr(weights).sum(1))
        left = densities[i].mT.reshape(-1, 1, d * d) @ half
    return Products(densities, np.array(entropies), left.real.ravel())


def _spliced(cores: Sequence[Array], states: Products, beta: float) -> list[Array]:
    """The batch with one more state: the best path that switches between them (Viterbi)."""
    every = np.arange(len(states.energies))
    left, entropy, parents = np.ones((len(every), 1)), np.zeros(len(every)), []
    rights = _rights(cores, states.densities)
    for core, density, gain, right in zip(cores, states.densities, states.entropies, rights):
        extended = left @ _transfers(core, density)  # (state here, state before, bond)
        parents.append(best := (entropy - beta * (extended @ right)[..., 0].real).argmax(1))
        left, entropy = extended[every, best], entropy[best] + gain
    path = [(entropy - beta * left[:, 0].real).argmax()]
    for best in parents[:0:-1]:
        path.append(best[path[-1]])
    return [np.concatenate([d, d[[state]]]) for d, state in zip(states.densities, path[::-1])]


def mean_fields(cores: Sequence[Array], beta: float, rng: np.random.Generator) -> Products:
    """Stable and metastable product states at this β, many of them alike."""
    middle, mirrored = len(cores) // 2, [core.swapaxes(0, 3) for core in reversed(cores)]
    half_grown = _relaxed(cores, _starts(cores, middle, rng), beta, middle + 1).densities
    densities, entropies, energies = _relaxed(mirrored, half_grown[::-1], beta, 0)
    states = Products(densities[::-1], entropies[::-1], energies)
    return _relaxed(cores, _spliced(cores, states, beta), beta, 0)

"""Norms of an MPO, and the parts of it that the Frobenius norm overlooks."""

import math
from collections.abc import Sequence

import numpy as np

from kron_trace._chains import algebra
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.inner import inner
from kron_trace._vectors.scaled import LOG2, Scaled


def frobenius(cores: Cores) -> Scaled:
    state = cores.batch()
    return inner(state, state)[0].sqrt()


def _entry_norms(core: Array) -> Array:
    """(left, right): a bound on the spectral norm of each matrix in a core."""
    sizes = abs(core)
    return np.asarray(np.sqrt(sizes.sum(1).max(1) * sizes.sum(2).max(1)))


def spectral_bound(cores: Cores) -> Scaled:
    """The sum over all paths through the bonds of their norms: `Σ |c|` for a Pauli sum."""
    norms = Cores([_entry_norms(core)[:, None, None] for core in cores.arrays], cores.shifts)
    return min(algebra.trace_of_product([norms]), frobenius(cores), key=Scaled.log_abs)


def _strongest_path(cores: Cores) -> tuple[float, list[Array]]:
    """The product term of largest spectral norm, and the log of that over the typical entry's."""
    scores, choices = np.zeros(1), []
    for core in cores.arrays:
        totals = scores[:, None] + np.log(np.maximum(_entry_norms(core), np.finfo(float).tiny))
        scores = totals.max(0)
        choices.append(totals.argmax(0))
    matrices, right = [], 0
    for core, choice in zip(cores.arrays[::-1], choices[::-1]):
        matrices.append(core[choice[right], :, :, right])
        right = choice[right]
    typical = float(frobenius(cores).log_abs()) - math.log(math.prod(cores.dims)) / 2
    return scores[0] + cores.exponent * LOG2 - typical, matrices[::-1]


def witnesses_of(mpos: Sequence[Cores]) -> list[list[Array]]:
    """The two product operators likeliest to carry a trace while small in the Frobenius norm.

    One is the identity. The other is a term like a projector, which later factors can amplify.
    """
    strength, path = max(map(_strongest_path, mpos), key=lambda found: found[0])
    identity = [np.eye(d) for d in mpos[0].dims]
    return [identity, path] if strength > 0 else [identity]

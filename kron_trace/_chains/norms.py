"""Norms of an MPO, and the parts of it that the Frobenius norm overlooks."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kron_trace._chains import algebra
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.inner import inner
from kron_trace._vectors.scaled import LOG2, Scaled

_MARGIN = 1e-6  # keeps a unitary, which is all spike, from standing out by rounding
_FAINT = 1e-3  # of the Frobenius norm
_FAINT_TERM = 1e-6  # of the largest term
_LARGEST_LOG = 700.0


def frobenius(cores: Cores) -> Scaled:
    state = cores.batch()
    return inner(state, state)[0].sqrt()


def has_faint_term(weights: Scaled, chains: Sequence[Cores]) -> bool:
    """Whether merging the bond states of this sum would round much of one term away.

    A later factor, such as a projector, may remove all the others.
    """
    if len(chains) == 1:
        return False
    logs = (Scaled.join([frobenius(chain) for chain in chains]) * weights).log_abs()
    return bool((logs[logs > -math.inf] < logs.max() + math.log(_FAINT_TERM)).any())


def _entry_norms(core: Array) -> Array:
    """(left, right): a bound on the spectral norm of each matrix in a core."""
    sizes = abs(core)
    return np.asarray(np.sqrt(sizes.sum(1).max(1) * sizes.sum(2).max(1)))


def spectral_bound(cores: Cores) -> Scaled:
    """The sum over all paths through the bonds of their norms: `Σ |c|` for a Pauli sum."""
    norms = Cores([_entry_norms(core)[:, None, None] for core in cores.arrays], cores.shifts)
    return min(algebra.trace_of_product([norms]), frobenius(cores), key=Scaled.log_abs)


@dataclass(frozen=True, eq=False)
class Spike:
    """The product term of an MPO with the largest spectral norm, such as a projector.

    Attributes:
        matrices: Its factor on each site, with the spectral norm 1.
        height: The log of its spectral norm.
        typical: The log of the MPO's root mean square singular value.
        weight: The log of the Frobenius norm of all that passes through its faintest bond state.
    """

    matrices: list[Array]
    height: float
    typical: float
    weight: float

    @classmethod
    def of(cls, cores: Cores) -> "Spike":
        """Found as the best path through the bonds, by dynamic programming."""
        scores, choices = np.zeros(1), []
        for core in cores.arrays:
            totals = scores[:, None] + _log(_entry_norms(core))
            scores = totals.max(0)
            choices.append(totals.argmax(0))
        states = [0]
        for choice in choices[::-1]:
            states.insert(0, int(choice[states[0]]))
        terms = [core[a, :, :, b] for core, a, b in zip(cores.arrays, states, states[1:])]
        norms = np.array([np.linalg.norm(term, 2) for term in terms])
        lefts = _state_norms(cores.arrays)
        rights = _state_norms([core.swapaxes(0, 3) for core in cores.arrays[::-1]])[::-1]
        weights = [left[s] + right[s] for left, right, s in zip(lefts, rights, states)]
        scale = cores.exponent * LOG2
        return cls(
            [term / (norm or 1) for term, norm in zip(terms, norms)],
            scale + float(_log(norms).sum()),
            scale + weights[0] - math.log(math.prod(cores.dims)) / 2,
            scale + min(weights),
        )

    @property
    def stands_out(self) -> bool:
        return self.height > self.typical + _MARGIN

    @property
    def hides(self) -> bool:
        """Whether it stands out, yet is too faint for a random sketch to come across."""
        norm = self.typical + sum(math.log(len(matrix)) for matrix in self.matrices) / 2
        return self.stands_out and self.weight < norm + math.log(_FAINT)


def _log(sizes: Array) -> Array:
    return np.asarray(np.log(np.maximum(sizes, np.finfo(float).tiny)))


def _state_norms(arrays: Sequence[Array]) -> list[Array]:
    """For each bond from the left end on, the log norm of the part before each of its states."""
    gram, logs = np.ones((1, 1)), [np.zeros(1)]
    for core in arrays:
        # Each state keeps a scale of its own, since the faint ones are what is looked for.
        sizes = logs[-1][:, None] + _log(abs(core).max((1, 2)))
        top = sizes.max(0)
        factors = np.exp(np.minimum(logs[-1][:, None] - top, _LARGEST_LOG))
        scaled = core * factors[:, None, None]
        half = (gram @ scaled.reshape(len(core), -1)).reshape(-1, core.shape[3])
        gram = scaled.reshape(half.shape).conj().T @ half
        norms = np.sqrt(abs(gram.diagonal()))
        gram = gram / np.outer(*[np.where(norms > 0, norms, 1)] * 2)
        logs.append(top + _log(norms))
    return logs


def spike_trace(counts: Sequence[tuple[Spike, int]]) -> Scaled:
    """About what the spikes add to the trace of a product that has each so many times."""
    strong = [(spike, count) for spike, count in counts if spike.stands_out]
    # A factor's other terms act on the spike's states too, with their typical size.
    log = sum(
        count * (np.logaddexp(spike.height, spike.typical) if spike.stands_out else spike.typical)
        for spike, count in counts
    )
    powers = ([np.linalg.matrix_power(m, count) for m in spike.matrices] for spike, count in strong)
    traces = [np.trace(functools.reduce(np.matmul, site)) for site in zip(*powers)]
    return abs(Scaled.of(np.array(traces)).prod()) * Scaled.from_log(log)


def witnesses_of(spikes: Sequence[Spike]) -> list[list[Array]]:
    """The two product operators likeliest to carry a trace while small in the Frobenius norm.

    One is the identity. The other is a term like a projector, which later factors can amplify.
    """
    spike = max(spikes, key=lambda each: each.height - each.typical)
    identity = [np.eye(len(matrix)) for matrix in spike.matrices]
    return [identity, spike.matrices] if spike.stands_out else [identity]

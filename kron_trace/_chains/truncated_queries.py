"""Products and forms of a word of MPOs with a batch of states, through MPSs of one bond."""

from __future__ import annotations

from collections import Counter

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.projection import RandomSketch, projected_response, sweep_cost
from kron_trace._chains.queries import chain_product
from kron_trace._chains.words import Word, WordSum, leaves
from kron_trace._support import costs
from kron_trace._support.types import Dims
from kron_trace._vectors.batches import ChainBatch, combine
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.inner import inner
from kron_trace._vectors.scaled import Scaled


class Truncator:
    """Applies words one factor at a time. `error` adds up the relative norms that it drops."""

    def __init__(self, dims: Dims, bond: int, rng: np.random.Generator) -> None:
        self._bond, self._identity = bond, algebra.identity(dims)
        self._sketch = RandomSketch.drawn(rng, [(d, 1) for d in dims], bond)
        self.error = 0.0

    def _times(self, cores: Cores, batch: ChainBatch) -> ChainBatch:
        if cores.bond * batch.bond <= self._bond:
            return chain_product(cores, batch)
        result, errors = projected_response(cores, batch, self._sketch)
        self.error += float(errors.max())
        return result

    def response(self, word: Word, batch: ChainBatch) -> ChainBatch:
        """`word @ batch[j]` for each j."""
        for factor in reversed(word):
            if isinstance(factor, Cores):
                batch = self._times(factor, batch)
                continue
            batch = combine(factor.weights, [self.response(w, batch) for w in factor.words]).chain()
            if batch.bond > self._bond:
                batch = self._times(self._identity, batch)
        return batch

    def form(self, operator: WordSum, left: ChainBatch, right: ChainBatch) -> Scaled:
        """`left[j]^H A right[j]`. The bra takes half of each word's factors, and the ket half."""
        total = Scaled.of(0.0)
        for i, (word, adjoint) in enumerate(zip(operator.words, operator.adjoint.words)):
            half = len(word) // 2
            bra = self.response(adjoint[len(word) - half :], left)
            total += inner(bra, self.response(word[half:], right)) * operator.weights[i]
        return total


def response_cost(word: Word, dims: Dims, bond: int, batch: int) -> float:
    """The cost of `Truncator.response` for each of a batch of complex vectors."""
    sites, total = [(d, 1) for d in dims], 0.0
    for factor, times in Counter(word).items():
        width = factor.bond if isinstance(factor, Cores) else len(factor.words)
        sweep = sweep_cost(sites, width, bond, bond, True) + len(dims) * costs.SKETCH_SITE / batch
        inside = [] if isinstance(factor, Cores) else factor.words
        total += times * (2 * sweep + sum(response_cost(w, dims, bond, batch) for w in inside))
    return total


def response_bytes(word: Word, dims: Dims, bond: int) -> float:
    """What one complex vector holds: an environment for each site, and the chains on both sides."""
    widest = max(cores.bond for cores in leaves(word))
    return 16 * bond**2 * (widest * (len(dims) + 3 * max(dims)) + 4 * sum(dims))

"""Products and sums of MPOs as an expression, and the plan by which one is compressed.

A word is a tuple of factors, to be multiplied. A factor is an MPO or a sum of words. Factors are
compared by identity, so the repeats in a power share their work.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.gauges import regauged, safely_reduced
from kron_trace._chains.norms import Spike, has_faint_term, witnesses_of
from kron_trace._support.costs import as_float
from kron_trace._support.lazy import lazy
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled

_LONGEST_PEELED = 48  # longer words are halved, which keeps the recursion shallow
_TYPICAL_BOND = 32
WIDEST_REDUCED = 64  # the bond of a product whose dependent states are looked for


@dataclass(frozen=True, eq=False)
class WordSum:
    weights: Scaled
    words: list[Word]

    @lazy
    def adjoint(self) -> WordSum:
        distinct = dict.fromkeys(factor for word in self.words for factor in word)
        turned = {x: algebra.adjoint(x) if isinstance(x, Cores) else x.adjoint for x in distinct}
        words = [tuple(turned[factor] for factor in reversed(word)) for word in self.words]
        return WordSum(self.weights.conj(), words)


Word: TypeAlias = tuple[Cores | WordSum, ...]


def leaves(word: Word) -> list[Cores]:
    """The distinct MPOs in a word."""
    found: list[Cores] = []
    for factor in dict.fromkeys(word):
        sums = factor.words if isinstance(factor, WordSum) else []
        found += [factor] if isinstance(factor, Cores) else [x for w in sums for x in leaves(w)]
    return list(dict.fromkeys(found))


def twin_of(word: Word, rng: np.random.Generator) -> Word:
    """The same word in other gauges, so that even its exact products round differently."""
    twins = {cores: regauged(cores, rng) for cores in leaves(word)}
    sums: dict[WordSum, WordSum] = {}

    def twin(factor: Cores | WordSum) -> Cores | WordSum:
        if isinstance(factor, Cores):
            return twins[factor]
        if factor not in sums:
            sums[factor] = WordSum(factor.weights, [tuple(map(twin, w)) for w in factor.words])
        return sums[factor]

    return tuple(map(twin, word))


@dataclass(frozen=True, eq=False)
class Node:
    """A word as it is built: a given MPO, a product of two nodes, or a weighted sum of several."""

    word: Word
    parts: tuple[Node, ...] = ()

    @property
    def is_product(self) -> bool:
        return len(self.word) > 1

    @property
    def weights(self) -> Scaled:
        assert isinstance(self.word[0], WordSum)
        return self.word[0].weights

    @lazy
    def bond(self) -> float:
        """If nothing were cut."""
        if isinstance(self.word[0], Cores) and not self.parts:
            return self.word[0].bond
        return as_float((math.prod if self.is_product else sum)(part.bond for part in self.parts))

    @lazy
    def exact(self) -> Cores | None:
        """The MPO, if it is given or its parts are narrow. This keeps parts of any smallness."""
        if isinstance(self.word[0], Cores) and not self.parts:
            return self.word[0]
        known = [part.exact for part in self.parts if part.exact]
        bond = (math.prod if self.is_product else sum)(cores.bond for cores in known)
        if len(known) < len(self.parts) or bond > WIDEST_REDUCED:
            return None
        whole = (
            algebra.product(*known)
            if self.is_product
            else algebra.weighted_sum(self.weights, known)
        )
        return whole if self.is_lopsided else safely_reduced(whole)

    @lazy
    def is_lopsided(self) -> bool:
        """Whether any sum in it has a faint term."""
        if any(part.is_lopsided for part in self.parts):
            return True
        if self.is_product or not self.parts:
            return False
        return has_faint_term(self.weights, [part.exact for part in self.parts if part.exact])


Corrections: TypeAlias = dict[tuple[Node, Node], Scaled]  # (node, the rest of the trace): weight


class Schedule:
    """How the trace of a word of two or more factors is compressed, at any bond.

    The word is cut in two halves. What a truncation inside them costs the trace is, to first order,
    the trace of the dropped part times all the other factors. So each node is paired with the node
    of that rest, which takes one more product, and those losses are added back.
    """

    def __init__(self, word: Word) -> None:
        self._nodes: dict[Word, Node] = {}
        self._found: dict[tuple[Node, Node], Corrections] = {}
        self._leaves, middle = leaves(word), len(word) // 2
        self.dims = self._leaves[0].dims
        first, second = self.halves = self._node(word[:middle]), self._node(word[middle:])
        one = Scaled.of(1.0)
        self.corrections = _merged(
            [(one, self._within(first, second)), (one, self._within(second, first))]
        )

    @lazy
    def spikes(self) -> dict[Cores, Spike]:
        return {cores: Spike.of(cores) for cores in self._leaves}

    @lazy
    def witnesses(self) -> list[list[Array]]:
        return witnesses_of(list(self.spikes.values()))

    def spikes_in(self, word: Word) -> list[tuple[Spike, int]]:
        """The spike of each MPO among a word's own factors, and how often it occurs."""
        return [
            (self.spikes[x], count) for x, count in Counter(word).items() if isinstance(x, Cores)
        ]

    def _node(self, word: Word) -> Node:
        if word not in self._nodes:
            if len(word) > 1:
                cut = _cut(word)
                self._joined(self._node(word[:cut]), self._node(word[cut:]))
            else:
                terms = word[0].words if isinstance(word[0], WordSum) else []
                self._nodes[word] = Node(word, tuple(map(self._node, terms)))
        return self._nodes[word]

    def _joined(self, first: Node, second: Node) -> Node:
        word = first.word + second.word
        return self._nodes.setdefault(word, Node(word, (first, second)))

    def _within(self, node: Node, rest: Node) -> Corrections:
        """The corrections for a node and all below it, within `tr(node @ rest)`."""
        if (node, rest) not in self._found:
            one = Scaled.of(1.0)
            if node.is_product:
                first, second = node.parts
                below = [
                    (one, self._within(first, self._joined(second, rest))),
                    (one, self._within(second, self._joined(rest, first))),
                ]
            else:
                below = [(node.weights[i], self._within(x, rest)) for i, x in enumerate(node.parts)]
            self._found[node, rest] = _merged([(one, {(node, rest): one}), *below])
        return self._found[node, rest]

    def needed(self, bond: int) -> tuple[list[Node], list[Node]]:
        """The nodes that may have to be built at this bond, and those that are corrected."""
        pairs = [pair for pair in self.corrections if pair[0].bond > bond]
        pending = [*self.halves, *(rest for _, rest in pairs)]
        seen: dict[Node, None] = {}
        while pending:
            if (node := pending.pop()) not in seen:
                seen[node] = None
                pending += node.parts
        return list(seen), [node for node, _ in pairs]


def _merged(parts: Sequence[tuple[Scaled, Corrections]]) -> Corrections:
    total: Corrections = {}
    for factor, corrections in parts:
        for pair, weight in corrections.items():
            weight = weight if factor.value() == 1 else weight * factor
            total[pair] = total[pair] + weight if pair in total else weight
    return total


def _cut(word: Word) -> int:
    """Where to split a word: one thin factor at a time, unless squaring saves enough products."""
    size = len(word)
    period = next(q for q in range(1, size + 1) if size % q == 0 and word[q:] == word[:-q])
    if period < size:
        widths = [factor.bond if isinstance(factor, Cores) else math.inf for factor in word]
        peeling = sum(min(width, _TYPICAL_BOND) + 4 for width in widths)
        if size > _LONGEST_PEELED or peeling > 2 * _TYPICAL_BOND * math.log2(size / period):
            return period * (size // period // 2)
    return size // 2 if size > _LONGEST_PEELED else 1

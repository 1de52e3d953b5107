"""The heaviest pairs of states of two systems, in blocks that suit matrix products."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kron_trace._support.lazy import lazy
from kron_trace._support.types import Array

_STEP_GROWTH = 1.3


class Step(NamedTuple):
    """The first system's states `rows`, each paired with the second's first `width`."""

    rows: slice
    width: int
    place: slice  # in the list of all pairs


def _edges(size: int) -> Array:
    edges = [0]
    while edges[-1] < size:
        edges.append(min(max(edges[-1] + 1, round(edges[-1] * _STEP_GROWTH)), size))
    return np.array(edges)


class Staircase:
    """At most `count` pairs, by the product of two lists of falling weights.

    Attributes:
        steps: The kept pairs.
        size: How many there are.
        lost: The weight of the others.
    """

    def __init__(self, first: Array, second: Array, count: int) -> None:
        self._first, self._second = first, second
        edges = _edges(len(first))
        heights, sums = np.diff(edges), np.add.reduceat(first, edges[:-1])
        groups = np.argsort(-np.outer(sums / heights, second), None, "stable") // len(second)
        taken = max(int(np.searchsorted(np.cumsum(heights[groups]), count, "right")), 1)
        widths = np.bincount(groups[:taken], minlength=len(heights)).tolist()
        self.lost = math.fsum(total * second[width:].sum() for total, width in zip(sums, widths))
        self.steps: list[Step] = []
        self.size = start = 0
        for width, alike in itertools.groupby(zip(widths, heights), lambda group: group[0]):
            height = int(sum(group[1] for group in alike))
            place = slice(self.size, self.size + height * width)
            self.steps += [Step(slice(start, start + height), width, place)] * bool(width)
            self.size, start = place.stop, start + height

    @lazy
    def pairs(self) -> Array:
        """(system, pair): the two states of each kept pair."""
        grids = [np.mgrid[step.rows, : step.width].reshape(2, -1) for step in self.steps]
        return np.concatenate(grids, 1)

    @lazy
    def weights(self) -> Array:
        return np.asarray(self._first[self.pairs[0]] * self._second[self.pairs[1]])

    @lazy
    def order(self) -> Array:
        """The pairs by falling weight."""
        return np.argsort(-self.weights, kind="stable")

    @lazy
    def ranks(self) -> Array:
        """Each pair's position in `order`."""
        return np.argsort(self.order)

    def pieces(self, most: int) -> Iterator[tuple[slice, int]]:
        """The steps' rows and widths, split so that each has about `most` pairs at most."""
        for rows, width, _ in self.steps:
            height = max(most // width, 1)
            for start in range(rows.start, rows.stop, height):
                yield slice(start, min(start + height, rows.stop)), width


def side_states(bond: int) -> int:
    """About the most states of a side in one half that the `bond²` heaviest pairs use."""
    return min(5 * bond // 2, bond**2)


class ProductStates:
    """The `bond²` product states of two sides, a and b, on which a partial transpose is kept.

    Each side has a part in both halves of a chain. A pure state's pair (i, j) adds `√(λ_i λ_j)` to
    the trace norm, so pairs are ranked by their product of weights. That is far better than the
    first `bond` states of each side.

    Attributes:
        a: Pairs of a state of a's left part and one of its right part.
        b: The same for b.
        kept: Pairs of a state of a and one of b, each by its rank.
        lost: The weight that these three choices leave out.
    """

    def __init__(self, left: Sequence[Array], right: Sequence[Array], bond: int) -> None:
        self.a, self.b = (Staircase(left[i], right[i], 2 * side_states(bond)) for i in (0, 1))
        first, second = (side.weights[side.order] for side in (self.a, self.b))
        self.kept = Staircase(first, second, bond**2)
        self.lost = self.a.lost + self.b.lost + self.kept.lost

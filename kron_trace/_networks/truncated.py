"""The matrix of a sum of networks by truncated contraction, in two independent ways."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from kron_trace._networks.any_graph import Order, orders
from kron_trace._networks.boundary import Boundary
from kron_trace._networks.graph import Contracted, Graph
from kron_trace._networks.operators import Networks, Term
from kron_trace._support import costs
from kron_trace._support.memory import memory_limit
from kron_trace._support.types import Array
from kron_trace._vectors.rounded import EPS
from kron_trace._vectors.scaled import Scaled

_TYPICAL_BOND = 24  # at which ways are compared
_SECOND_WAY = 6.0  # how much dearer it may be, for being different from the first
_TALLEST_STRIP = 3
_NODE_ROUNDING = 4 * EPS

_Way = Boundary | Order


class Approximate(NamedTuple):
    """A matrix `array * unit`, with the relative norm of its `cut` and the norm of its `noise`."""

    array: Array
    unit: Scaled
    cut: float  # zero if it is no more than rounding
    noise: float


def _cell(home: Any) -> Hashable:
    """quimb labels the sites in one cell of a lattice by its row, its column and a letter."""
    lettered = isinstance(home, tuple) and len(home) == 3 and isinstance(home[2], str)
    cell: Hashable = home[:2] if lettered else home
    return cell


def _places(graph: Graph) -> Array | None:
    """(node, 2): rows and columns from 0, if the sites are labelled by them."""
    homes = [node.home for node in graph.nodes] if len(graph.nodes) > 1 else [(0, 0)]
    for home in homes:
        if not (isinstance(home, tuple) and len(home) == 2):
            return None
        if not all(isinstance(number, Integral) for number in home):
            return None
    return np.stack([np.unique(side, return_inverse=True)[1] for side in zip(*homes)], 1)


def _strips(graph: Graph, rows: Array) -> Iterator[range]:
    """Where the two boundaries might meet: in the middle, or among the open indices."""
    opened = sorted(row for row, node in zip(rows, graph.nodes) if {*node.bonds} & {*graph.output})
    if not opened:
        yield range(middle := (rows.max() + 1) // 2, middle)
        return
    middle = opened[len(opened) // 2]
    yield from {range(middle, middle), range(middle, middle + 1)}
    if opened[-1] - opened[0] < _TALLEST_STRIP:
        yield range(opened[0], opened[-1] + 1)


def _price(way: _Way) -> float:
    """Seconds at a typical bond. Open indices that ride on a boundary call for a larger one."""
    seconds, size = way.work(_TYPICAL_BOND)
    return seconds * way.riding * max(size / memory_limit(), 1) ** 2


def _two_ways(graph: Graph) -> list[_Way]:
    """Boundaries along the rows and the columns of a lattice, and else orders for any graph."""
    ways: list[_Way] = []
    price = functools.cache(_price)
    if (places := _places(graph)) is not None:
        for turned in (places, places[:, ::-1]):
            pairs = turned.tolist()
            ways.append(
                min((Boundary(graph, pairs, s) for s in _strips(graph, turned[:, 0])), key=price)
            )
    if all(way.work(_TYPICAL_BOND)[0] > costs.MOST_SECONDS for way in ways):
        ways += orders(graph, _TYPICAL_BOND)
    first, second = sorted(ways, key=price)[:2]
    # A boundary's runs also differ by their random sketches, but an order has nothing random.
    alike = isinstance(first, Boundary) and price(second) > _SECOND_WAY * price(first)
    return [first, first if alike else second]


class _Part:
    """One term."""

    def __init__(self, term: Term) -> None:
        tensors = replace(term.tensors, homes=[*map(_cell, term.tensors.homes)])
        self.graph = Graph(tensors, term.rows + term.columns)
        self.ways = _two_ways(self.graph)


class Truncated:
    """The plans for an operator's matrix. An operator on no sites gives its trace, as 1 × 1."""

    def __init__(self, operator: Networks) -> None:
        self._parts, self._size = [_Part(term) for term in operator.terms], operator.size
        self.by_boundaries = all(isinstance(x, Boundary) for p in self._parts for x in p.ways)
        self._work: dict[int, tuple[float, float]] = {}

    def work(self, bond: int) -> tuple[float, float]:
        """The predicted seconds and bytes of one run."""
        if bond not in self._work:
            works = np.array([[way.work(bond) for way in part.ways] for part in self._parts])
            held = sum(part.graph.bytes for part in self._parts)
            self._work[bond] = float(works[..., 0].mean(1).sum()), float(held + works[..., 1].max())
        return self._work[bond]

    def read(self, bond: int, run: int, rng: np.random.Generator) -> Approximate:
        """The terms' errors are taken to add up, even where the terms cancel."""
        results = [part.ways[run % 2].contracted(bond, rng) for part in self._parts]
        sizes = Scaled.join([result.unit * result.gross for result in results])
        exponent = sizes.aligned()[1] if sizes.mantissa.any() else 0
        arrays = [x.array * (x.unit.at(exponent) if x.gross else 0) for x in results]
        total = np.reshape(sum(arrays), (self._size, self._size))
        shares = [_NODE_ROUNDING * len(part.graph.nodes) for part in self._parts]
        noise = float(abs(sizes.at(exponent)) @ shares)
        return Approximate(total, Scaled.of(1.0, exponent), _cut(results, arrays, shares), noise)


def _cut(results: Sequence[Contracted], arrays: list[Array], shares: list[float]) -> float:
    """That of a sum, from its terms' cuts above their `shares` of rounding."""
    cuts = np.array([x.cut * (x.cut > share) for x, share in zip(results, shares)])
    if not (norm := np.linalg.norm(sum(arrays))):  # all may have been in what was cut
        return float(cuts.any())
    return float(cuts @ [np.linalg.norm(array) for array in arrays] / norm)

"""Boundary contraction of a network whose sites lie in rows and columns.

An MPS comes in from each of two opposite edges, and is cut to a bond after each layer of each row.
What is left between the two is contracted exactly. Open indices ride along on the MPS, and a bond
between distant columns is carried through those between, so any graph is allowed.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kron_trace._chains.projection import RandomSketch, projected_product
from kron_trace._networks.graph import Contracted, Graph
from kron_trace._networks.pieces import Piece
from kron_trace._support import costs
from kron_trace._support.lazy import lazy
from kron_trace._support.pulse import pulse
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled, rescale

_WIDE_LEG = 4

_Bonds = tuple[int, ...]


class _Column(NamedTuple):
    """One site of a layer. A bond that it lists twice is carried through."""

    node: int | None
    left: _Bonds
    new: _Bonds  # the legs that the MPS gains
    taken: _Bonds  # and those that it loses
    right: _Bonds
    riding: _Bonds  # its other legs


class _Half:
    """The layers that one MPS takes in, each a map from column to node."""

    def __init__(self, graph: Graph, layers: Sequence[dict[int, int]], width: int) -> None:
        self._graph = graph
        self.legs: list[_Bonds] = [()] * width
        self._steps: list[list[_Column]] = []
        for layer in layers:
            own = {column: graph.nodes[node].bonds for column, node in layer.items()}
            if moved := self._far_legs(own):
                self._steps.append(self._step({}, moved))
            self._steps.append(self._step(layer, own))

    def _far_legs(self, own: dict[int, _Bonds]) -> dict[int, _Bonds]:
        """For each column, the wide legs that it takes from others, as an MPO's next row does.

        Moving them in a step of their own keeps their size from multiplying the layer's bonds.
        """
        sizes = self._graph.sizes
        wide = {b: c for c, legs in enumerate(self.legs) for b in legs if sizes[b] >= _WIDE_LEG}
        far = {c: tuple(b for b in bonds if wide.get(b, c) != c) for c, bonds in own.items()}
        return {column: bonds for column, bonds in far.items() if bonds}

    def _step(self, layer: dict[int, int], own: dict[int, _Bonds]) -> list[_Column]:
        """Plan a step past the nodes of a layer, which have these bonds, and move `legs` on.

        With no nodes, the bonds are legs that only change their column.
        """
        ends: dict[int, list[int]] = defaultdict(list)
        for column, legs in enumerate(self.legs):
            for bond in legs + own.get(column, ()):
                ends[bond].append(column)
        crossing: list[_Bonds] = [()] * (len(self.legs) + 1)
        for bond, columns in ends.items():
            for cut in range(columns[0] + 1, columns[-1] + 1):
                crossing[cut] += (bond,)
        step = []
        for column, legs in enumerate(self.legs):
            new = tuple(bond for bond in own.get(column, ()) if len(ends[bond]) == 1 or not layer)
            taken = tuple(bond for bond in legs if len(ends[bond]) == 2)
            riding = tuple(bond for bond in legs if bond not in taken)
            left, right = crossing[column : column + 2]
            step.append(_Column(layer.get(column), left, new, taken, right, riding))
        self.legs = [column.new + column.riding for column in step]
        return step

    @lazy
    def _sizes(self) -> Array:
        """(layer, column, group): the size of each group of bonds in a `_Column`."""
        size = functools.cache(self._graph.size)
        sizes = [[[size(group) for group in column[1:]] for column in step] for step in self._steps]
        return np.reshape(sizes, (-1, len(self.legs), len(_Column._fields) - 1))

    def work(self, bond: int) -> tuple[float, float, list[float]]:
        """The seconds and the entries held, and the final bond to the right of each column."""
        seconds, held, stored, bonds = 0.0, 0.0, 0.0, np.ones(len(self.legs))
        for left, new, taken, right, riding in self._sizes.swapaxes(1, 2):
            logs = np.cumsum(np.log2(new * riding))
            rank = np.exp2(np.minimum(np.minimum(logs, logs[-1] - logs), math.log2(bond)))
            grown, kept = bonds * right, np.minimum(bonds * right, rank)
            core, wide = left * new * taken * right, np.maximum(left, right)
            block = kept * riding * bonds * wide * np.maximum(new, taken)
            flops = kept * riding * bonds * core + block * (bonds + 2 * kept)
            passes = 2 * block + costs.SKETCH_QR * kept**2 * new * riding
            seconds += float(4 * flops.sum() * costs.FLOP + 2 * passes.sum() * costs.PASS)
            held = max(held, 4 * block.max() + (bond * grown + 3 * bond**2 * new * riding).sum())
            stored, bonds = stored + core.sum(), kept
        overhead = self._sizes[..., 0].size * costs.BOUNDARY_SITE
        return seconds * (3 if self._graph.is_complex else 1) + overhead, held + stored, [*bonds]

    def _core(self, column: _Column, arrays: Sequence[Array]) -> Array:
        """The MPO core (left, new, taken, right)."""
        groups = column.left, column.new, column.taken, column.right
        names: list[list[Hashable]] = [list(group) for group in groups]
        piece = Piece(np.ones(()), ())
        if column.node is not None:
            piece = Piece(arrays[column.node], self._graph.nodes[column.node].bonds)
        for bond, count in Counter(itertools.chain(*groups)).items():
            if count == 2:
                group = next(group for group in names if bond in group)
                group[group.index(bond)] = ("in", bond)
                piece = piece.joined(Piece(np.eye(self._graph.sizes[bond]), (("in", bond), bond)))
        return piece.grouped(names)

    @lazy
    def _layers(self) -> list[Cores]:
        arrays = self._graph.built()[0]
        return [
            Cores([self._core(c, arrays) for c in step], [0] * len(step)) for step in self._steps
        ]

    def swept(self, bond: int, rng: np.random.Generator) -> tuple[list[Piece], int, float]:
        """The MPS's tensors, its power of two, and the sum of the squares of its cuts."""
        tensors = [Piece(np.ones((1, 1)), ("left", "right"))] * len(self.legs)
        exponent, lost, sites, sketch = 0, 0.0, None, None
        for step, layer in zip(self._steps, self._layers):
            cores = [
                tensor.grouped([["left"], column.taken, column.riding, ["right"]])
                for tensor, column in zip(tensors, step)
            ]
            shapes = [(a.shape[1], b.shape[2]) for a, b in zip(layer.arrays, cores)]
            if sketch is None or shapes != sites:
                sites, sketch = shapes, RandomSketch.drawn(rng, shapes, bond)
            state, cut = projected_product(layer, Cores(cores, layer.shifts), sketch)
            exponent, lost = exponent + state.exponent, lost + cut**2
            tensors = [self._named(core, c.new + c.riding) for core, c in zip(state.arrays, step)]
        return tensors, exponent, lost

    def _named(self, core: Array, legs: _Bonds) -> Piece:
        shape = (len(core), *(self._graph.sizes[leg] for leg in legs), -1)
        return Piece(core.reshape(shape), ("left", *legs, "right"))


class Boundary:
    """The contraction in which the rows `strip` are left to the end.

    Args:
        graph: The network.
        places: The row and column of each node, from 0.
        strip: It may be empty, and then says where the two MPSs meet.

    Attributes:
        riding: The size of the open indices that the two carry.
    """

    def __init__(self, graph: Graph, places: Sequence[tuple[int, int]], strip: range) -> None:
        self._graph, width = graph, 1 + max(column for _, column in places)
        layers: dict[tuple[int, int], dict[int, int]] = defaultdict(dict)
        for node, (row, column) in enumerate(places):
            layers[row, graph.nodes[node].level][column] = node
        order = sorted(layers)
        above = [layers[key] for key in order if key[0] < strip.start]
        below = [layers[key] for key in reversed(order) if key[0] >= strip.stop]
        self._halves = _Half(graph, above, width), _Half(graph, below, width)
        self._strip = [layers[key] for key in order if key[0] in strip]
        opened = sorted(c for (_, c), n in zip(places, graph.nodes) if {*n.bonds} & {*graph.output})
        split = opened[len(opened) // 2] if opened else width // 2
        # The two ends of the strip each gather their own open indices, and meet last.
        self._ends = range(split), range(width - 1, split - 1, -1)
        legs = (leg for half in self._halves for legs in half.legs for leg in legs)
        self.riding = graph.size([leg for leg in legs if leg in graph.output])

    def _names(self, column: int) -> Iterator[tuple[Hashable, ...]]:
        """The indices of each tensor in a column of the strip, from the top."""
        top, bottom = (
            ((side, column), *half.legs[column], (side, column + 1))
            for side, half in enumerate(self._halves)
        )
        yield top
        yield from (self._graph.nodes[row[column]].bonds for row in self._strip if column in row)
        yield bottom

    def work(self, bond: int) -> tuple[float, float]:
        """The predicted seconds and bytes."""
        sizes: dict[Hashable, float] = dict(enumerate(self._graph.sizes))
        seconds = held = 0.0
        for side, half in enumerate(self._halves):
            own, entries, bonds = half.work(bond)
            seconds, held = seconds + own, held + entries
            sizes |= {(side, cut): size for cut, size in enumerate([1, *bonds])}

        def size(names: set[Hashable]) -> float:
            return costs.as_float(math.prod(float(sizes[name]) for name in names))

        ends: list[set[Hashable]] = [set(), set()]
        flops = written = largest = 0.0
        for env, columns in zip(ends, self._ends):
            for names in (names for column in columns for names in self._names(column)):
                flops += size(env | {*names})
                env ^= {*names}
                written, largest = written + size(env), max(largest, size(env))
        flops += size(ends[0] | ends[1])
        largest = max(largest, size(ends[0] ^ ends[1]))
        arithmetic = 2 * flops * costs.FLOP + 2 * written * costs.PASS
        seconds += arithmetic * (3 if self._graph.is_complex else 1)
        return seconds, self._graph.itemsize * (held + 4 * largest)

    def contracted(self, bond: int, rng: np.random.Generator) -> Contracted:
        """One run, with its own random sketches."""
        arrays, scale = self._graph.built()
        (top, one, above), (bottom, other, below) = (h.swept(bond, rng) for h in self._halves)
        ends, exponent = [], one + other
        for columns in self._ends:
            env = Piece(np.ones(()), ())
            for column in columns:
                middle = (arrays[row[column]] for row in self._strip if column in row)
                stack = (top[column].array, *middle, bottom[column].array)
                for array, names in zip(stack, self._names(column)):
                    pulse()
                    env = env.joined(Piece(array, names))
                    exponent += int(rescale(env.array))
            ends.append(env)
        whole, output = ends[0].joined(ends[1]), self._graph.output
        edges = [index for index in whole.indices if index not in output]  # all of size 1
        array = whole.grouped([edges, *([bond] for bond in output)])[0]
        gross = float(np.linalg.norm(ends[0].array) * np.linalg.norm(ends[1].array))
        return Contracted(array, Scaled.of(scale, exponent), math.sqrt(above + below), gross)

"""A network made ready for truncation: few tensors on each site, and one bond between any two."""

from __future__ import annotations

import functools
import itertools
import math
import threading
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from kron_trace._networks.balance import balance
from kron_trace._networks.contraction import Indices
from kron_trace._networks.pieces import Piece, left_open
from kron_trace._networks.tensors import Tensors
from kron_trace._support import costs
from kron_trace._support.memory import memory_limit
from kron_trace._support.pulse import pulse
from kron_trace._support.types import Array
from kron_trace._vectors.scaled import Scaled, rescale

_LARGEST_FUSED = 2**17  # entries, beyond which a site's layers are taken in turn
_COPIES = 4  # of the fused tensors: theirs, one for each sweep, and one in the making


class Contracted(NamedTuple):
    """The result of one truncated contraction: `array * unit`, with one axis for each output."""

    array: Array
    unit: Scaled
    cut: float  # the relative norm of what was dropped, as estimated
    gross: float  # the size of the terms whose sum is `array`, which rounding is relative to


class Node(NamedTuple):
    home: Hashable
    level: int  # among the nodes of its site
    bonds: tuple[int, ...]


def _plain(tensors: Tensors, output: Indices) -> tuple[list[Piece], list[Hashable]]:
    """The pieces and their homes, with no index of size 1 or with more than two ends.

    An output counts as an end. An index with more becomes a row of copying tensors.
    """
    ends: dict[Hashable, list[tuple[int, int]]] = defaultdict(list)
    arrays = [np.squeeze(array) for array in tensors.arrays]
    names = [[i for i in indices if tensors.sizes[i] > 1] for indices in tensors.indices]
    homes = list(tensors.homes)
    for tensor, indices in enumerate(names):
        for axis, index in enumerate(indices):
            ends[index].append((tensor, axis))
    for index, places in ends.items():
        if len(places) + (index in output) <= 2:
            continue
        eye, carried = np.eye(tensors.sizes[index]), index
        for count, (tensor, axis) in enumerate(places[index not in output : -1]):
            names[tensor][axis] = ("copy", count, index)
            arrays.append(eye[:, :, None] * eye)
            names.append([carried, ("copy", count, index), carried := ("rest", count, index)])
            homes.append(homes[tensor])
        names[places[-1][0]][places[-1][1]] = carried
    return [_traced(array, indices) for array, indices in zip(arrays, names)], homes


def _traced(array: Array, indices: list[Hashable]) -> Piece:
    rest = left_open(indices)
    if len(rest) < len(indices):
        array = np.einsum(array, [*map(indices.index, indices)], [*map(indices.index, rest)])
    return Piece(array, rest)


class Graph:
    """The shape is known at once, and the arrays are made when first asked for.

    Attributes:
        nodes: The fused tensors, with a number for each bond.
        sizes: Of each bond.
        output: The open bonds.
    """

    def __init__(self, tensors: Tensors, output: Indices) -> None:
        pieces, homes = _plain(tensors, output)
        self._scale, self._lock = tensors.scale, threading.Lock()
        self._built: tuple[list[Array], Scaled] | None = None
        self._sizes = {i: d for piece in pieces for i, d in zip(piece.indices, piece.array.shape)}
        self.is_complex = any(piece.array.dtype.kind == "c" for piece in pieces)
        sites: dict[Hashable, list[Piece]] = defaultdict(list)
        for piece, home in zip(pieces, homes):
            sites[home].append(piece)
        depth = self._depth(list(sites.values()))
        self._groups = {
            (home, level): stack[start : start + depth]
            for home, stack in sites.items()
            for level, start in enumerate(range(0, len(stack), depth))
        }
        self._number_bonds([index for index in output if index in self._sizes])
        self.entries = sum(math.prod(self.sizes[b] for b in node.bonds) for node in self.nodes)

    def _fused_size(self, group: Sequence[Piece]) -> int:
        """The entries of the largest array on the way to the group's contraction."""
        largest, names = 1, set[Hashable]()
        for piece in group:
            names ^= {*piece.indices}
            largest = max(largest, math.prod(self._sizes[index] for index in names))
        return largest

    def _depth(self, stacks: list[list[Piece]]) -> int:
        """How many of a site's tensors are fused. It is the same everywhere, so layers line up."""
        most = min(_LARGEST_FUSED, memory_limit() / (16 * 2 * _COPIES * len(stacks)))
        for depth in (max(map(len, stacks)), 8, 4, 3, 2):
            groups = (s[i : i + depth] for s in stacks for i in range(0, len(s), depth))
            if all(self._fused_size(group) <= most for group in groups):
                return depth
        return 1

    def _number_bonds(self, output: list[Hashable]) -> None:
        """Give one number to all the indices that join the same two nodes."""
        ends: dict[Hashable, list[int]] = defaultdict(list)
        for node, group in enumerate(self._groups.values()):
            for index in (index for piece in group for index in piece.indices):
                ends[index].append(node)
        parallel: dict[tuple[int, ...], list[Hashable]] = defaultdict(list)
        for index, pair in ends.items():
            if len(set(pair)) == 2:
                parallel[tuple(pair)].append(index)
        self._merged = [*([index] for index in output), *parallel.values()]
        self.sizes = [math.prod(self._sizes[index] for index in group) for group in self._merged]
        self.output = tuple(range(len(output)))
        bonds: list[list[int]] = [[] for _ in self._groups]
        for bond, merged in enumerate(self._merged):
            for node in ends[merged[0]]:
                bonds[node].append(bond)
        self.nodes = [Node(*place, tuple(own)) for place, own in zip(self._groups, bonds)]

    @property
    def bytes(self) -> float:
        return _COPIES * self.itemsize * costs.as_float(self.entries)

    @property
    def itemsize(self) -> int:
        return 16 if self.is_complex else 8

    @property
    def connected(self) -> bool:
        """Whether bonds lead from each node to every other."""
        pairs = [(i, len(self.nodes) + b) for i, node in enumerate(self.nodes) for b in node.bonds]
        count = len(self.nodes) + len(self.sizes)
        links = scipy.sparse.coo_array(
            (np.ones(len(pairs)), np.array(pairs, int).reshape(-1, 2).T), (count, count)
        )
        return bool(scipy.sparse.csgraph.connected_components(links, directed=False)[0] == 1)

    def size(self, bonds: Sequence[int]) -> float:
        return costs.as_float(math.prod(self.sizes[bond] for bond in bonds))

    def built(self) -> tuple[list[Array], Scaled]:
        """Each node's array in a balanced gauge, with an axis for each bond, and their factor."""
        with self._lock:  # the runs of a bond all start here
            if self._built is None:
                self._built = self._build()
            return self._built

    def _build(self) -> tuple[list[Array], Scaled]:
        arrays: list[Array] = []
        exponent = 0
        ends: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for node, group in zip(self.nodes, self._groups.values()):
            pulse()
            fused = functools.reduce(Piece.joined, group)
            array = fused.grouped([self._merged[bond] for bond in node.bonds])
            array = np.array(array, complex if self.is_complex else float, order="C")
            exponent += int(rescale(array))
            for axis, bond in enumerate(node.bonds):
                ends[bond].append((len(arrays), axis))
            arrays.append(array)
        inner = [pair for places in ends.values() for pair in itertools.pairwise(places)]
        return arrays, Scaled.of(self._scale, exponent + balance(arrays, inner))

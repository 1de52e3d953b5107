"""Single arrays with named axes, for the algorithms that rearrange a network as they go."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from kron_trace._networks.contraction import Indices
from kron_trace._support.types import Array


class Piece(NamedTuple):
    array: Array
    indices: Indices

    def joined(self, other: Piece) -> Piece:
        """The contraction over all shared names."""
        shared = [index for index in self.indices if index in other.indices]
        axes = [[piece.indices.index(index) for index in shared] for piece in (self, other)]
        rest = tuple(index for index in self.indices + other.indices if index not in shared)
        return Piece(np.tensordot(self.array, other.array, (axes[0], axes[1])), rest)

    def grouped(self, groups: Sequence[Sequence[Hashable]]) -> Array:
        """The array with one axis for each group of names."""
        axes = [[self.indices.index(index) for index in group] for group in groups]
        shape = [math.prod(self.array.shape[axis] for axis in group) for group in axes]
        return self.array.transpose([axis for group in axes for axis in group]).reshape(shape)


def left_open(indices: Sequence[Hashable]) -> Indices:
    """The names that occur once."""
    return tuple(index for index in indices if indices.count(index) == 1)

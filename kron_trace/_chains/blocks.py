"""Neighbouring sites of a chain taken together as blocks, and apart again."""

import math
from collections.abc import Sequence

import numpy as np

from kron_trace._support.types import Array, Dims


def blocks_of(cores: Sequence[Array], largest: int) -> list[slice]:
    """Single sites, or runs of them whose joint dimension is at most `largest`.

    Each ends at the thinnest bond within reach, which is where a unit cell ends.
    """
    blocks, start, dims = [], 0, [core.shape[1] for core in cores]
    while start < len(cores):
        stop = start + 1
        while stop < len(cores) and math.prod(dims[start : stop + 1]) <= largest:
            stop += 1
        stop = min(range(stop, start, -1), key=lambda end: cores[end - 1].shape[3])
        blocks.append(slice(start, stop))
        start = stop
    return blocks


def joined(cores: Sequence[Array]) -> Array:
    """One core `(left, row, column, right)` for several."""
    block = cores[0]
    for core in cores[1:]:
        d = block.shape[1] * core.shape[1]
        block = np.tensordot(block, core, 1).transpose(0, 1, 3, 2, 4, 5)
        block = block.reshape(len(block), d, d, -1)
    return block


def split(block: Array, dims: Dims) -> list[Array]:
    """The cores of a block's sites, with nothing truncated."""
    cores = []
    for d in dims[:-1]:
        left, rest = len(block), block.shape[1] // d
        block = block.reshape(left, d, rest, d, rest, -1).transpose(0, 1, 3, 2, 4, 5)
        q, r = np.linalg.qr(block.reshape(left * d * d, -1))
        cores.append(q.reshape(left, d, d, -1))
        block = r.reshape(len(r), rest, rest, -1)
    return [*cores, block]

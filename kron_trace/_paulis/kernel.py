"""The matrix-free product of a Pauli sum with a state vector, fused with a Lanczos step.

Everything is real: the real and imaginary parts of a complex vector are one more qubit, and a
factor i is the string XZ on it. The vector is cut into tiles that stay in the first cache.
Strings that flip the same bits form a pass, which reads one other tile. Within a tile their
summed coefficients are one of a few stored patterns, chosen by parities of the tile's number, and
stretches of eight zeros are left out. The diagonal is stored in the same way.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kron_trace._support.jit import kernel
from kron_trace._support.memory import aligned_zeros, require_memory
from kron_trace._support.simd import LANES, multiply_add
from kron_trace._support.types import Array

_TILE_BITS = 9
_MOST_PARITIES = 5
_TABLE_ENTRIES = 2**23
_EPSILON = 2.0**-52


class Program(NamedTuple):
    tile: int
    passes: Array  # (pass, [flipped bits, sign mask, first pattern, parity masks...])
    starts: Array  # (pattern + 1): where each pattern's stretches begin
    offsets: Array  # (stretch): its place in the tile
    factors: Array  # (stretch × 8)

    def recur(self, v: Array, w: Array, a: Array, b: Array) -> Array:
        """Set each row of w to `a A v + b w`, and return `Re v^H w`."""
        rows = zip(v.view(float), w.view(float), a, b)
        return np.array([_recur(row, out, p, q, *self) for row, out, p, q in rows])


def compile_strings(qubits: int, x: Array, z: Array, values: Array, is_complex: bool) -> Program:
    """The program for the sum of `values[t] (-1)^(z[t]·i) v[i ^ x[t]]`."""
    if is_complex:
        x, z = np.r_[2 * x, 2 * x + 1], np.r_[2 * z, 2 * z + 1]
        values = np.r_[values.real, -values.imag]
    groups: dict[int, list[tuple[int, float]]] = {}
    for flip, mask, value in zip(x.tolist(), z.tolist(), values.real.tolist()):
        if value:
            groups.setdefault(flip, []).append((mask, value))
    room = _TABLE_ENTRIES // max(len(x), 1)
    bits = min(qubits + is_complex, _TILE_BITS, max(room.bit_length(), 5))

    passes, strings, noise, patterns = [], [], [], 0
    for flip, group in sorted(groups.items()):
        for sign, parities, members in _split(sorted(group), bits):
            passes.append(
                [flip, sign, patterns, *parities, *[0] * (_MOST_PARITIES - len(parities))]
            )
            strings += [(patterns, 1 << len(parities), *member) for member in members]
            noise += [_EPSILON * sum(abs(member[2]) for member in members)] * (1 << len(parities))
            patterns += 1 << len(parities)
    require_memory(
        24 * patterns << bits, "The tables of this Pauli sum", "Drop its smallest terms."
    )
    table: Array = np.zeros((patterns, 1 << bits))
    layout = np.array([string[:4] for string in strings], np.int64).reshape(-1, 4)
    _fill(table, layout, np.array([string[4] for string in strings], float))
    # Where strings cancel, as they do to conserve particles, only their rounding is left.
    table[abs(table) <= np.array(noise)[:, None]] = 0
    table = table.reshape(patterns, (1 << bits) // LANES, LANES)
    pattern, stretch = np.nonzero(table.any(2))
    factors = aligned_zeros((len(pattern), LANES))
    factors[:] = table[pattern, stretch]
    return Program(
        1 << bits,
        np.array(passes, np.int64).reshape(-1, 3 + _MOST_PARITIES),
        np.searchsorted(pattern, np.arange(patterns + 1)),
        (stretch * LANES).astype(np.uint16),
        factors.ravel(),
    )


def _split(
    group: list[tuple[int, float]], bits: int
) -> Iterator[tuple[int, list[int], list[tuple[int, int, float]]]]:
    """Passes whose signs depend on the tile's number through a few parities each.

    A member is (which parities its sign is the product of, its mask within a tile, its value).
    """
    while group:
        sign, members, later = group[0][0] >> bits, [], []
        parities: list[int] = []
        for mask, value in group:
            rest, used = (mask >> bits) ^ sign, 0
            for i, parity in enumerate(parities):  # Gaussian elimination over two elements
                if rest ^ parity < rest:
                    rest, used = rest ^ parity, used | 1 << i
            if rest and len(parities) == _MOST_PARITIES:
                later.append((mask, value))
                continue
            if rest:
                used |= 1 << len(parities)
                parities.append(rest)
            members.append((used, mask & ((1 << bits) - 1), value))
        yield sign, parities, members
        group = later


@kernel
def _parity(mask: int) -> int:
    mask ^= mask >> 32
    mask ^= mask >> 16
    mask ^= mask >> 8
    mask ^= mask >> 4
    return (0x6996 >> (mask & 15)) & 1


@kernel
def _fill(table: Array, layout: Array, values: Array) -> None:
    signs = np.empty(table.shape[1])
    for t in range(len(values)):
        for i in range(len(signs)):
            signs[i] = 1 - 2 * _parity(layout[t, 3] & i)
        for pattern in range(layout[t, 1]):
            value = values[t] * (1 - 2 * _parity(layout[t, 2] & pattern))
            row = table[layout[t, 0] + pattern]
            for i in range(len(signs)):
                row[i] += value * signs[i]


@kernel
def _recur(
    v: Array,
    w: Array,
    a: float,
    b: float,
    tile: int,
    passes: Array,
    starts: Array,
    offsets: Array,
    factors: Array,
) -> float:
    """Set w to `a A v + b w` and return `v·w`, in one pass over both."""
    space = np.zeros(tile + LANES)
    skip = (-np.int64(space.ctypes.data) % 64) // 8
    total = space[skip : skip + tile]
    overlap = 0.0
    for number in range(len(v) // tile):
        base = number * tile
        for p in range(len(passes)):
            pattern = passes[p, 2]
            for i in range(_MOST_PARITIES):
                if passes[p, 3 + i] == 0:
                    break
                pattern += _parity(passes[p, 3 + i] & number) << i
            sign = 1.0 - 2.0 * _parity(passes[p, 1] & number)
            swap = passes[p, 0] & (LANES - 1)
            source = base ^ passes[p, 0] ^ swap
            if swap:
                for s in range(starts[pattern], starts[pattern + 1]):
                    at = np.int64(offsets[np.uint64(s)])
                    multiply_add(total, at, factors, LANES * s, v, source ^ at, sign, swap)
            else:  # the constant lets the compiler drop the shuffles
                for s in range(starts[pattern], starts[pattern + 1]):
                    at = np.int64(offsets[np.uint64(s)])
                    multiply_add(total, at, factors, LANES * s, v, source ^ at, sign, 0)
        own, out = v[base : base + tile], w[base : base + tile]
        for i in range(tile):
            value = a * total[i] + b * out[i]
            out[i] = value
            overlap += value * own[i]
            total[i] = 0.0
    return overlap

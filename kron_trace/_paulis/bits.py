"""Pauli sums as bit masks, for algebra and for products with state vectors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kron_trace._support.lazy import lazy
from kron_trace._support.memory import memory_limit
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled, rescale, rescaled

if TYPE_CHECKING:
    from kron_trace._paulis.kernel import Program

# A letter's code is its X bit plus twice its Z bit.
LETTERS = "IXZY"
MATRICES = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
_MOST_PAIRS = 2e7
_PAIR_BYTES, _PAIR_WORD_BYTES = 112, 64  # at the peak of a product with its rounding errors
_POWERS_OF_I = np.array([1, 1j, -1, -1j])
_MOST_EXPANDED = 4096


def _bit_count(masks: Array) -> Array:
    return np.asarray(np.bitwise_count(masks).sum(-1, dtype=np.int64))


def pairs_fit(pairs: float, qubits: int) -> bool:
    """Whether so many pairs of strings may be multiplied at once."""
    words = -(-qubits // 64)
    size = pairs * (_PAIR_BYTES + words * _PAIR_WORD_BYTES)
    return pairs * words <= _MOST_PAIRS and size <= memory_limit()


def groups(qubits: int, x: Array, z: Array) -> tuple[Array, Array]:
    """An order of the strings that puts equal ones together, and where each group starts in it."""
    keys = (x << np.uint64(32)) | z if qubits <= 32 else np.hstack([x, z])
    order = np.argsort(keys[:, 0]) if qubits <= 32 else np.lexsort(keys.T)
    keys = keys[order]
    return order, np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(1)])


@dataclass(frozen=True, eq=False)
class PauliBits:
    """`2**exponent` times the sum of `coefficients[t]` times distinct Pauli strings.

    `x` and `z` are `(string, word)`. The last site is bit 0 of word 0, as in a vector's index.
    """

    qubits: int
    x: Array
    z: Array
    coefficients: Array
    exponent: int

    @classmethod
    def merged(cls, qubits: int, x: Array, z: Array, values: Array, exponent: int) -> PauliBits:
        """Add up repeated strings, and drop those that cancel."""
        if len(values):
            order, starts = groups(qubits, x, z)
            values, shift = rescaled(np.add.reduceat(values[order], starts))
            first = order[starts[values != 0]]
            x, z, values, exponent = x[first], z[first], values[values != 0], exponent + shift
        return cls(qubits, x, z, values.astype(complex), exponent)

    @classmethod
    def from_letters(
        cls, qubits: int, strings: Array, sites: Array, codes: Array, coefficients: Scaled
    ) -> PauliBits:
        """From one (string, site, code) triple for each letter that is not I."""
        x, z = np.zeros((2, len(coefficients.exponent), -(-qubits // 64)), np.uint64)
        word, bit = np.divmod(qubits - 1 - sites, 64)
        for masks, on in ((x, codes & 1), (z, codes >> 1)):
            np.bitwise_or.at(masks, (strings, word), on.astype(np.uint64) << bit.astype(np.uint64))
        return cls.merged(qubits, x, z, *coefficients.aligned())

    @classmethod
    def from_cores(cls, cores: Cores, gross: bool = False) -> PauliBits | None:
        """The strings of an MPO on at most 64 qubits, unless there are too many.

        With `gross`, each coefficient is the sum of the absolute values of its terms.
        """
        if len(cores.arrays) > 64:
            return None
        x: Array = np.zeros(1, np.uint64)
        z, vectors = x, np.ones((1, 1))
        exponent = cores.exponent
        for core in cores.arrays:
            letters = np.einsum("pba,labr->lpr", MATRICES / 2, core)
            vectors = np.tensordot(vectors, abs(letters) if gross else letters, 1)
            string, code = np.nonzero(vectors.any(2))
            if not 0 < len(string) <= _MOST_EXPANDED:
                return None
            vectors, code = vectors[string, code], code.astype(np.uint64)
            x, z = x[string] * 2 + code % 2, z[string] * 2 + code // 2
            exponent += int(rescale(vectors))
        return cls(len(cores.arrays), x[:, None], z[:, None], vectors[:, 0], exponent)

    @classmethod
    def weighted_sum(cls, weights: Scaled, parts: Sequence[PauliBits]) -> PauliBits:
        values = [Scaled.of(p.coefficients, p.exponent) * weights[i] for i, p in enumerate(parts)]
        x, z = np.vstack([p.x for p in parts]), np.vstack([p.z for p in parts])
        return cls.merged(parts[0].qubits, x, z, *Scaled.join(values).aligned())

    def __len__(self) -> int:
        return len(self.coefficients)

    def codes(self, site: int) -> Array:
        """Each string's letter on a site."""
        word, bit = divmod(self.qubits - 1 - site, 64)
        return np.asarray((self.x[:, word] >> bit & 1) + 2 * (self.z[:, word] >> bit & 1), np.int8)

    def __matmul__(self, other: PauliBits) -> PauliBits:
        pairs = self.pairs(other)
        return self.merged(self.qubits, pairs.x, pairs.z, pairs.coefficients, pairs.exponent)

    def pairs(self, other: PauliBits) -> PauliBits:
        """The product of each string with each of the other's, still to be merged."""
        # A string is i^(number of Y) X^x Z^z, and Z^z X^x = (-1)^(z·x) X^x Z^z.
        x, z = self.x[:, None] ^ other.x, self.z[:, None] ^ other.z
        turns = np.add.outer(_bit_count(self.x & self.z), _bit_count(other.x & other.z))
        turns += 2 * _bit_count(self.z[:, None] & other.x) - _bit_count(x & z)
        values = np.outer(self.coefficients, other.coefficients) * _POWERS_OF_I[turns % 4]
        words, exponent = x.shape[2], self.exponent + other.exponent
        return PauliBits(
            self.qubits, x.reshape(-1, words), z.reshape(-1, words), values.ravel(), exponent
        )

    @lazy
    def _programs(self) -> dict[bool, Program]:
        return {}

    def recur(self, v: Array, w: Array, a: Array, b: Array) -> Array:
        """Set each row of w to `a A v + b w`, leaving out the exponent; return `Re v^H w`."""
        return self.program(v.dtype.kind == "c").recur(v, w, a, b)

    def program(self, is_complex: bool) -> Program:
        from kron_trace._paulis.kernel import compile_strings

        if is_complex not in self._programs:
            # Entry i of a string's product is (-i)^(number of Y) (-1)^(z·i) v[i ^ x].
            values = self.coefficients * _POWERS_OF_I[-_bit_count(self.x & self.z) % 4]
            x, z = self.x[:, 0].astype(np.int64), self.z[:, 0].astype(np.int64)
            self._programs[is_complex] = compile_strings(self.qubits, x, z, values, is_complex)
        return self._programs[is_complex]

"""The trace of a product of three Pauli sums, without the product of any two.

Only triples of strings whose masks cancel contribute. Each string gets a fingerprint that is linear
in its bits, so a pair's is one XOR on any number of qubits, and a sieve rejects most pairs at once.
"""

from collections.abc import Sequence

import numpy as np

from kron_trace._paulis.tracked import TrackedPaulis
from kron_trace._support import costs
from kron_trace._support.threads import side_by_side
from kron_trace._support.types import Array
from kron_trace._vectors.rounded import EPS, Rounded, add_exactly, rounded, summed
from kron_trace._vectors.scaled import Scaled

_PRINT_BITS = 63
_SIEVE_BITS = 7  # the sieve has at least 2^7 bits for each string


def triple_cost(qubits: int, counts: Sequence[float]) -> float:
    """For sums of these lengths. Pairs are taken from the two shorter ones."""
    first, second, third = sorted(counts)
    hits = min(third / 4.0 ** min(qubits, 100), 1)
    each = costs.PAULI_LOOKUP + hits * costs.PAULI_HIT
    return costs.KERNEL_START + sum(counts) * costs.PAULI_PAIR + first * second * each


def trace_of_three(sums: Sequence[TrackedPaulis]) -> Rounded:
    """`tr(sums[0] sums[1] sums[2])`, in pieces that go to every core."""
    from kron_trace._paulis.triples_kernel import closing_sums

    longest = max(range(3), key=lambda i: len(sums[i].bits))
    a, b, c = (sums[(longest + step) % 3] for step in (1, 2, 3))
    if not (len(a.bits) and len(b.bits)):
        return rounded(Scaled.of(0.0))
    # A string is i^(number of Y) X^x Z^z, and the third one's factor is that of the pair's product.
    prints, masks, values, errors = _listed(a, 1j)
    second, third = _listed(b, 1j), _listed(c, -1j)
    index = _index(third[0])
    step = max(1, int(costs.BLOCK / costs.PAULI_LOOKUP / len(b.bits) / 4))
    totals, sizes = np.zeros(len(prints), complex), np.zeros((len(prints), 3))

    def rows(start: int) -> None:
        part = slice(start, start + step)
        closing_sums((prints[part], masks[part]), second, third, index, totals[part], sizes[part])

    side_by_side(rows, range(0, len(prints), step))
    doubt, gross, walk = sizes.T
    if not add_exactly(len(b.bits), values, second[2], third[2]):
        doubt = doubt + 2 * EPS * (gross + np.sqrt(walk))
    doubt = errors * (abs(totals) + doubt) + abs(values) * doubt
    exponent = a.bits.qubits + sum(each.bits.exponent for each in sums)
    return summed(rounded(Scaled.of(values * totals, exponent), Scaled.of(doubt, exponent)))


def _listed(strings: TrackedPaulis, phase: complex) -> tuple[Array, Array, Array, Array]:
    """A sum as the kernel takes it, by rising fingerprint, so that look-ups stay in cache."""
    bits = strings.bits
    masks = np.hstack([bits.x, bits.z])
    prints = _fingerprints(masks)
    turns = np.bitwise_count(bits.x & bits.z).sum(1, dtype=np.int64) % 4
    values = bits.coefficients * np.array([1, phase, -1, -phase])[turns]
    order = np.argsort(prints)
    return prints[order], masks[order].view(np.int64), values[order], strings.errors[order]


def _fingerprints(masks: Array) -> Array:
    """For each row of `(string, word)`, the XOR of one fixed random number for each set bit."""
    rng, prints = np.random.default_rng(0), np.zeros(len(masks), np.int64)
    for column in np.ascontiguousarray(masks).view(np.uint8).T:
        table = np.zeros(1, np.int64)
        for number in rng.integers(2**_PRINT_BITS, size=8):
            table = np.concatenate([table, table ^ number])
        prints ^= table[column]
    return prints


def _index(prints: Array) -> tuple[Array, int, Array, int]:
    """A sieve and the starts of buckets, each with the shift that takes a fingerprint to it."""
    bits = len(prints).bit_length()
    sieve_bits = bits + _SIEVE_BITS
    sieve, places = np.zeros(2**sieve_bits // 64, np.int64), prints >> _PRINT_BITS - sieve_bits
    np.bitwise_or.at(sieve, places >> 6, 1 << (places & 63))
    starts = np.searchsorted(prints >> _PRINT_BITS - bits, np.arange(2**bits + 1))
    return sieve, _PRINT_BITS - sieve_bits, starts, _PRINT_BITS - bits

"""Pauli algebra with a running bound on each coefficient's rounding, for exact traces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kron_trace._paulis.bits import PauliBits, groups
from kron_trace._support.types import Array
from kron_trace._vectors.rounded import (
    EPS,
    SHORT_BITS,
    Rounded,
    add_exactly,
    bits_spanned,
    multiply_exactly,
    rounded,
    summed,
)
from kron_trace._vectors.scaled import Scaled, rescaled, shifted

_EXPANSION = 8 * EPS  # of a leaf's coefficient, over the terms that were summed for it


@dataclass(frozen=True, eq=False)
class TrackedPaulis:
    """Strings whose coefficients are right to within `errors`, in the same unit.

    A string whose terms cancel stays, unless they are known to cancel exactly.
    """

    bits: PauliBits
    errors: Array

    @classmethod
    def exact(cls, bits: PauliBits) -> TrackedPaulis:
        return cls(bits, np.zeros(len(bits)))

    @classmethod
    def beside(cls, bits: PauliBits, gross: PauliBits, given: Sequence[Array]) -> TrackedPaulis:
        """The expansion of the `given` numbers, with the same one in absolute values."""
        if all(bits_spanned(array) <= SHORT_BITS for array in (gross.coefficients, *given)):
            return cls.exact(bits)
        errors = _EXPANSION * shifted(abs(gross.coefficients), gross.exponent - bits.exponent)
        doubts = replace(gross, coefficients=np.zeros(len(gross), complex), exponent=bits.exponent)
        return cls.weighted_sum(Scaled.of(np.ones(2)), [cls.exact(bits), cls(doubts, errors)])

    @classmethod
    def weighted_sum(cls, weights: Scaled, parts: Sequence[TrackedPaulis]) -> TrackedPaulis:
        """The sum with like strings combined."""
        values, errors = [], []
        for i, part in enumerate(parts):
            own, unit = part.bits.coefficients, Scaled.of(weights[i], part.bits.exponent)
            fresh = 0 if multiply_exactly(own, unit.mantissa) else EPS
            values.append(unit * own)
            errors.append(abs(unit) * (part.errors + fresh * abs(own)))
        both, exponent = Scaled.join([*values, *errors]).aligned()
        x, z = np.vstack([p.bits.x for p in parts]), np.vstack([p.bits.z for p in parts])
        terms = PauliBits(parts[0].bits.qubits, x, z, both[: len(x)], exponent)
        return _merged(terms, both[len(x) :].real)

    def __matmul__(self, other: TrackedPaulis) -> TrackedPaulis:
        a, b = self.bits.coefficients, other.bits.coefficients
        fresh = 0 if multiply_exactly(a, b) else EPS
        errors = np.outer(self.errors + fresh * abs(a), abs(b) + other.errors)
        errors += np.outer(abs(a), other.errors)
        return _merged(self.bits.pairs(other.bits), errors.ravel())

    def trace(self) -> Rounded:
        bits = self.bits
        identity, exponent = ~(bits.x | bits.z).any(1), bits.qubits + bits.exponent
        value, error = (
            Scaled.of(a[identity].sum(), exponent) for a in (bits.coefficients, self.errors)
        )
        return rounded(value, error)

    def trace_with(self, other: TrackedPaulis) -> Rounded:
        """`tr(self other)`: only equal strings contribute."""
        first, second = self.bits, other.bits
        x, z = np.vstack([first.x, second.x]), np.vstack([first.z, second.z])
        order, starts = groups(first.qubits, x, z)
        shared = starts[np.diff(starts, append=len(order)) == 2]
        i, j = np.sort([order[shared], order[shared + 1]], axis=0)
        j -= len(first)
        a, b = first.coefficients[i], second.coefficients[j]
        errors = self.errors[i] * (abs(b) + other.errors[j]) + abs(a) * other.errors[j]
        errors += (0 if multiply_exactly(a, b) else EPS) * abs(a * b)
        exponent = first.qubits + first.exponent + second.exponent
        return summed(rounded(Scaled.of(a * b, exponent), Scaled.of(errors, exponent)))


def _merged(terms: PauliBits, errors: Array) -> TrackedPaulis:
    """Add up repeated strings, with the rounding of those sums."""
    if not len(terms):
        return TrackedPaulis(terms, errors)
    order, starts = groups(terms.qubits, terms.x, terms.z)
    counts, values = np.diff(starts, append=len(order)), terms.coefficients[order]
    sums, errors = np.add.reduceat(values, starts), np.add.reduceat(errors[order], starts)
    if not add_exactly(counts.max(), values):
        # The last addition rounds in the last place of the result, however much it cancels.
        earlier = np.sqrt(np.maximum(counts - 2, 0)) * np.add.reduceat(abs(values), starts)
        errors += EPS * (earlier + (counts > 1) * abs(sums))
    kept = (sums != 0) | (errors != 0)
    both, shift = rescaled(np.array([sums, errors], complex))
    first = order[starts[kept]]
    bits = replace(terms, x=terms.x[first], z=terms.z[first], exponent=terms.exponent + shift)
    return TrackedPaulis(replace(bits, coefficients=both[0, kept]), both[1, kept].real)

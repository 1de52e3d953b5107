"""Numbers that know how far rounding may have moved them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from kron_trace._support.costs import THREADED, TWINS_AFFORDABLE
from kron_trace._support.threads import side_by_side
from kron_trace._support.types import Array
from kron_trace._vectors.scaled import Scaled

EPS = float(np.finfo(float).eps)
SLIGHT = 5e-12  # a relative bound up to this is not reported; real errors are several times less
SHORT_BITS = 26  # two numbers of this length multiply exactly
_STEP = 4 * EPS  # the relative error that each step adds to a random walk, if nothing cancels
_AGREED = 4  # a first twin within so many such walks shows that nothing does
_SAFETY = {1: 8, 2: 40, 4: 8}  # the bound over the twins' scatter, by their number
_MILD_CANCELLATION = 16

Twin: TypeAlias = np.random.Generator | None  # the source of a twin's gauge; None for the original


@dataclass(frozen=True, eq=False)
class Rounded(Scaled):
    """Numbers with a bound on their `error`. The operators of `Scaled` leave the bound behind."""

    error: Scaled

    def __getitem__(self, index: Any) -> Rounded:
        return rounded(super().__getitem__(index), self.error[index])

    @property
    def real(self) -> Rounded:
        return rounded(super().real, self.error)

    def conj(self) -> Rounded:
        return rounded(super().conj(), self.error)

    @property
    def slight(self) -> bool:
        """Whether every error is too small to report."""
        return bool((self.error.at(self.exponent) <= SLIGHT * abs(self.mantissa)).all())

    def times(self, factor: Scaled) -> Rounded:
        """The product. A plain `factor` is exact."""
        value, other = self * factor, Scaled.of(0.0)
        if isinstance(factor, Rounded):
            other = factor.error
        error = self.error * (abs(factor) + other) + abs(self) * other
        exact = multiply_exactly(self.mantissa, factor.mantissa)
        return rounded(value, error if exact else error + abs(value) * EPS)

    def over(self, divisor: Rounded, power: int = 1) -> Rounded:
        """The quotient by a power of one number, which must be clear of zero."""
        share = float(divisor.error / abs(divisor))
        growth = math.expm1(min(-power * math.log1p(-share), 700)) + power * EPS
        unit = divisor**power
        return rounded(self / unit, (self.error * (1 + growth) + abs(self) * growth) / abs(unit))


def rounded(value: Scaled, error: Scaled | None = None) -> Rounded:
    """A value with this error. With none it keeps its own, or is right to its last digits."""
    if error is None:
        return value if isinstance(value, Rounded) else within(value, 4 * EPS)
    return Rounded(value.mantissa, value.exponent, error)


def within(value: Scaled, share: float) -> Rounded:
    """A value with this relative error."""
    return rounded(value, abs(value) * share)


def joined(parts: Sequence[Scaled]) -> Rounded:
    return rounded(Scaled.join(parts), Scaled.join([rounded(part).error for part in parts]))


def bits_spanned(array: Array) -> int:
    """The binary places from the largest entry's first bit to the last bit that any entry uses."""
    for part in (array.ravel()[:16], array):  # a few entries give most data away
        numbers = np.concatenate([part.real, part.imag], None) if part.dtype.kind == "c" else part
        mantissas, exponents = np.frexp(numbers[numbers != 0])
        whole = np.ldexp(mantissas, 53).astype(np.int64)
        last = exponents + np.frexp(whole & -whole)[1] - 54
        span = int(exponents.max() - last.min()) if len(whole) else 0
        if span > 50:
            return max(span, 53)
    return span


def add_exactly(count: float, *factors: Array) -> bool:
    """Whether a sum of `count` products, with one entry of each factor in each, cannot round."""
    room = 52 - math.log2(max(count, 1))
    for factor in factors:
        if (room := room - bits_spanned(factor) - (factor.dtype.kind == "c")) < 0:
            return False
    return True


def multiply_exactly(first: Array, second: Array) -> bool:
    """Whether no product of an entry of each can round."""
    spans = bits_spanned(first), bits_spanned(second)
    both_complex = first.imag.any() and second.imag.any()
    return (min(spans) <= 1 and not both_complex) or sum(spans) <= 2 * SHORT_BITS


def summed(terms: Scaled, noise: float = 0.0) -> Rounded:
    """The sum of a row of numbers, right to its last digits however they cancel.

    Plain terms are exact but for the relative `noise`, which short ones such as integers lack.
    """
    values, exponent = terms.aligned()
    total, gross = values.sum(), abs(values).sum()
    if bits_spanned(values) <= SHORT_BITS and len(values) <= 2**SHORT_BITS:
        error = 0.0
    elif gross <= _MILD_CANCELLATION * abs(total):
        error = (noise + EPS * (np.count_nonzero(values) > 1)) * gross
    else:
        total = accurate_sum(values)
        error = noise * gross + EPS * abs(total)
    inherited = terms.error.sum() if isinstance(terms, Rounded) else Scaled.of(0.0)
    return rounded(Scaled.of(total, exponent), inherited + Scaled.of(error, exponent))


def compensated(terms: Sequence[Scaled]) -> Scaled:
    """The sum of arrays, in which a small term survives the cancellation of large ones."""
    if len(terms) <= 2:
        return terms[0] if len(terms) == 1 else terms[0] + terms[1]
    unit = np.max([term.exponent for term in terms], axis=0)
    total, lost = terms[0].at(unit), np.zeros(())
    for term in terms[1:]:
        before, added = total, term.at(unit)
        total = before + added
        taken = total - before
        lost = lost + ((before - (total - taken)) + (added - taken))  # Knuth's exact remainder
    return Scaled.of(total + lost, unit)


def accurate_sum(values: Array) -> complex:
    """The correctly rounded sum of a row of plain numbers."""
    real = math.fsum(values.real.tolist())
    return complex(real, math.fsum(values.imag.tolist())) if values.dtype.kind == "c" else real


def by_twins(
    compute: Callable[[Twin], Scaled], steps: int, seconds: float, roomy: bool = True
) -> Rounded:
    """One number, with the error that its scatter over twin computations shows.

    Bounds from absolute values grow exponentially along a chain, and real errors do not. So
    `compute(rng)` repeats `compute(None)` in a random gauge, where every operation rounds
    differently. `steps` counts the operations in a row, and `seconds` is the cost of one run. The
    first twin runs beside the original if there is room in memory for both.
    """
    rng = np.random.default_rng(0)
    if roomy and seconds > THREADED:
        value, *twins = side_by_side(compute, [None, rng])
    else:
        value, *twins = compute(None), compute(rng)
    walk = abs(value) * (_STEP * math.sqrt(steps))
    if not (value.mantissa and float(abs(twins[0] + value * -1) / walk) <= _AGREED):
        twins += [compute(rng) for _ in range(3 if seconds <= TWINS_AFFORDABLE else 1)]
    shifts, exponent = (Scaled.join(twins) + value * -1).aligned()
    scatter = Scaled.of(np.sqrt(np.mean(abs(shifts) ** 2)), exponent)
    return rounded(value, scatter * _SAFETY[len(twins)] + walk)


def gauge(rng: np.random.Generator, *shape: int) -> Array:
    """Factors near 1 with no short binary form, so that a product with one rounds afresh."""
    return rng.uniform(0.7, 1.4, shape)


def nudged(values: Scaled, rng: np.random.Generator) -> Scaled:
    """The numbers, each moved by one or two units in its last place."""
    return Scaled.of(1 + EPS * rng.choice([-2, -1, 1, 2], values.mantissa.shape)) * values

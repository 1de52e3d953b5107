"""Numbers whose scale is carried apart from their digits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kron_trace._support.types import Array

LOG2 = math.log(2)
_ZERO = -(2**40)  # the exponent of zero, below that of any other number
_SAFE_FACTORS = 512  # so many mantissas can be multiplied without underflow


def shifted(array: Any, exponent: Any) -> Array:
    """`array * 2**exponent`, exactly. Beyond the range of a float it is infinite or zero."""
    array = np.asarray(array)
    exponent = np.asarray(exponent)
    if not exponent.ndim:  # reductions would cost far more than the arithmetic
        if -1000 < (power := int(exponent)) <= 0:
            return np.asarray(array * np.float64(2.0**power))
        if (
            not array.ndim
            and array.dtype == float
            and power < 1000
            and abs(number := float(array)) < 2
        ):
            return np.asarray(math.ldexp(number, power))
    elif exponent.size and exponent.min() > -1000 and exponent.max() <= 0:
        return np.asarray(array * np.exp2(exponent))
    exponent = np.minimum(np.maximum(exponent, -4400), 4400).astype(np.int32)
    with np.errstate(over="ignore"):
        if array.dtype.kind != "c":
            return np.asarray(np.ldexp(array, exponent))
        result = np.asarray(np.ldexp(array.real, exponent), complex)
        result.imag = np.ldexp(array.imag, exponent)
    return result


def rescale(array: Array, lead: int = 0) -> Array:
    """Scale in place by powers of two so that the largest entry is near 1; return the exponents.

    Each index of the first `lead` axes has its own scale. The array must be C-contiguous.
    """
    parts = array.reshape(*array.shape[:lead], -1).view(float)
    if not lead:
        power = max(math.frexp(max(parts.max(), -parts.min()))[1], -1000)
        array *= 2.0**-power
        return np.asarray(power)
    largest = np.maximum(parts.max(-1), -parts.min(-1))
    exponent = np.maximum(np.frexp(largest)[1], -1000)
    array *= np.exp2(-exponent.astype(float)).reshape(exponent.shape + (1,) * (array.ndim - lead))
    return np.asarray(exponent, np.int64)


def rescaled(array: Array) -> tuple[Array, int]:
    """A copy with its largest entry near 1, and the power of two taken out."""
    copy = np.array(array, order="C")
    return copy, int(rescale(copy))


@dataclass(frozen=True, eq=False)
class Scaled:
    """An array of numbers `mantissa * 2**exponent`. Build one with `Scaled.of`."""

    mantissa: Array
    exponent: Array

    @classmethod
    def of(cls, values: Any, exponent: Any = 0) -> Scaled:
        """`values * 2**exponent`. A Python integer may be of any size."""
        if isinstance(values, Scaled):
            values, exponent = values.mantissa, values.exponent + exponent
        elif isinstance(values, int):
            excess = max(values.bit_length() - 64, 0)
            values, exponent = float(values >> excess), exponent + excess
        values = np.asarray(values)
        if not values.ndim and values.dtype == float and not np.ndim(exponent):
            digits, power = math.frexp(
                values
            )  # most numbers are single, and NumPy is slow on those
            return cls(np.asarray(digits), np.asarray(power + int(exponent) if digits else _ZERO))
        size, shift = np.frexp(np.abs(values))
        total = np.where(size == 0, _ZERO, shift + np.asarray(exponent, np.int64))
        mantissa = shifted(values, -shift)
        return cls(mantissa if shift.shape == total.shape else mantissa + 0 * total, total)

    @classmethod
    def from_log(cls, log: Any) -> Scaled:
        """The positive numbers with these finite natural logarithms."""
        whole = np.floor(np.asarray(log) / LOG2)
        return cls.of(np.exp(log - whole * LOG2), whole.astype(np.int64))

    @classmethod
    def join(cls, parts: Sequence[Scaled]) -> Scaled:
        """Concatenate along the first axis; scalars count as one entry."""
        return cls(
            np.concatenate([np.atleast_1d(part.mantissa) for part in parts]),
            np.concatenate([np.atleast_1d(part.exponent) for part in parts]),
        )

    __array_ufunc__ = None  # NumPy must not treat it as a sequence

    def __getitem__(self, index: Any) -> Scaled:
        return Scaled(np.asarray(self.mantissa[index]), np.asarray(self.exponent[index]))

    def __mul__(self, other: Any) -> Scaled:
        other = Scaled.of(other)
        return Scaled.of(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: Any) -> Scaled:
        other = Scaled.of(other)
        return Scaled.of(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def __add__(self, other: Any) -> Scaled:
        other = Scaled.of(other)
        top = np.maximum(self.exponent, other.exponent)
        return Scaled.of(self.at(top) + other.at(top), top)

    def __pow__(self, power: int) -> Scaled:
        """Entry by entry, for a power that is not negative."""
        if power < 2:
            return self if power else Scaled.of(np.ones_like(self.mantissa))
        square = (self * self) ** (power // 2)
        return square * self if power % 2 else square

    def __abs__(self) -> Scaled:
        return Scaled(np.abs(self.mantissa), self.exponent)

    def __float__(self) -> float:
        return float(self.value().real)

    @property
    def real(self) -> Scaled:
        return Scaled.of(self.mantissa.real, self.exponent)

    def conj(self) -> Scaled:
        return Scaled(np.conj(self.mantissa), self.exponent)

    def reshape(self, *shape: int) -> Scaled:
        return Scaled(self.mantissa.reshape(shape), self.exponent.reshape(shape))

    def sqrt(self) -> Scaled:
        """The square root of the modulus."""
        return Scaled.of(np.sqrt(abs(self.mantissa) * 2 ** (self.exponent % 2)), self.exponent // 2)

    def sum(self) -> Scaled:
        """The sum over the first axis."""
        top = self.exponent.max(0, initial=_ZERO)
        return Scaled.of(self.at(top).sum(0), top)

    def prod(self) -> Scaled:
        """The product over the first axis."""
        result = Scaled.of(np.ones(self.mantissa.shape[1:]))
        for start in range(0, len(self.mantissa), _SAFE_FACTORS):
            part = self[start : start + _SAFE_FACTORS]
            result = result * Scaled.of(part.mantissa.prod(0), part.exponent.sum(0))
        return result

    def segment_products(self, starts: Array) -> Scaled:
        """The product of each `self[starts[i]:starts[i + 1]]`; an empty one gives 1."""
        lengths = np.diff(starts)
        mantissa = np.ones(len(lengths), self.mantissa.dtype)
        exponent = np.zeros(len(lengths), np.int64)
        filled = np.flatnonzero(lengths)
        mantissa[filled] = np.multiply.reduceat(self.mantissa, starts[filled])
        exponent[filled] = np.add.reduceat(self.exponent, starts[filled])
        for i in np.flatnonzero(lengths > _SAFE_FACTORS):
            product = self[starts[i] : starts[i + 1]].prod()
            mantissa[i], exponent[i] = product.mantissa, product.exponent
        return Scaled.of(mantissa, exponent)

    def at(self, exponent: Any) -> Array:
        """The numbers in units of `2**exponent`."""
        return shifted(self.mantissa, self.exponent - exponent)

    def aligned(self) -> tuple[Array, int]:
        """The numbers in the unit of the largest, and that unit's exponent."""
        top = int(self.exponent.max(initial=_ZERO))
        return self.at(top), top

    def value(self) -> Array:
        """Plain numbers, infinite or zero beyond the range of a float."""
        return self.at(0)

    def log_abs(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.abs(self.mantissa)) + self.exponent * LOG2)

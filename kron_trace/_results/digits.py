"""A value with its error bar, at any scale."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kron_trace._vectors.rounded import rounded
from kron_trace._vectors.scaled import Scaled


class Digits(NamedTuple):
    """A value with its standard error and the ends of its interval, at any scale."""

    value: Scaled
    stderr: Scaled
    low: Scaled
    high: Scaled

    @classmethod
    def around(cls, value: Scaled, stderr: Scaled, below: Scaled, above: Scaled) -> Digits:
        finite = bool(np.isfinite(below.mantissa))
        corner = 1 + 1j if finite and value.mantissa.dtype.kind == "c" else 1
        centre = value if finite else value.real
        return cls(value, stderr, centre + below * -corner, centre + above * corner)

    @classmethod
    def exact(cls, value: Scaled) -> Digits:
        return cls(value, Scaled.of(0.0), value, value)

    @classmethod
    def of_rounded(cls, value: Scaled) -> Digits:
        """A point if the rounding is slight. Else its bound counts as two standard errors."""
        number = rounded(value)
        if number.slight:
            return cls.exact(Scaled.of(number))
        return cls.around(Scaled.of(number), number.error * 0.5, number.error, number.error)

    @classmethod
    def between(cls, value: Scaled, low: Scaled, high: Scaled) -> Digits:
        """As `of_rounded`, for a real number whose rounding may be lopsided."""
        digits = cls(value, Scaled.of(0.0), low, high)
        reach = max(digits.reach, key=lambda side: float(side.log_abs()))
        return (
            cls.exact(value)
            if rounded(value, reach).slight
            else digits._replace(stderr=reach * 0.5)
        )

    def within(self, least: float, most: float) -> Digits:
        """Of a real number that is known to lie in this range."""

        def clipped(number: Scaled) -> Scaled:
            if (number + -least).mantissa < 0:
                return Scaled.of(least)
            return Scaled.of(most) if float(number) > most else number

        return Digits(clipped(self.value), self.stderr, clipped(self.low), clipped(self.high))

    @property
    def reach(self) -> tuple[Scaled, Scaled]:
        """How far the interval goes below and above the value."""
        minus = self.value.real * -1
        return abs(self.low.real + minus), abs(self.high.real + minus)

    @property
    def log_half_width(self) -> float:
        return max(float(reach.log_abs()) for reach in self.reach)

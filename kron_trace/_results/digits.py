"""A value with its error bar, at any scale."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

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

    @property
    def reach(self) -> tuple[Scaled, Scaled]:
        """How far the interval goes below and above the value."""
        minus = self.value.real * -1
        return abs(self.low.real + minus), abs(self.high.real + minus)

    @property
    def log_half_width(self) -> float:
        return max(float(reach.log_abs()) for reach in self.reach)

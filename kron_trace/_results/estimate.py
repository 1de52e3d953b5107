"""The result of every estimator."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kron_trace._results.text import plain, with_error
from kron_trace._support.tables import html_table
from kron_trace._vectors.scaled import Scaled

if TYPE_CHECKING:
    from kron_trace._results.evidence import Evidence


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


@dataclass(frozen=True, repr=False)
class Estimate:
    """A value with its error bar. It prints as `0.3988(41)`, with the standard error in brackets.

    Attributes:
        value: A float for a Hermitian operator, and complex otherwise. Infinite or zero where it
            is beyond the range of a float.
        stderr: The standard error.
        interval: The low and high ends. For a complex value they are opposite corners of the
            square around the confidence disc.
        confidence: The probability that the interval is meant to hold the true value.
        log_abs: The natural logarithm of `abs(value)`, right at any scale.
        phase: `value / abs(value)`, right at any scale, and 0 for zero.
        relative_error: `stderr / abs(value)`, right at any scale.
        error_source: `"exact"`, `"exact-variance"`, `"variance-bound"`, `"sample"` or
            `"truncation"`.
        reliable: Whether the interval can be trusted.
        converged: False if a tolerance was not met, or the run was interrupted.
        notes: What was chosen, what went wrong, and what to try.
        method: The method that ran.
        probes: The name of the probes, or None.
        queries: The queries that the run made.
        seed: Repeats the run. None where nothing was random.
    """

    value: float | complex
    stderr: float
    interval: tuple[Any, Any]
    confidence: float
    log_abs: float
    phase: float | complex
    relative_error: float
    error_source: str
    reliable: bool
    converged: bool
    notes: tuple[str, ...]
    method: str
    probes: str | None
    queries: int
    seed: int | None
    _digits: Digits = field(compare=False)
    _evidence: Evidence | None = field(compare=False, default=None)

    @classmethod
    def _of(
        cls,
        digits: Digits,
        *,
        confidence: float,
        error_source: str,
        method: str,
        reliable: bool = True,
        converged: bool = True,
        notes: tuple[str, ...] = (),
        probes: str | None = None,
        queries: int = 0,
        seed: int | None = None,
        evidence: Evidence | None = None,
    ) -> Estimate:
        value, stderr, low, high = digits
        relative = float(stderr / abs(value)) if value.mantissa else math.inf
        return cls(
            value.value().item(),
            float(stderr),
            (low.value().item(), high.value().item()),
            confidence,
            float(value.log_abs()),
            np.sign(value.mantissa).item(),
            relative if stderr.mantissa else 0.0,
            error_source,
            reliable,
            converged,
            notes,
            method,
            probes,
            queries,
            seed,
            digits,
            evidence,
        )

    def _with_digits(self, digits: Digits, **changes: Any) -> Estimate:
        names = "confidence error_source method reliable converged notes probes queries seed"
        kept: dict[str, Any] = {name: getattr(self, name) for name in names.split()}
        kept["evidence"] = self._evidence
        return Estimate._of(digits, **kept | changes)

    @property
    def _log_half_width(self) -> float:
        return max(float(reach.log_abs()) for reach in self._digits.reach)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, which [`load`][kron_trace.load] reads back whole."""
        from kron_trace._results.stored import encoded, write

        write(path, "estimate", encoded(self))

    def __float__(self) -> float:
        return float(self.value)  # type: ignore[arg-type]

    def __complex__(self) -> complex:
        return complex(self.value)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    @property
    def _text(self) -> str:
        if self.interval[1] == math.inf and self.value == self.interval[0] != math.inf:
            return f">= {plain(self._digits.low, 4)}"
        return with_error(self._digits.value, self._digits.stderr)

    def __str__(self) -> str:
        return self._text + ("" if self.reliable else " (unreliable)")

    def __repr__(self) -> str:
        return f"Estimate({self}, method={self.method!r}, queries={self.queries})"

    def _rows(self) -> list[tuple[str, str]]:
        rows = []
        if self.error_source != "exact":
            lead = self.log_abs - self._log_half_width
            digits = int(np.clip(lead / math.log(10) + 3, 4, 16)) if math.isfinite(lead) else 6
            ends = ", ".join(plain(end, digits) for end in self._digits[2:])
            rows.append((f"{100 * self.confidence:g}% interval", f"[{ends}]"))
        rows += [("error source", self.error_source), ("method", self.method)]
        if self.probes:
            rows += [
                ("probes", self.probes),
                ("queries", str(self.queries)),
                ("seed", str(self.seed)),
            ]
        return rows

    def _repr_html_(self) -> str:
        return html_table(("value", str(self)), self._rows(), self.notes)

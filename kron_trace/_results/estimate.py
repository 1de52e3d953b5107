"""The result of every estimator."""

from __future__ import annotations

import cmath
import math
import os
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from kron_trace._results import stored
from kron_trace._results.digits import Digits
from kron_trace._results.evidence import Evidence
from kron_trace._results.text import plain, with_error
from kron_trace._support.tables import html_table

_WIDE = 0.1  # a relative error
_OVERFLOWED = "A number left the range of a float. Scale the operators to a size near 1."
_COPIED = (
    "confidence",
    "error_source",
    "reliable",
    "converged",
    "method",
    "probes",
    "queries",
    "seed",
)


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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, which [`load`][kron_trace.load] reads back whole."""
        stored.write(path, "estimate", encoded(self))

    def __float__(self) -> float:
        return float(self.value)  # type: ignore[arg-type]

    def __complex__(self) -> complex:
        return complex(self.value)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    @property
    def _text(self) -> str:
        if is_bound(self):
            below, above = (reach.log_abs() for reach in self._digits.reach)
            return f"{'>=' if below < above else '<='} {plain(self._digits.value, 4)}"
        return with_error(self._digits.value, self._digits.stderr)

    def __str__(self) -> str:
        return self._text + ("" if self.reliable else " (unreliable)")

    def __repr__(self) -> str:
        return f"Estimate({self}, method={self.method!r}, queries={self.queries})"

    def _repr_html_(self) -> str:
        return html_table(("value", str(self)), summary_rows(self), self.notes)


def is_bound(estimate: Estimate) -> bool:
    """Whether its value is one end of an interval so wide that it says no more than that."""
    if estimate.interval[1] == math.inf and estimate.value == estimate.interval[0] != math.inf:
        return True
    wide = estimate.error_source == "truncation" and estimate.relative_error > _WIDE
    nothing = estimate.converged and not digits_of(estimate).value.mantissa
    return wide and not nothing and not all(reach.mantissa for reach in digits_of(estimate).reach)


def digits_of(estimate: Estimate) -> Digits:
    """The door to a result's numbers with their scale."""
    return estimate._digits  # noqa: SLF001


def evidence_of(estimate: Estimate) -> Evidence | None:
    """The door to what a result keeps for merging."""
    return estimate._evidence  # noqa: SLF001


def estimate_of(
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
    """The result with these numbers, from which its plain floats follow."""
    value, stderr, low, high = digits
    relative = float(stderr / abs(value)) if value.mantissa else math.inf
    if reliable and any(cmath.isnan(number.mantissa) for number in (value, low, high)):
        reliable, notes = False, (*notes, _OVERFLOWED)
    return Estimate(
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


def with_digits(estimate: Estimate, digits: Digits, **changes: Any) -> Estimate:
    """A result with other numbers, and all else as it was but for `changes`."""
    kept: dict[str, Any] = {name: getattr(estimate, name) for name in (*_COPIED, "notes")}
    kept["evidence"] = evidence_of(estimate)
    return estimate_of(digits, **kept | changes)


def noted(estimate: Estimate, note: str) -> Estimate:
    """The result with this note before its others."""
    return replace(estimate, notes=(note, *estimate.notes))


def summary_rows(estimate: Estimate) -> list[tuple[str, str]]:
    """What is printed below the value, as (name, text) pairs."""
    rows = []
    if estimate.error_source != "exact" or estimate.relative_error:
        lead = estimate.log_abs - digits_of(estimate).log_half_width
        digits = int(np.clip(lead / math.log(10) + 3, 4, 16)) if math.isfinite(lead) else 6
        ends = ", ".join(plain(end, digits) for end in digits_of(estimate)[2:])
        rows.append((f"{100 * estimate.confidence:g}% interval", f"[{ends}]"))
    rows += [("error source", estimate.error_source), ("method", estimate.method)]
    if estimate.probes:
        rows += [
            ("probes", estimate.probes),
            ("queries", str(estimate.queries)),
            ("seed", str(estimate.seed)),
        ]
    return rows


def encoded(estimate: Estimate, evidence: bool = True) -> dict[str, Any]:
    """The result as JSON data, with what merging needs unless `evidence` is false."""
    data = {
        f.name: stored.strict(getattr(estimate, f.name))
        for f in fields(estimate)
        if f.name[0] != "_"
    }
    data["scaled"] = {
        name: stored.encoded_number(n) for name, n in digits_of(estimate)._asdict().items()
    }
    if evidence and (kept := evidence_of(estimate)):
        data["evidence"] = stored.encoded_evidence(kept)
    return data


def decoded(data: dict[str, Any]) -> Estimate:
    return estimate_of(
        Digits(*(stored.decoded_number(data["scaled"][name]) for name in Digits._fields)),
        notes=tuple(data["notes"]),
        evidence=stored.decoded_evidence(data["evidence"]) if "evidence" in data else None,
        **{name: data[name] for name in _COPIED},
    )

"""What a run remembers of its samples."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from kron_trace._results.responses import Responses
from kron_trace._support.accuracy import Accuracy
from kron_trace._support.types import Array
from kron_trace._vectors.scaled import Scaled

TAIL = 128
GROUPS = 24  # 8 ln(1/δ) at δ = 0.05, for the median of means


class Summary(Protocol):
    """Immutable, so that an interrupt never finds one half updated."""

    @property
    def count(self) -> int: ...

    def __add__(self, other: Self) -> Self: ...

    def packed(self) -> dict[str, Array]: ...

    @classmethod
    def unpacked(cls, arrays: dict[str, Array]) -> Self: ...


def _extremes(values: Array) -> Array:
    ordered = np.sort(values, axis=0)
    return ordered if len(values) <= 2 * TAIL else np.vstack([ordered[:TAIL], ordered[-TAIL:]])


def _mass(count: int, means: Array, squared_deviations: Array) -> float:
    """The count times the samples' root mean square."""
    return math.sqrt(count * (count * means**2 + squared_deviations).sum())


@dataclass(frozen=True, eq=False)
class Tally:
    """Moments and extremes of columns of real samples, in units of `2**exponent`."""

    count: int
    exponent: int
    moments: Array  # (4, column): the mean, and the summed 2nd to 4th powers of deviations
    extremes: Array  # (sample, column): the lowest and highest, sorted
    groups: Array  # (group, column): sums over the samples dealt out in turn
    accuracy: Accuracy
    limit: float = math.inf  # on the modulus of any sample that could have been drawn
    responses: Responses = field(default_factory=Responses)

    @classmethod
    def of(cls, samples: Scaled, real: bool, accuracy: Accuracy) -> Tally:
        """Complex samples make two columns, unless only their real part is wanted."""
        values, exponent = samples.aligned()
        values = values.real if real else np.stack([values.real, values.imag], 1)
        values = values.reshape(len(values), -1)
        columns = values.T.copy()
        mean = columns.mean(1)
        deviations = columns - mean[:, None]
        squares = deviations**2
        sums = [squares.sum(1), np.vecdot(squares, deviations), np.vecdot(squares, squares)]
        padded = np.vstack([values, np.zeros((-len(values) % GROUPS, len(columns)))])
        groups = padded.reshape(-1, GROUPS, len(columns)).sum(0)
        return cls(
            len(values), exponent, np.array([mean, *sums]), _extremes(values), groups, accuracy
        )

    def in_units(self, exponent: int) -> tuple[Array, Array, Array]:
        factor = 2.0 ** max(self.exponent - exponent, -1100)
        powers = np.array([[factor], [factor**2], [factor**3], [factor**4]])
        return self.moments * powers, self.extremes * factor, self.groups * factor

    def __add__(self, other: Tally) -> Tally:
        """The tally of both sets of samples, as if they had been one."""
        top, count = max(self.exponent, other.exponent), self.count + other.count
        ((a1, a2, a3, a4), a_extremes, a_groups) = self.in_units(top)
        ((b1, b2, b3, b4), b_extremes, b_groups) = other.in_units(top)
        # Pébay's formulas for the moments of two pooled samples.
        p, q, d = self.count / count, other.count / count, b1 - a1
        cross = count * p * q * d**2
        moments = [
            a1 + q * d,
            a2 + b2 + cross,
            a3 + b3 + cross * d * (p - q) + 3 * d * (p * b2 - q * a2),
            a4 + b4 + cross * d**2 * (1 - 3 * p * q) + 6 * d**2 * (p**2 * b2 + q**2 * a2)
            + 4 * d * (p * b3 - q * a3),
        ]  # fmt: skip
        extremes = _extremes(np.vstack([a_extremes, b_extremes]))
        groups = a_groups + np.roll(b_groups, self.count % GROUPS, axis=0)
        accuracy = self.accuracy | other.accuracy
        # A relative error counts by the size of its samples: near zero it may be huge and harmless.
        if accuracy.error and (whole := _mass(count, moments[0], moments[1])):
            ours = self.accuracy.error * _mass(self.count, a1, a2)
            theirs = other.accuracy.error * _mass(other.count, b1, b2)
            accuracy.error = (ours + theirs) / whole
        return Tally(
            count,
            top,
            np.array(moments),
            extremes,
            groups,
            accuracy,
            max(self.limit, other.limit),
            self.responses + other.responses,
        )

    def column(self, index: int) -> Tally:
        moments, extremes, groups = (
            array[:, [index]] for array in (self.moments, self.extremes, self.groups)
        )
        return replace(self, moments=moments, extremes=extremes, groups=groups)

    def median_of_means(self) -> Array:
        sizes = self.count // GROUPS + (np.arange(GROUPS) < self.count % GROUPS)
        return np.asarray(np.median(self.groups[sizes > 0] / sizes[sizes > 0, None], axis=0))

    def packed(self) -> dict[str, Array]:
        arrays = {
            "sizes": np.array([self.count, self.exponent]),
            "moments": self.moments,
            "extremes": self.extremes,
            "groups": self.groups,
            "accuracy": self.accuracy.packed(),
        }
        if math.isfinite(self.limit):
            arrays["limit"] = np.array([self.limit])
        if self.responses.freedom:
            arrays["responses"] = self.responses.packed()
        return arrays

    @classmethod
    def unpacked(cls, arrays: dict[str, Array]) -> Tally:
        count, exponent = map(int, arrays["sizes"])
        accuracy = Accuracy.unpacked(arrays["accuracy"])
        limit = float(arrays["limit"][0]) if "limit" in arrays else math.inf
        responses = Responses.unpacked(arrays.get("responses", np.zeros(3)))
        moments, extremes, groups = arrays["moments"], arrays["extremes"], arrays["groups"]
        return cls(count, exponent, moments, extremes, groups, accuracy, limit, responses)


@dataclass(frozen=True, eq=False)
class Ledger:
    """Every sample, for estimators whose samples are few and costly."""

    rows: Array

    @property
    def count(self) -> int:
        return len(self.rows)

    def __add__(self, other: Ledger) -> Ledger:
        return Ledger(np.concatenate([self.rows, other.rows]))

    def packed(self) -> dict[str, Array]:
        return {"rows": self.rows}

    @classmethod
    def unpacked(cls, arrays: dict[str, Array]) -> Ledger:
        return cls(arrays["rows"])

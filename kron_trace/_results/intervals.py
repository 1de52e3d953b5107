"""From samples and what is known about them to an interval, and a verdict on it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kron_trace._results import light_tails
from kron_trace._results.bounded import bounded_interval
from kron_trace._results.diagnostics import Shape
from kron_trace._results.digits import Digits
from kron_trace._results.tally import Tally
from kron_trace._support.accuracy import NOTICEABLE
from kron_trace._vectors.scaled import Scaled

_ROUNDING = 1e-13  # relative, for the whole of a sweep
_MOST_EXCESS = 1e3  # of the samples' scatter over the exact one; Markov allows it once in a million
_REFUTED = (
    "The samples scatter far more than the exact variance allows, so rounding has spoilt one or "
    "the other. Take out the large parts of the operator that cancel."
)
_WIDEST_USEFUL = 0.9


@dataclass(frozen=True)
class Knowledge:
    """What is known about the samples besides their values."""

    variance: Scaled | None = None
    relative_bound: Scaled | None = None  # on the variance over the squared mean, which is positive
    floor: float | None = None  # the mean's least value, where the second moment is at most 1
    light_tailed: bool = False
    median: bool = False  # report the median of means
    covariance: Scaled | None = None  # of two samples, where they are not independent
    noise: float = _ROUNDING  # the relative error of each sample
    advice: str = "Use more queries."


class Verdict(NamedTuple):
    digits: Digits
    source: str
    reliable: bool = True
    notes: tuple[str, ...] = ()


def _number(columns: np.ndarray, exponent: int) -> Scaled:
    return Scaled.of(complex(*columns) if len(columns) == 2 else columns[0], exponent)


def _larger(a: Scaled, b: Scaled) -> Scaled:
    return a if a.log_abs() >= b.log_abs() else b


class _Samples:
    """The one column of a real tally, or the two of a complex one."""

    def __init__(self, tally: Tally, known: Knowledge) -> None:
        self.tally, self.known = tally, known
        self.mean = _number(tally.moments[0], tally.exponent)
        self.variances = tally.moments[1] / max(tally.count - 1, 1)
        self.stderr = Scaled.of(math.sqrt(self.variances.sum() / tally.count), tally.exponent)
        size = math.sqrt(np.sum(tally.moments[0] ** 2 + self.variances))
        self.noise = Scaled.of(size * (known.noise + tally.accuracy.error), tally.exponent)
        least = max(1e-3 * self.variances.sum(), (size * known.noise) ** 2)
        self.shapes = {
            int(i): Shape.of(tally, int(i)) for i in np.flatnonzero(self.variances > least)
        }

    def doubt(self, confidence: float) -> str | None:
        count = self.tally.count
        if self.known.light_tailed:
            return light_tails.too_few(self.tally, confidence)
        if not self.shapes:
            return (
                f"all {count} samples are equal, which does not show that the variance is zero, "
                "since rare samples can carry the whole trace"
            )
        doubts = (shape.doubt(confidence) for shape in self.shapes.values())
        return next(filter(None, doubts), None)

    def multipliers(self, confidence: float, known_variance: bool = False) -> tuple[float, float]:
        shapes = self.shapes.values() or [Shape.normal(self.tally.count)]
        sides = [shape.multipliers(confidence, known_variance) for shape in shapes]
        return sides[0] if len(self.variances) == 1 else (max(map(max, sides)),) * 2

    def digits(self, stderr: Scaled, below: float, above: float) -> Digits:
        sides = (stderr * side + self.noise for side in (below, above))
        return Digits.around(self.mean, stderr, *sides)


def judge(tally: Tally, known: Knowledge, confidence: float) -> Verdict:
    """Use the exact variance or the samples' range, else trusted samples, else a proven bound."""
    samples = _Samples(tally, known)
    if known.variance is not None:
        verdict = _from_variance(samples, known.variance, confidence)
    elif known.floor is not None:
        verdict = _from_range(samples, known.floor, confidence)
    elif (doubt := samples.doubt(confidence)) is None:
        verdict = Verdict(_from_samples(samples, confidence), "sample")
    elif (bounded := _from_bound(samples, confidence)) is not None:
        note = f"The interval is a proven bound, because {doubt}."
        verdict = Verdict(bounded, "variance-bound", True, (note,))
    else:
        note = f"The interval cannot be trusted: {doubt}. {known.advice}"
        verdict = Verdict(_from_samples(samples, confidence), "sample", False, (note,))
    if known.median:
        median = _number(tally.median_of_means(), tally.exponent)
        stderr = verdict.digits.stderr * math.sqrt(math.pi / 2)
        verdict = verdict._replace(digits=recentred(verdict.digits, median)._replace(stderr=stderr))
    accuracy = tally.accuracy
    leads = accuracy.error > max(NOTICEABLE, known.noise)
    stderr = samples.stderr if known.variance is None else verdict.digits.stderr
    limits = leads and samples.noise.log_abs() > stderr.log_abs()
    if (limits or not accuracy.converged) and accuracy.note not in "".join(verdict.notes):
        verdict = verdict._replace(notes=(*verdict.notes, accuracy.note))
    return verdict._replace(reliable=verdict.reliable and accuracy.converged)


def recentred(digits: Digits, value: Scaled) -> Digits:
    """The same interval, stretched to hold another estimate of the same quantity."""
    shift = value + digits.value * -1
    stderr = (digits.stderr**2 + abs(shift) ** 2).sqrt()
    if value.mantissa.dtype.kind == "c":
        radius = _larger(*digits.reach) + abs(shift)
        return Digits.around(value, stderr, radius, radius)
    low = value if (value + digits.low * -1).mantissa < 0 else digits.low
    high = value if (value + digits.high * -1).mantissa > 0 else digits.high
    return Digits(value, stderr, low, high)


def _from_samples(samples: _Samples, confidence: float) -> Digits:
    """Student's interval, widened by what else is known of the samples' variance."""
    tally, known, stderr = samples.tally, samples.known, samples.stderr
    sides, least = samples.multipliers(confidence), 0.0
    if tally.count < light_tails.ample_samples(confidence):
        stderr = _larger(stderr, (tally.responses.variance / tally.count).sqrt())
    if known.light_tailed and not light_tails.responses_suffice(tally, confidence):
        shapes = samples.shapes.values()
        least = max((light_tails.least_multiplier(s, confidence) for s in shapes), default=0.0)
    if known.covariance is not None:
        stderr = (stderr**2 + known.covariance).sqrt()
    if tally.count < 2:
        stderr = Scaled.of(math.inf)
    return samples.digits(stderr, *(max(side, least) for side in sides))


def _from_range(samples: _Samples, floor: float, confidence: float) -> Verdict:
    """The interval of a mean between `floor` and 1, with room for samples not yet drawn."""
    stderr, below, above = bounded_interval(samples.tally, confidence)
    value, noise = float(samples.mean), float(samples.noise)
    low, high = max(value - below.reach - noise, floor), min(value + above.reach + noise, 1.0)
    ends = map(Scaled.of, (min(low, value), max(high, value)))
    digits = Digits(samples.mean, Scaled.of(stderr), *ends)
    wider = below if value - low > high - value else above
    if wider.unseen < wider.reach / 2:
        return Verdict(digits, "sample")
    note = (
        f"Most of the interval allows for rare samples that {samples.tally.count} draws could have "
        "missed. It narrows in proportion to the queries."
    )
    return Verdict(digits, "variance-bound", True, (note,))


def _from_variance(samples: _Samples, variance: Scaled, confidence: float) -> Verdict:
    """The interval for samples whose true variance is known."""
    stderr = (variance / samples.tally.count).sqrt()
    ratio = min(float(samples.stderr / stderr), 1e6) ** 2 if stderr.mantissa else 1.0
    # A self-normalised tail bound holds for any shape, and Chebyshev's caps it.
    miss = 1 - confidence
    safe = min(math.sqrt(2 * math.log(2 / miss) * max(1, (2 + ratio) / 3)), miss**-0.5)
    below = above = safe
    if 0.7 < ratio < 1.4 and samples.shapes and samples.doubt(confidence) is None:
        below, above = (min(side, safe) for side in samples.multipliers(confidence, True))
    notes: tuple[str, ...] = ()
    if ratio < 0.1 and samples.tally.count > 8 and stderr.log_abs() > abs(samples.mean).log_abs():
        notes = (
            "The error bar is larger than the value: rare samples carry the variance, and none "
            f"has been drawn. {samples.known.advice}",
        )
    allowed = (stderr + samples.noise) * _MOST_EXCESS
    if refuted := samples.stderr.log_abs() > allowed.log_abs():
        notes += (_REFUTED,)
    return Verdict(samples.digits(stderr, below, above), "exact-variance", not refuted, notes)


def _from_bound(samples: _Samples, confidence: float) -> Digits | None:
    """Chebyshev's inequality, where it says anything."""
    known, mean, count = samples.known, samples.mean, samples.tally.count
    miss = 1 - confidence
    if known.relative_bound is None or mean.mantissa.real <= 0:
        return None
    relative = float((known.relative_bound / count).sqrt())
    noise = float(samples.noise / abs(mean))
    if (width := relative / math.sqrt(miss) + noise) > _WIDEST_USEFUL:
        return None
    return Digits(mean, mean * relative, mean / (1 + width), mean / (1 - width))

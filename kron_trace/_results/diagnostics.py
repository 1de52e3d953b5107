"""What the samples say about their own tails."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import scipy

from kron_trace._results.tally import TAIL, Tally
from kron_trace._support.types import Array

_USUAL_CONFIDENCE = 0.95
_FEWEST_SAMPLES, _FEWEST_EFFECTIVE = 30, 7.5  # at that confidence and below
_HEAVIEST_TAIL = 0.5  # from here on the variance would be infinite
_NORMAL_SHARE = 0.8  # of the allowed misses; the rest covers the error of the normal approximation
_SKEW_SAFETY = 1.5  # a sample's skewness is biased towards zero


def allowed_misses(confidence: float) -> float:
    """The chance of a miss that an approximate interval is built for."""
    return _NORMAL_SHARE * (1 - confidence)


def normal_quantile(confidence: float) -> float:
    """Standard errors to either side, for a mean that is nearly normal."""
    miss = allowed_misses(confidence)
    # The second radius is that of a circular complex normal, the larger at low confidence.
    return max(NormalDist().inv_cdf(1 - miss / 2), math.sqrt(-math.log(miss)))


def pareto_shape(exceedances: Array) -> float:
    """The shape of a generalised Pareto fit (Zhang and Stephens, 2009) to sorted positive numbers.

    A tail of shape k has finite moments only below the order 1/k.
    """
    n = len(exceedances)
    grid = np.arange(30 + int(math.sqrt(n))) + 0.5
    rates = 1 / exceedances[-1] + (1 - np.sqrt(len(grid) / grid)) / (3 * exceedances[n // 4])
    rates[rates == 0] = 1e-300
    shapes = np.log1p(-np.outer(rates, exceedances)).mean(1)
    likelihood = n * (np.log(-rates / shapes) - shapes - 1)
    weights = np.exp(likelihood - likelihood.max())
    return float(np.log1p(-(rates @ weights) / weights.sum() * exceedances).mean())


@dataclass(frozen=True)
class Shape:
    """The shape of one column of samples that are not all equal."""

    count: int
    skewness: float
    effective: float  # how many samples carry the variance
    tail: float  # the Pareto shape on the side of the skew

    @classmethod
    def of(cls, tally: Tally, column: int) -> Shape:
        n, (mean, second, third, fourth) = tally.count, tally.moments[:, column]
        size = int(min(n / 5, 3 * math.sqrt(n), TAIL - 1))
        towards_skew = math.copysign(1, third) * (tally.extremes[:, column] - mean)
        deviations = np.sort(towards_skew)[-size - 1 :]
        exceedances = deviations - deviations[0]
        exceedances = exceedances[exceedances > 1e-9 * deviations[-1]]
        # Samples on a lattice have ties, which a continuous fit would take for a heavy tail.
        distinct = np.count_nonzero(np.diff(exceedances) > 1e-9 * deviations[-1])
        tail = pareto_shape(exceedances) if distinct >= max(5, size // 2) else 0.0
        return cls(n, third / second**1.5 * math.sqrt(n), second**2 / fourth, tail)

    @classmethod
    def normal(cls, count: int) -> Shape:
        """What is assumed where the variance is known to be there, but the samples are equal."""
        return cls(count, 0.0, count / 3, 0.0)

    def doubt(self, confidence: float) -> str | None:
        """Why the sample variance should not be believed."""
        # Ruling out an equally rare sample takes draws in proportion to the log of the misses.
        demand = max(math.log1p(-confidence) / math.log1p(-_USUAL_CONFIDENCE), 1)
        if self.count < (fewest := round(_FEWEST_SAMPLES * demand)):
            return f"{self.count} samples are too few to judge their tail, which takes {fewest}"
        if self.effective < _FEWEST_EFFECTIVE * math.sqrt(demand):
            return f"about {self.effective:.0f} of the {self.count} samples carry all the variance"
        fitted = min(self.count / 5, 3 * math.sqrt(self.count), TAIL)
        if self.tail > _HEAVIEST_TAIL + 1 / math.sqrt(fitted):
            return f"the samples have a heavy tail (Pareto shape {self.tail:.2f})"
        return None

    def multipliers(self, confidence: float, known_variance: bool = False) -> tuple[float, float]:
        """Standard errors below and above the mean, by a Cornish-Fisher term for the skew."""
        z = normal_quantile(confidence)
        per_skew = 1 / (6 * math.sqrt(self.count))
        if known_variance:  # the mean then strays towards the skew, so the truth lies against it
            per_skew *= -(z**2 - 1)
            even = z
        else:
            per_skew *= 2 * z**2 + 1
            freedom = min(self.count - 1, 2 / max(1 / self.effective - 1 / self.count, 1e-12))
            even = float(scipy.special.stdtrit(max(freedom, 1), NormalDist().cdf(z)))
            # A few samples of a skewed law can look symmetric, by z of the skewness's own errors.
            even += per_skew * z * math.sqrt(6 / self.count)
        lean = per_skew * _SKEW_SAFETY * self.skewness
        return even + max(-lean, 0), even + max(lean, 0)

"""Intervals for samples in a known range, which allow for those that a run could have missed.

Each end is a quantile of the mean under flat Dirichlet weights, taken over the samples and one more
at that end of the range (Gaffke's bound). For samples of 0 and 1 this is Clopper and Pearson's
interval, and with many samples it is the normal one.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from kron_trace._results.diagnostics import allowed_misses
from kron_trace._results.tally import Tally

_LEAST_SKEW = 1e-3  # a gamma law with less is a normal one, whose shape is infinite


class Side(NamedTuple):
    """How far above the samples' mean the true one may be."""

    reach: float
    unseen: float  # the part that would remain if all samples were equal


class Bounded(NamedTuple):
    stderr: float
    below: Side
    above: Side


def bounded_interval(tally: Tally, confidence: float) -> Bounded:
    """The error of one column of samples whose second moment is at most 1."""
    count, tail = tally.count, allowed_misses(confidence) / 2
    mean, squares, cubes, _ = tally.in_units(0)[0][:, 0].tolist()
    missable = -math.expm1(math.log(tail) / count)  # a likelier event would have been drawn
    # With no limit, such an event can take only what the others leave of the second moment.
    left = max(1 - mean**2 - squares / count, 0)
    limit = tally.limit if math.isfinite(tally.limit) else math.sqrt(1 + left / missable)

    def side(sign: int) -> Side:
        distance = max(limit - sign * mean, 0)
        quantile = _weighted_quantile(count, squares, sign * cubes, distance, tail)
        # Three moments can miss the added sample's tail, if the others lean the other way.
        return Side(max(quantile, missable * distance), missable * distance)

    one_more = (limit + abs(mean)) / (count + 1)
    stderr = math.hypot(math.sqrt(squares) / count, one_more)
    return Bounded(min(stderr, count**-0.5), side(-1), side(1))


def _weighted_quantile(
    count: int, squares: float, cubes: float, distance: float, tail: float
) -> float:
    """The upper quantile of the weighted mean, from the gamma law with its first three moments.

    The samples have mean 0 and these summed powers, and the added one lies at `distance`.
    """
    n, mean = count + 1, distance / (count + 1)
    second = squares + count * mean * distance
    third = cubes - 3 * mean * squares + count * (count - 1) * mean**2 * distance
    spread = math.sqrt(second / (n * (n + 1)))
    if not (spread**3):
        return mean
    skew = 2 * third / (n * (n + 1) * (n + 2)) / spread**3
    shape = 4 / max(abs(skew), _LEAST_SKEW) ** 2
    inverse = scipy.special.gammainccinv if skew >= 0 else scipy.special.gammaincinv
    deviation = (inverse(shape, tail) - shape) / np.sqrt(shape)
    return float(mean + spread * (deviation if skew >= 0 else -deviation))

"""Rényi entropies of any order from a spectrum, with the interval that its errors allow."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kron_trace._support.types import Array
from kron_trace._vectors.rounded import EPS, SLIGHT
from kron_trace._vectors.spectrum import Spectrum

_PROBABLE = 4  # an eigenvalue of its error bound over this is more likely real than noise
_SUM_OF_ERRORS = 3  # errors largely cancel in a sum, since solvers keep the trace
_DEFECT = 2  # a state's distance from the true one, in units of its most negative eigenvalue
_NO_ROUNDING = 1e-6  # a negative eigenvalue beyond this is a defect, whatever else is in doubt
_SMALLEST = 1e-300
_LARGEST_LOG = 700


class Entropy(NamedTuple):
    """An entropy in natural units, with how far the truth may lie `below` and `above` it.

    Under `threshold` times the trace, an eigenvalue cannot be told from zero: `doubtful` are.
    `least` is the most negative one, if rounding cannot explain it, and `deficit` their sum's size.
    """

    value: float = 0.0
    below: float = 0.0
    above: float = 0.0
    doubtful: int = 0
    threshold: float = 0.0
    least: float = 0.0
    deficit: float = 0.0

    @property
    def width(self) -> float:
        return self.below + self.above

    @property
    def slight(self) -> bool:
        return max(self.below, self.above) <= SLIGHT * self.value

    def beside(self, other: Entropy) -> Entropy:
        """The entropy of two independent systems together."""
        return Entropy(
            self.value + other.value,
            self.below + other.below,
            self.above + other.above,
            self.doubtful + other.doubtful,
            max(self.threshold, other.threshold),
            min(self.least, other.least),
            self.deficit + other.deficit,
        )


def entropy_of(spectrum: Spectrum, order: float) -> Entropy:
    """The lower end leaves out what may be zero, and the upper end makes it as mixed as it may."""
    trace = spectrum.values.sum()
    values, errors = spectrum.values / trace, spectrum.errors / abs(trace)
    negative = values[values < -np.minimum(errors, _NO_ROUNDING)]
    least, deficit = negative.min(initial=0), -negative.sum()
    errors = errors - _DEFECT * least
    clear = values > np.maximum(errors, _SMALLEST)
    clear[values.argmax()] = True
    doubtful = ~clear & (errors > 0)
    count = int(doubtful.sum())
    threshold = errors[doubtful].max() if count else errors[clear][values[clear].argmin()]
    room = max(values[doubtful].sum(), 0) + _SUM_OF_ERRORS * threshold + _DEFECT * deficit
    fill = min(room / max(count, 1), 2 * threshold)

    probable = clear | (values > np.maximum(errors / _PROBABLE, _SMALLEST)) & (order > 0)
    value = _renyi(_nearest_state(values) if least and order else values[probable], order)
    low = _renyi(values[clear], order)
    high = _renyi(np.r_[values[clear], np.full(count, max(fill, _SMALLEST))], order)
    drift = _drift(values[clear], errors[clear], order, low)
    low = max(min(low, value) - drift, 0)
    high = min(max(high, value) + drift, math.log(count + clear.sum()))
    below, above = (max(gap, 4 * EPS * value) for gap in (value - low, high - value))
    return Entropy(value, below, above, count, threshold, least, deficit)


def _nearest_state(values: Array) -> Array:
    """The positive weights nearest to eigenvalues that sum to 1: all are lowered alike."""
    falling = np.sort(values)[::-1]
    levels = (np.cumsum(falling) - 1) / np.arange(1, len(values) + 1)
    lowered = falling - levels[falling > levels][-1]
    return np.asarray(lowered[lowered > _SMALLEST])


def _logs(weights: Array) -> Array:
    """The logarithms of positive weights' shares. The largest's comes from the others' sum."""
    top, total = weights.argmax(), weights.sum()
    logs = np.log(weights / total)
    if 2 * weights[top] > total:
        logs[top] = math.log1p(-np.delete(weights, top).sum() / total)
    return np.asarray(logs)


def _renyi(weights: Array, order: float) -> float:
    if order == 0:
        return math.log(len(weights))
    return renyi(weights / weights.sum(), _logs(weights), order)


def renyi(shares: Array, logs: Array, order: float) -> float:
    """The entropy of levels with these `logs`, where the states of each hold its share of 1.

    It is right to its last digits also near order 1, and for a nearly pure state.
    """
    top = logs.max()
    if order in (1, math.inf):
        return abs(float(shares @ logs if order == 1 else top))
    if (order - 1) * logs.min() < _LARGEST_LOG:
        excess = float(shares @ np.expm1((order - 1) * logs))  # of the moment over 1
        if excess > -0.5:
            return abs(math.log1p(excess) / (1 - order))
    terms = np.log(shares) + (order - 1) * (logs - top)
    return abs(float(top + np.logaddexp.reduce(terms) / (order - 1)))


def _drift(weights: Array, errors: Array, order: float, entropy: float) -> float:
    """How far independent errors in the weights move their entropy."""
    logs = _logs(weights)
    if order == math.inf:
        slopes = np.ones(len(logs))
        slopes[logs.argmax()] = math.expm1(entropy)
    elif order == 1:
        slopes = logs + entropy
    else:
        slopes = (
            order * np.expm1(np.minimum((order - 1) * (logs + entropy), _LARGEST_LOG)) / (order - 1)
        )
    # At equal weights the slopes vanish, and the curvature is all that is left.
    curvature = min(order, 1 / EPS) * np.sum(errors**2 * np.exp(_escort(logs, order) - 2 * logs))
    shift = float(np.linalg.norm(slopes * errors))
    return shift + (0.0 if order == math.inf else min(float(curvature), math.log(len(logs))))


def _escort(logs: Array, order: float) -> Array:
    """The logarithm of each weight's share of the moment."""
    scaled = min(order, 1 / EPS) * (logs - logs.max())
    return np.asarray(scaled - np.log(np.exp(scaled).sum()))

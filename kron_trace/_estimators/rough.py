"""Which blocks of samples may be computed in single precision, and what that adds to the interval.

Rounding does not average out: the rounded cores are another operator. So it is sized, and it
may serve only while it is far below the error bar of the samples so far. Later blocks, in double
precision, dilute it faster than the error bar shrinks. A block's precision thus depends on its
place and its samples alone, and neither on the budget, the tolerance nor the workers.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kron_trace._operators.engine import Engine
from kron_trace._probes.probes import Probes
from kron_trace._results.tally import Tally
from kron_trace._support.accuracy import Accuracy, Cause, listening
from kron_trace._support.types import Array
from kron_trace._variance.basis import site_metrics
from kron_trace._vectors.batches import PRODUCT, Batch
from kron_trace._vectors.scaled import Scaled

FIRST_ROUGH = 128  # a shorter run would not repay the trials
_TRIALS = 32
_SAFETY = 4  # on the rounding that the trials show
_MOST_SHARE = 0.04  # of the standard error, which rounding may reach in any block
_PLANNED_SHARE = _MOST_SHARE / 2  # so that few blocks have to be done again
_UNIT_ROUNDING = 2.0**-24
_LARGEST_RATIO = 1e100  # whose square is still a float
_TIE = 1e-9  # relative, as in the diagnostics of a tail


class Rough(NamedTuple):
    """Leave to try a block in single precision."""

    share: float  # the error that the trials show, over their root mean square
    rounding: Scaled  # the error's root mean square over all probes, rare ones too
    deviation: Scaled  # of a sample, if the interval rests on its exact variance; else zero
    start: int = 0  # the samples before the block

    def tally(self, operator: Engine, batch: Batch) -> Tally | None:
        """The block with its rounding, or None if its own samples scatter too little for that."""
        form = operator.best_form(PRODUCT, PRODUCT, True)
        with listening() as accuracy:
            samples = (form.rough or form).run(batch, batch)
        tally = Tally.of(samples, operator.real_trace, accuracy)
        if self.start + tally.count > self.samples_within(_MOST_SHARE, tally):
            return None
        error = max(self.share, _ratio(self.rounding, _size(tally)))
        both = accuracy | Accuracy(error, True, Cause.ROUGH_QUERIES)
        return replace(tally, accuracy=replace(both, error=accuracy.error + error))

    def samples_within(self, share: float, tally: Tally) -> float:
        """How many like these leave the rounding under this share of their standard error."""
        scatter = _scatter(tally)
        seen = _ratio(_size(tally) * scatter, self.rounding)
        margin = min(scatter / self.share, max(seen, _ratio(self.deviation, self.rounding)))
        return (share * margin) ** 2 * (_ratio(self.rounding, _size(tally)) < _LARGEST_RATIO)


def rough_at(operator: Engine, probes: Probes, variance: Scaled | None, start: int) -> Rough | None:
    """For the block that begins at this sample. None stands for double precision.

    `variance` is the exact one, if every run of this operator and these probes has it.
    """
    if start < FIRST_ROUGH or operator.opaque or probes.bond != PRODUCT:
        return None
    if ("rough", probes) not in operator.memo:
        operator.memo["rough", probes] = _surveyed(operator, probes, variance)
    rough, last = operator.memo["rough", probes]
    return rough._replace(start=start) if start <= last else None


def _surveyed(
    operator: Engine, probes: Probes, variance: Scaled | None
) -> tuple[Rough | None, float]:
    """The leave, and the last sample from which a block may have it."""
    form = operator.best_form(PRODUCT, PRODUCT, True)
    if form.rough is None:
        return None, 0
    trials = probes.draw(np.random.default_rng(0), operator.dims, _TRIALS).product()
    with listening():  # what inexact queries have to report, the samples will
        exact, single = form.run(trials, trials), form.rough.run(trials, trials)
    # Rounding would split the ties of samples on a lattice, which then look heavy-tailed.
    if _has_ties(exact):
        return None, 0
    metrics = site_metrics(probes.fourth_moment(operator.dims), operator.dims)
    if (rounding := form.rough.rounding(trials, metrics)) is None:
        return None, 0
    deviation = Scaled.of(0.0) if variance is None else abs(variance).sqrt()
    rough = Rough(_SAFETY * _shown_error(exact, single), rounding, deviation)
    tally = Tally.of(exact, operator.real_trace, Accuracy())
    return rough, rough.samples_within(_PLANNED_SHARE, tally)


def _shown_error(exact: Scaled, single: Scaled) -> float:
    """Relative, and no less than one rounding."""
    shifts = abs(single + exact * -1)
    overall = _ratio((shifts**2).sum().sqrt(), (abs(exact) ** 2).sum().sqrt())
    # One sample may be all of that sum, and may have been rounded luckily.
    typical = math.exp(min(np.median((shifts / abs(exact)).log_abs()), 0))
    return max(overall, typical, _UNIT_ROUNDING)


def _ratio(part: Scaled, whole: Scaled) -> float:
    return min(float(part / whole), _LARGEST_RATIO) if whole.mantissa else _LARGEST_RATIO


def _size(tally: Tally) -> Scaled:
    """The samples' root mean square."""
    return Scaled.of(_mean_square(tally), 2 * tally.exponent).sqrt()


def _mean_square(tally: Tally) -> float:
    """In the tally's own unit."""
    return float((tally.moments[0] ** 2 + tally.moments[1] / tally.count).sum())


def _scatter(tally: Tally) -> float:
    """The samples' standard deviation over their root mean square."""
    variance = float(tally.moments[1].sum()) / tally.count
    return math.sqrt(variance / _mean_square(tally)) if variance else 0.0


def _has_ties(samples: Scaled) -> bool:
    logs: Array = np.sort(samples.log_abs())
    return not samples.mantissa.all() or bool((np.diff(logs) <= _TIE).any())

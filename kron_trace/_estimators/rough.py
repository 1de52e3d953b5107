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
from kron_trace._vectors.scaled import LOG2, Scaled

FIRST_ROUGH = 128  # a shorter run would not repay the trials
_TRIALS = 32
_SAFETY = 4  # on the rounding that the trials show
_MOST_SHARE = 0.04  # of the standard error, which rounding may reach in any block
_PLANNED_SHARE = _MOST_SHARE / 2  # so that few blocks have to be done again
_UNIT_ROUNDING = 2.0**-24
_WIDEST_LOG = 200  # of a ratio whose square is still a float
_TIE = 1e-9  # relative, as in the diagnostics of a tail


class Rough(NamedTuple):
    """Leave to try a block in single precision."""

    share: float  # the error that the trials show, over their root mean square
    log_rounding: float  # of the error's root mean square over all probes, rare ones too
    log_deviation: float  # of a sample's, if the interval rests on its exact variance
    start: int = 0  # the samples before the block

    def tally(self, operator: Engine, batch: Batch) -> Tally | None:
        """The block with its rounding, or None if its own samples scatter too little for that."""
        form = operator.best_form(PRODUCT, PRODUCT, True)
        with listening() as accuracy:
            samples = (form.rough or form).run(batch, batch)
        tally = Tally.of(samples, operator.real_trace, accuracy)
        error, margin = self.beside(tally)
        if math.sqrt(self.start + tally.count) > _MOST_SHARE * margin:
            return None
        both = accuracy | Accuracy(error, True, Cause.ROUGH_QUERIES)
        return replace(tally, accuracy=replace(both, error=accuracy.error + error))

    def beside(self, tally: Tally) -> tuple[float, float]:
        """The error over these samples' root mean square, and their deviation over the error."""
        variance = float(tally.moments[1].sum()) / tally.count
        if not variance:
            return 1.0, 0.0
        square = variance + float((tally.moments[0] ** 2).sum())
        log_error = self.log_rounding - math.log(square) / 2 - tally.exponent * LOG2
        if log_error > _WIDEST_LOG:
            return 1.0, 0.0
        error, scatter = max(self.share, math.exp(log_error)), math.sqrt(variance / square)
        known = math.exp(min(self.log_deviation - self.log_rounding, _WIDEST_LOG))
        return error, max(scatter / error, min(known, scatter / self.share))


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
    deviation = -math.inf if variance is None else float(variance.log_abs()) / 2
    rough = Rough(_SAFETY * _shown_error(exact, single), float(rounding.log_abs()), deviation)
    _, margin = rough.beside(Tally.of(exact, operator.real_trace, Accuracy()))
    return rough, (_PLANNED_SHARE * margin) ** 2


def _shown_error(exact: Scaled, single: Scaled) -> float:
    """Relative, and no less than one rounding."""
    shifts = abs(single + exact * -1)
    overall = float(((shifts**2).sum() / (abs(exact) ** 2).sum()).log_abs()) / 2
    # One sample may be all of that sum, and may have been rounded luckily.
    typical = np.median((shifts / abs(exact)).log_abs())
    return max(math.exp(min(max(overall, typical), 0)), _UNIT_ROUNDING)


def _has_ties(samples: Scaled) -> bool:
    logs: Array = np.sort(samples.log_abs())
    return not samples.mantissa.all() or bool((np.diff(logs) <= _TIE).any())

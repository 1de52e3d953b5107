"""Hutchinson's estimator, the mean of `x^H A x`, and its median of means."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kron_trace._estimators.choice import chosen_probes
from kron_trace._estimators.rough import Rough, rough_at
from kron_trace._operators.engine import Engine
from kron_trace._probes.catalogue import (
    fitted,
    pilot_size,
    query_price,
    require_accepted,
    sample_cost,
)
from kron_trace._probes.kronecker import KRONECKER
from kron_trace._probes.probes import Probes
from kron_trace._results.estimate import Estimate
from kron_trace._results.intervals import Knowledge
from kron_trace._results.light_tails import ample_samples
from kron_trace._results.responses import Responses
from kron_trace._results.subject import Subject
from kron_trace._results.tally import Tally
from kron_trace._running.average import Average
from kron_trace._running.options import PILOT, Options, stream
from kron_trace._running.run import block_size, run
from kron_trace._support import costs
from kron_trace._support.accuracy import listening
from kron_trace._variance.exact import variance_route
from kron_trace._vectors.batches import PRODUCT, fixed_vectors
from kron_trace._vectors.inner import inner

_NOISE_TRIALS, _NOISE_SAFETY = 4, 8


@dataclass(frozen=True)
class _Samples:
    operator: Engine
    probes: Probes
    ample: int = 0  # a smaller block also tallies its responses

    def __call__(self, rng: np.random.Generator, count: int, rough: Rough | None = None) -> Tally:
        batch, responses = self.probes.draw(rng, self.operator.dims, count), Responses()
        if rough and (tally := rough.tally(self.operator, batch)):
            return tally
        with listening() as accuracy:
            if 1 < count < self.ample:
                products = self.operator.apply(batch).dense()
                samples, responses = inner(batch, products), Responses.of(batch.dense(), products)
            else:
                samples = self.operator.form(batch, batch)
        return replace(Tally.of(samples, self.operator.real_trace, accuracy), responses=responses)


def _ample_block(operator: Engine, probes: Probes, options: Options) -> int:
    """Responses are tallied where a run may be short, and its samples come from them anyway."""
    ample = ample_samples(options.confidence)
    short = options.has_tolerance or (options.queries or ample) < ample
    free = operator.apply_cost(probes.bond)[0] < operator.quadratic_cost(probes.bond)
    return ample if short and free and probes.independent_signs(operator.dims) else 0


def advice_for(operator: Engine, probes: Probes) -> str:
    if probes.light_tailed(operator.dims):
        return "Use more queries."
    if operator.opaque:
        return (
            "Try probes='aligned' or more queries; if the operator is a Kronecker product, "
            "method='recover' is exact."
        )
    return "Compare probes with kt.plan; kt.MPSProbes(16) and 'aligned' often do far better."


def prepared_probes(operator: Engine, name: str, options: Options) -> tuple[Probes, int]:
    """Probes that the operator accepts, and the queries spent on fitting them."""
    if spent := pilot_size(operator, name):
        require_accepted(operator, KRONECKER["complex-rademacher"])
        if spent >= (options.queries or spent + 1):
            raise ValueError(
                f"Aligned probes spend {spent} queries on this operator's marginals, which leaves "
                f"nothing of queries={options.queries}. Raise the budget, or choose other probes."
            )
    probes = fitted(operator, name, stream(options.seed, PILOT))
    operator.count(spent)
    require_accepted(operator, probes)
    return probes, spent


def _sample_noise(operator: Engine, probes: Probes) -> float:
    """The relative rounding of a sample, which is large where the operator's terms cancel."""
    if operator.opaque or operator.quadratic_cost(PRODUCT) > costs.NEGLIGIBLE:
        return Knowledge.noise
    with listening():  # what inexact queries have to report, the samples will
        trials = fixed_vectors(operator.dims, _NOISE_TRIALS, real=not probes.is_complex)
        values, shifts = operator.form_with_noise(trials)
    size = abs(values).sum() + shifts.sum()
    return max(Knowledge.noise, _NOISE_SAFETY * float(shifts.sum() / size) if size.mantissa else 0)


def hutchinson(
    operator: Engine, name: str | None, options: Options, median: bool = False
) -> Estimate:
    """Sample `x^H A x`, and judge the samples by the exact variance where that is cheap."""
    notes = []
    if name is None:
        name = options.stored_probes or chosen_probes(operator)
        notes.append(f"Chose {name} probes, as the quickest way to a tolerance.")
    probes, spent = prepared_probes(operator, name, options)
    seconds = sample_cost(operator, probes)
    allowance = max(costs.RUN_VARIANCE, options.expected_seconds(seconds) / 2)
    route = None if spent else variance_route(operator, probes)
    variance = route.run() if route and route.seconds <= allowance else None
    always_known = route and route.seconds <= costs.RUN_VARIANCE
    bounded = variance is None and operator.psd
    knowledge = Knowledge(
        variance=variance,
        relative_bound=probes.worst_variance(operator.dims) if bounded else None,
        light_tailed=probes.light_tailed(operator.dims),
        median=median,
        noise=_sample_noise(operator, probes),
        advice=advice_for(operator, probes),
    )
    ample = _ample_block(operator, probes, options) if variance is None else 0
    # Single precision halves the time, so its blocks may be twice as large.
    form = operator.best_form(probes.bond, probes.bond, True)
    job = Average(
        operator=operator,
        subject=Subject.of(
            operator, method="median-of-means" if median else "hutchinson", probes=name
        ),
        options=options,
        sample=_Samples(operator, probes, ample),
        by_place=partial(rough_at, operator, probes, variance if always_known else None),
        seconds=seconds,
        price=query_price(operator, probes.is_complex),
        spent=spent,
        least_block=block_size(seconds / 2, form.least_batch) if form.rough else form.least_batch,
        first_look=16 if probes.light_tailed(operator.dims) or variance is not None else 128,
        knowledge=knowledge,
        notes=notes,
    )
    return run(job)

"""Moments and Rényi entropies of a reduced state, and the choice of method."""

import math
from typing import Any

import numpy as np

from kron_trace._entanglement.born import BornSamples, least_moment
from kron_trace._entanglement.cyclic import GROUP, CyclicSamples
from kron_trace._estimators.dispatch import ALWAYS_EXACT
from kron_trace._estimators.exact import exact_value, require_affordable
from kron_trace._estimators.hutchinson import prepared_probes
from kron_trace._operators.coerce import require_hermitian, sites_of
from kron_trace._operators.operator import Operator
from kron_trace._operators.reduced import ReducedState
from kron_trace._probes.catalogue import query_price
from kron_trace._results.estimate import Digits, Estimate
from kron_trace._results.intervals import Knowledge
from kron_trace._results.subject import Subject
from kron_trace._running.average import Average, Tallied
from kron_trace._running.options import Options
from kron_trace._running.run import run
from kron_trace._support.checks import checked_name
from kron_trace._support.costs import LONGEST, Route, cheapest, duration, outlook
from kron_trace._support.types import Array
from kron_trace._vectors.batches import PRODUCT
from kron_trace._vectors.scaled import Scaled

METHODS = ("auto", "exact", "born", "kronecker")
_ASYMMETRY = 1e-2  # a truncated simulation's density operator is Hermitian only roughly
_NEGATIVE = 1e-6


def region_of(state: Operator, sites: Any, transposed: Any = ()) -> tuple[Operator, Scaled]:
    """The reduced, partly transposed state, and the trace that normalises it."""
    region, swapped = sites_of(state, sites), sites_of(state, transposed, "transposed")
    if not region:
        raise ValueError("sites is empty. List the sites of the region, such as range(4, 12).")
    if outside := sorted({*swapped} - {*region}):
        raise ValueError(
            f"Site {outside[0]} is in transposed but not in sites. List the whole region in "
            "sites, and its transposed part again in transposed."
        )
    if not state._opaque:
        require_hermitian(state, "A density operator", _ASYMMETRY)
    norm = exact_value(state, "the norm", "A state must have a norm that can be contracted.").real
    if not norm.mantissa:
        raise ValueError(
            "The state has zero norm or trace, so it cannot be normalised. Check how it was built."
        )
    reduced = state if len(region) == len(state.dims) else state._partial_trace(region)
    return reduced._partial_transpose(
        tuple(map(region.index, swapped))
    ) if swapped else reduced, norm


def _from_spectrum(values: Array, order: float, base: float | None) -> Scaled:
    """A moment of any real order, or with `base` the entropy."""
    values = values / values.sum()
    if values.min() < -_NEGATIVE:
        raise ValueError(
            f"The state has the negative eigenvalue {values.min():.3g}, so order {order} is not "
            "defined. Use a whole order of at least 2."
        )
    # Orders below 1 would magnify the rounding noise that stands in for zeros.
    values = values[values > max(1e-16 * values.max() * len(values) ** 0.5, -2 * values.min())]
    top = math.log(values.max())
    if base is not None and order in (1, math.inf):
        return Scaled.of(abs(values @ np.log(values) if order == 1 else top) / math.log(base))
    log = order * top + math.log(np.sum((values / values.max()) ** order))
    return (
        Scaled.from_log(log) if base is None else Scaled.of(abs(log / (1 - order)) / math.log(base))
    )


def _exact_route(rho: Operator, norm: Scaled, order: float, base: float | None) -> Route[Scaled]:
    if not _can_sample(order):
        spectrum = cheapest(rho._spectrum_routes()) or Route(math.inf, lambda: (np.ones(1), norm))
        return Route(spectrum.seconds, lambda: _from_spectrum(spectrum.run()[0], order, base))
    route = (rho ** int(order))._trace_route()

    def moment() -> Scaled:
        value = (route.run() / norm ** int(order)).real
        if base is None:
            return value
        if value.mantissa <= 0:
            raise ValueError(
                f"The moment of order {order:g} is not positive, so this is not a state. Check it."
            )
        return Scaled.of(float(value.log_abs()) / ((1 - order) * math.log(base)) + 0.0)

    return Route(route.seconds, moment)


def _can_sample(order: float) -> bool:
    return 2 <= order <= 1000 and order == int(order)


def choose_method(
    exact: Route[Any], sampled: str, seconds: float, options: Options
) -> tuple[str, str]:
    """Exact contraction or the sampler with this cost for each query, and a note on why."""
    if exact.seconds <= ALWAYS_EXACT or exact.seconds <= min(
        options.expected_seconds(seconds), LONGEST
    ):
        return "exact", f"Chose exact, predicted to take {duration(exact.seconds)}."
    return sampled, f"Chose {sampled}, since exact contraction would {outlook(exact.seconds)}."


def exact_estimate(value: Scaled, options: Options, notes: tuple[str, ...]) -> Estimate:
    digits = Digits.exact(value)
    return Estimate._of(
        digits, confidence=options.confidence, error_source="exact", method="exact", notes=notes
    )


def estimate_moment(
    rho: Operator,
    norm: Scaled,
    order: float,
    method: str,
    probes: str | None,
    options: Options,
    base: float | None = None,
) -> Estimate:
    """`tr ρ^order`, or with `base` the Rényi entropy."""
    checked_name(method, METHODS, "method")
    options = options.or_default()
    notes: tuple[str, ...] = ()
    if probes and method in ("exact", "born"):
        raise ValueError(
            f"method={method!r} draws no probes. Leave probes out, or use 'kronecker'."
        )
    if method == "auto" and probes:
        method = "kronecker"
    if method in ("born", "kronecker") and not _can_sample(order):
        raise ValueError(
            f"Sampling needs a whole order from 2 to 1000, not {order}. Use method='exact'."
        )
    if method in ("auto", "exact"):
        route = _exact_route(rho, norm, order, base)
        if method == "auto" and _can_sample(order):
            sampler = (
                ("exact", math.inf) if route.seconds <= ALWAYS_EXACT else _sampler(rho, int(order))
            )
            method, note = choose_method(route, *sampler, options)
            notes = (note,)
        if method in ("auto", "exact"):
            remedy = "Whole orders from 2 can be sampled, with method='auto'."
            require_affordable(route, rho, f"the exact moment of order {order:g}", remedy)
            return exact_estimate(route.run(), options, notes)
    order = int(order)
    job = (
        _born_job(rho, order, options)
        if method == "born"
        else _cyclic_job(rho, norm, order, probes, options)
    )
    job.notes, job.entropy = notes, None if base is None else (order, base)
    return run(job)


def _sampler(rho: Operator, order: int) -> tuple[str, float]:
    if state := rho._purified:
        return "born", BornSamples(state, order).seconds / order
    # Its variance grows exponentially with the region, so exact contraction gets every chance.
    return "kronecker", rho._gram_cost(PRODUCT, GROUP) * 1.5 ** min(len(rho.dims), 60) * 1e3


def purified(rho: Operator) -> ReducedState:
    if (state := rho._purified) is None:
        raise ValueError(
            f"Born sampling needs an MPS or a purification, and {rho!r} is neither. "
            "Use method='kronecker'."
        )
    return state


def _born_job(rho: Operator, order: int, options: Options) -> Average:
    state = purified(rho)
    samples = BornSamples(state, order).prepared()
    return Average(
        operator=rho,
        subject=Subject.of(rho, method="born", probes=None, order=order),
        options=options,
        sample=Tallied(samples),
        seconds=samples.seconds,
        price=order,
        first_look=samples.first_look,
        least_block=samples.least_block,
        knowledge=Knowledge(
            Scaled.of(0.0) if samples.constant else None, floor=least_moment(state, order)
        ),
    )


def _cyclic_job(
    rho: Operator, norm: Scaled, order: int, name: str | None, options: Options
) -> Average:
    name = name or ("real-sphere" if rho._real_only else "complex-sphere")
    probes, spent = prepared_probes(rho, name, options)
    group = max(min(max(GROUP, 2 * order), (options.queries or 10**9) - spent), order)
    samples = CyclicSamples(rho, probes, order, group, norm)
    if samples.seconds == math.inf:
        raise rho._refusal("the bilinear forms that the cyclic estimator needs")
    advice = "Try kt.MPSProbes(8), more queries, or method='born' if the state is an MPS."
    return Average(
        operator=rho,
        subject=Subject.of(rho, method="kronecker", probes=name, order=order, group=group),
        options=options,
        sample=Tallied(samples),
        seconds=samples.seconds,
        price=group * query_price(rho, probes.is_complex),
        spent=spent,
        knowledge=Knowledge(advice=advice),
    )

"""The methods behind moments and Rényi entropies, and how `auto` picks one."""

import math
from typing import Any

from kron_trace._entanglement.born import BornSamples, born_job
from kron_trace._entanglement.cyclic import GROUP, cyclic_job
from kron_trace._entanglement.exact import can_sample, exact_route
from kron_trace._estimators.exact import require_affordable
from kron_trace._operators.engine import Engine
from kron_trace._results.estimate import Estimate
from kron_trace._running.options import Options
from kron_trace._running.run import run
from kron_trace._support.checks import checked_name
from kron_trace._support.costs import ALWAYS_EXACT, LONGEST
from kron_trace._support.routes import Route, duration, outlook
from kron_trace._vectors.batches import PRODUCT
from kron_trace._vectors.scaled import Scaled

METHODS = ("auto", "exact", "born", "kronecker")


def choose_method(
    exact: Route[Any], sampled: str, seconds: float, options: Options
) -> tuple[str, str]:
    """Exact contraction or the sampler with this cost for each query, and a note on why."""
    if exact.seconds <= ALWAYS_EXACT or exact.seconds <= min(
        options.expected_seconds(seconds), LONGEST
    ):
        return "exact", f"Chose exact, predicted to take {duration(exact.seconds)}."
    return sampled, f"Chose {sampled}, since exact contraction would {outlook(exact.seconds)}."


def estimate_moment(
    rho: Engine,
    norm: Scaled,
    order: float,
    method: str,
    probes: str | None,
    options: Options,
    base: float | None = None,
    transposed: bool = False,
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
    if method in ("born", "kronecker") and not can_sample(order):
        raise ValueError(
            f"Sampling needs a whole order from 2 to 1000, not {order}. Use method='exact'."
        )
    if method in ("auto", "exact"):
        route = exact_route(rho, norm, order, base, transposed)
        if method == "auto" and can_sample(order):
            sampler = (
                ("exact", math.inf) if route.seconds <= ALWAYS_EXACT else _sampler(rho, int(order))
            )
            method, note = choose_method(route, *sampler, options)
            notes = (note,)
        if method in ("auto", "exact"):
            remedy = "Whole orders from 2 can be sampled, with method='auto'."
            require_affordable(route, rho, f"the exact moment of order {order:g}", remedy)
            return route.run().estimate(options, notes)
    order = int(order)
    job = (
        born_job(rho, order, options)
        if method == "born"
        else cyclic_job(rho, norm, order, probes, options)
    )
    job.notes, job.entropy = notes, None if base is None else (order, base)
    return run(job)


def _sampler(rho: Engine, order: int) -> tuple[str, float]:
    if state := rho.purified:
        return "born", BornSamples(state, order).seconds / order
    # Its variance grows exponentially with the region, so exact contraction gets every chance.
    return "kronecker", rho.gram_cost(PRODUCT, GROUP) * 1.5 ** min(len(rho.dims), 60) * 1e3

"""The methods behind moments and Rényi entropies."""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import replace

from kron_trace._entanglement.born import BornSamples, born_job
from kron_trace._entanglement.choice import Ways, by_method
from kron_trace._entanglement.cyclic import GROUP, cyclic_job
from kron_trace._entanglement.exact import can_sample, exact_route
from kron_trace._entanglement.ladders import moment_ladders
from kron_trace._entanglement.networks import WHAT_COMPRESSES, network_ladders
from kron_trace._entanglement.other_orders import found_or_bounded
from kron_trace._entanglement.wide_states import DeferredNorm
from kron_trace._estimators.exact import require_affordable
from kron_trace._operators.engine import Engine
from kron_trace._results.estimate import Estimate
from kron_trace._running.ladder import Ladder
from kron_trace._running.options import Options
from kron_trace._running.race import Results, Sampler
from kron_trace._running.run import run
from kron_trace._support.checks import checked_name, refuse_max_bond
from kron_trace._support.costs import LONGEST
from kron_trace._support.memory import TooLargeError
from kron_trace._support.routes import Route
from kron_trace._vectors.batches import PRODUCT
from kron_trace._vectors.scaled import Scaled

METHODS = ("auto", "exact", "compress", "born", "kronecker")
_PILOT_SAMPLES, _PILOT_GROUPS = 1024, 128
_OTHER_METHODS = "With method='auto', an MPS can be compressed, and whole orders from 2 sampled."


def _checked_method(method: str, order: float, probes: str | None, max_bond: int | None) -> str:
    """The method, where naming probes asks for `"kronecker"`."""
    checked_name(method, METHODS, "method")
    if probes and method not in ("auto", "kronecker"):
        raise ValueError(
            f"method={method!r} draws no probes. Leave probes out, or use 'kronecker'."
        )
    method = "kronecker" if probes else method
    if method in ("born", "kronecker"):
        refuse_max_bond(method, max_bond)
        if not can_sample(order):
            raise ValueError(
                f"Sampling needs a whole order from 2 to 1000, not {order}. Use method='exact' or "
                "'compress'."
            )
    return method


def estimate_moment(
    rho: Engine,
    norm: Scaled,
    order: float,
    method: str,
    probes: str | None,
    options: Options,
    base: float | None = None,
    transposed: bool = False,
    max_bond: int | None = None,
) -> Estimate:
    """`tr ρ^order`, or with `base` the Rényi entropy."""
    method, options = _checked_method(method, order, probes, max_bond), options.or_default()

    def sampled(name: str, options: Options) -> Results:
        job = (
            born_job(rho, int(order), options)
            if name == "born"
            else cyclic_job(rho, norm, int(order), probes, options)
        )
        job.entropy = None if base is None else (int(order), base)
        return [run(job)]

    def sampler() -> Sampler:
        name, seconds, pilot = _sampler(rho, int(order))
        return Sampler(
            name, seconds, pilot, functools.partial(sampled, name), lambda x: options.excess(x[0])
        )

    def ladders() -> Iterator[Ladder]:
        yield from moment_ladders(rho, norm, order, base, options)
        yield from network_ladders(rho, order, base, transposed)

    def exact() -> Results:
        remedy = WHAT_COMPRESSES if isinstance(norm, DeferredNorm) else _OTHER_METHODS
        require_affordable(route, rho, f"the exact moment of order {order:g}", remedy)
        return [route.run().estimate(options, ())]

    if method in ("born", "kronecker"):
        return sampled(method, options)[0]
    route = exact_route(rho, norm, order, base, transposed)
    samples = can_sample(order) and _queries_in_reach(rho, norm)
    ways = Ways(Route(route.seconds, exact), ladders, sampler if samples else None)

    def found() -> Estimate:
        return by_method(method, ways, options, max_bond)[0]

    if base is None or can_sample(order) or method == "exact" or max_bond:
        return found()
    second = functools.partial(_second_entropy, rho, norm, base, options)
    return found_or_bounded(found, second, order, math.log(rho.size, base), options)


def _second_entropy(rho: Engine, norm: Scaled, base: float, options: Options) -> Estimate | None:
    """The entropy of order 2 to the default tolerance, if a chain's compression can give it."""
    rough = replace(options, queries=None, rtol=None, atol=None, checkpoint=None, executor=None)
    if any(moment_ladders(rho, norm, 2, base, rough)):
        with contextlib.suppress(TooLargeError):
            return estimate_moment(rho, norm, 2, "compress", None, rough, base)
    return None


def _queries_in_reach(rho: Engine, norm: Scaled) -> bool:
    """Sampling a wide network takes exact contractions: its norm, and each query."""
    if not isinstance(norm, DeferredNorm):
        return True
    return norm.seconds <= LONGEST and rho.gram_cost(PRODUCT, GROUP) <= LONGEST


def _sampler(rho: Engine, order: int) -> tuple[str, float, int]:
    """The sampler that suits the state, its cost for each query, and the queries of its pilot."""
    if state := rho.purified:
        return "born", BornSamples(state, order).seconds / order, _PILOT_SAMPLES * order
    # Its variance grows exponentially with the region, so other methods get every chance.
    seconds = rho.gram_cost(PRODUCT, GROUP) * 1.5 ** min(len(rho.dims), 60) * 1e3
    return "kronecker", seconds, _PILOT_GROUPS * max(GROUP, 2 * order)

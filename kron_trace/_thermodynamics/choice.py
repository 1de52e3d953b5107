"""The methods behind `kt.thermal`, and how `auto` picks one."""

import math
from typing import cast

from kron_trace._results.estimate import evidence_of
from kron_trace._running.options import Options
from kron_trace._support import costs
from kron_trace._support.checks import checked_name
from kron_trace._thermodynamics.cooling import by_gibbs
from kron_trace._thermodynamics.exact import exact_route
from kron_trace._thermodynamics.lanczos.forecast import Forecast
from kron_trace._thermodynamics.lanczos.start import by_lanczos
from kron_trace._thermodynamics.questions import DEFAULT_ATOL
from kron_trace._thermodynamics.result import Thermal, identified
from kron_trace._thermodynamics.sectors.conservation import require_symmetries
from kron_trace._thermodynamics.sectors.layouts import layouts
from kron_trace._thermodynamics.sectors.problem import SMALL, Problem

METHODS = ("auto", "exact", "lanczos", "gibbs")
_ALWAYS_SAMPLED = 2**26  # up to this size, an option that only Lanczos has asks for it


def thermodynamics(
    problem: Problem,
    method: str,
    options: Options,
    steps: int | None,
    deflate: int | None,
    max_bond: int | None,
) -> Thermal:
    """Every quantity at each β, by the named method or the one that is predicted to be cheapest."""
    checked_name(method, METHODS, "method")
    require_symmetries(problem)
    forecast = Forecast(problem, options.or_default(None, DEFAULT_ATOL), steps)
    found = _by_method(forecast, method, deflate, max_bond)
    return found if evidence_of(found.log_z[0]) else identified(found, problem.subject, {})


def _by_method(
    forecast: Forecast, method: str, deflate: int | None, max_bond: int | None
) -> Thermal:
    problem, options = forecast.problem, forecast.options
    operator = problem.hamiltonian
    if method == "gibbs":
        return cast(Thermal, by_gibbs(operator, problem.questions, options, max_bond))
    ways = list(layouts(problem, options.workers))
    if method == "exact" or (method == "auto" and operator.size <= SMALL):
        return exact_route(problem, ways, options).run()
    sampling = min(map(forecast.seconds, ways), default=math.inf)
    given = (options.queries, forecast.given_steps, deflate, options.checkpoint, options.executor)
    asks_to_sample = any(each is not None for each in given) and sampling < math.inf
    if method == "lanczos" or (asks_to_sample and operator.size <= _ALWAYS_SAMPLED):
        return by_lanczos(forecast, ways, deflate)
    exact = exact_route(problem, ways, options)
    is_exact = not operator.opaque and exact.seconds <= min(
        sampling + costs.EXACT_LEVELS, costs.LONGEST
    )
    allowance = _allowance(exact.seconds if is_exact else sampling, problem)
    may_cool = allowance and operator.mpo_bond < math.inf
    if may_cool and (cooled := by_gibbs(operator, problem.questions, options, max_bond, allowance)):
        return cooled
    return exact.run() if is_exact else by_lanczos(forecast, ways, deflate)


def _allowance(rival: float, problem: Problem) -> float:
    """What cooling may spend, whose cost shows only as it goes, before its rival takes over."""
    if rival > costs.HOPELESS_SAMPLING:
        return math.inf
    # The rivals answer for stronger fields afterwards.
    if rival <= (costs.ALWAYS_EXACT if problem.labels else costs.EXACT_LEVELS):
        return 0.0
    return max(min(rival, costs.ALWAYS_EXACT), costs.COOLING_SHARE * rival)

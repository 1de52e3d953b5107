"""Contract, compress or sample: what each is predicted to cost. `auto` and `kt.plan` both ask."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from kron_trace._estimators.compress import ladder_for
from kron_trace._operators.engine import Engine
from kron_trace._operators.truncating import Truncating, for_sampling
from kron_trace._operators.words import is_deep, words_of
from kron_trace._running.ladder import Ladder, climbing_seconds
from kron_trace._running.options import DEFAULT_RTOL, Options
from kron_trace._support import costs
from kron_trace._support.memory import TooLargeError
from kron_trace._support.planning import planned
from kron_trace._support.routes import outlook
from kron_trace._vectors.batches import PRODUCT

_LOOSE = 1e-3  # a tolerance that the lower of the two typical bonds often meets
_TYPICAL_BONDS = 16, 32
_QUERY_SHARE = 1 / 30  # of the tolerance, for the truncation of queries
_QUERY_TOLERANCE = 1e-5  # where no relative tolerance is given
_SMALL_BLACK_BOX = 1024


class Way(NamedTuple):
    name: str  # "exact", "compress" or "sample"
    seconds: float


@dataclass(frozen=True)
class Forecast:
    """The ways that are in reach, in the order to try them."""

    ways: list[Way]
    ladder: Ladder | None = None


def typical_bond(options: Options) -> int:
    return _TYPICAL_BONDS[(options.rtol or DEFAULT_RTOL) < _LOOSE]


def queried(
    operator: Engine, options: Options, max_bond: int | None, products: bool = False
) -> Engine:
    """The engine that estimators should ask for quadratic forms, or for `products`."""

    def cost(engine: Engine) -> float:
        return engine.apply_cost(PRODUCT)[0] if products else engine.quadratic_cost(PRODUCT)

    # A low-rank method's result can be far finer than its tolerance, if its queries are.
    tolerance = options.rtol * _QUERY_SHARE if options.rtol and not products else _QUERY_TOLERANCE
    return for_sampling(operator, cost, tolerance, max_bond)


def truncated(operator: Engine, max_bond: int | None) -> Engine:
    """The engine with truncated queries if it is a product of MPOs, and else the operator."""
    deep = is_deep(words_of(operator))
    return Truncating(operator, _QUERY_TOLERANCE, max_bond) if deep else operator


def _sampling_seconds(query: float, options: Options) -> float:
    """For a relative variance near 1, whatever the cap on a run's length."""
    return query * min(options.expected_queries, options.queries or math.inf)


def forecast(operator: Engine, options: Options, max_bond: int | None) -> Forecast:
    """Weigh the three ways, and plan contraction for only a part of what compression takes."""
    if operator.opaque:
        summed = operator.size <= (options.queries or _SMALL_BLACK_BOX)
        return Forecast([Way("exact" if summed else "sample", math.inf)])
    quick = planned(lambda: operator.trace_route().seconds, costs.QUICK_PLAN)
    if quick is not None and quick <= costs.ALWAYS_EXACT:
        return Forecast([Way("exact", quick)])

    ladder = ladder_for(operator, options, cutting=True)
    compress = climbing_seconds(ladder, typical_bond(options), max_bond) if ladder else math.inf
    # A call that names nothing is owed the exact value wherever that beats sampling.
    plain = options.defaulted and not max_bond
    allowance = math.inf if plain or compress > costs.LONGEST else compress / 4

    exact = planned(lambda: operator.trace_route().seconds, allowance) if quick is None else quick
    # Exact queries fuse the same factors, so their planning would be stopped too.
    query = None if exact is None else planned(lambda: operator.quadratic_cost(PRODUCT), allowance)
    exact, query = (math.inf if seconds is None else seconds for seconds in (exact, query))
    owed = plain and exact <= min(options.expected_seconds(query), costs.LONGEST)
    if exact <= costs.ALWAYS_EXACT or owed:
        return Forecast([Way("exact", exact)], ladder)
    if (truncating := truncated(operator, max_bond)) is not operator:
        query = min(query, truncating.quadratic_cost(PRODUCT))
    ways = [Way("exact", exact), Way("compress", compress)]
    ways = [way for way in ways if way.seconds <= costs.LONGEST]
    return Forecast(_ordered(ways, _sampling_seconds(query, options), options), ladder)


def _ordered(ways: list[Way], sampling: float, options: Options) -> list[Way]:
    """Sampling joins the other ways, if it could meet the tolerance or nothing else can."""
    if sampling <= costs.LONGEST or (sampling < math.inf and not ways):
        ways = [*ways, Way("sample", sampling)]
    remote = options.executor is not None or options.checkpoint is not None

    def rank(way: Way) -> float:
        if way.name != "compress":
            return way.seconds
        if (remote or options.queries) and sampling < math.inf:  # which only sampling can use
            return max(way.seconds, sampling * 2)
        # A product's variance is seldom near 1, so a short compression is the safer bet.
        return min(way.seconds, sampling) if way.seconds <= costs.TOLERABLE else way.seconds

    return sorted(ways, key=rank)


def refusal_of_auto(operator: Engine, found: Forecast, options: Options) -> TooLargeError:
    """The refusal of `auto`, with each way's obstacle."""
    compress = "Compression needs an MPO form or a tensor network for every factor."
    if found.ladder:
        cost = outlook(climbing_seconds(found.ladder, typical_bond(options)))
        compress = f"Compression would {cost}; pass method='compress' with a small max_bond to try."
    return TooLargeError(
        f"No method reaches the trace of {operator!r}. Exact contraction would "
        f"{outlook(operator.trace_route().seconds)}, and a single query would not fit in memory. "
        f"{compress} Smaller bonds, a lower power, fewer sites or a larger KRON_TRACE_MEMORY_GB "
        "would help."
    )

"""Which of exact contraction, compression and sampling answers a question about a region."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from kron_trace._results.estimate import noted
from kron_trace._running.attended import attended
from kron_trace._running.ladder import Ladder, climb
from kron_trace._running.options import Options
from kron_trace._running.race import Results, Sampler, race
from kron_trace._support.checks import refuse_max_bond
from kron_trace._support.costs import ALWAYS_EXACT, LONGEST
from kron_trace._support.routes import Route, duration, outlook


@dataclass(frozen=True)
class Ways:
    """The ways to some estimates. Ladders and samplers are planned only if they might be used.

    Attributes:
        exact: It raises the refusal if it is run though it is out of reach.
        result: What the user gets of the estimates, for Ctrl-C to carry.
    """

    exact: Route[Results]
    ladders: Callable[[], Iterable[Ladder]]
    sampler: Callable[[], Sampler] | None = None
    result: Callable[[Results], object] = lambda estimates: estimates[0]


def _with_note(results: Results, note: str) -> Results:
    return [noted(estimate, note) for estimate in results]


def _exactly(ways: Ways) -> Results:
    note = f"Chose exact, predicted to take {duration(ways.exact.seconds)}."
    return _with_note(ways.exact.run(), note) if ways.sampler else ways.exact.run()


def _compressed(ways: Ways, options: Options, max_bond: int | None) -> Results:
    """By the best of the ladders. A state that has none is small enough to contract, or refused."""
    if not (ladders := list(ways.ladders())):
        return _with_note(ways.exact.run(), "No compression serves this case, so it is exact.")
    results = race(None, ladders, None, options, max_bond, ways.result)
    return results or climb(ladders[0], options, max_bond, list)  # or say why it cannot start


def _cheapest(ways: Ways, options: Options, max_bond: int | None) -> Results:
    """What `auto` does.

    Exact work wins if it is quick. If the user named no tolerance, it also wins wherever it beats
    sampling. A budget, an executor or a checkpoint asks for sampling. Else the methods race.
    """
    exact = ways.exact
    if exact.seconds <= ALWAYS_EXACT:
        return _exactly(ways)
    sampler = ways.sampler() if ways.sampler else None
    samples = sampler and (options.queries or options.executor is not None or options.checkpoint)
    if samples or options.defaulted or not options.has_tolerance:
        sampling = options.expected_seconds(sampler.seconds) if sampler else math.inf
        if exact.seconds <= min(sampling, LONGEST):
            return _exactly(ways)
    if sampler and samples:
        note = f"Chose {sampler.name}, since exact contraction would {outlook(exact.seconds)}."
        return _with_note(sampler.run(options), note)
    ladders = list(ways.ladders())
    return race(exact, ladders, sampler, options, max_bond, ways.result) or exact.run()


def by_method(method: str, ways: Ways, options: Options, max_bond: int | None) -> Results:
    """The estimates by `"auto"`, `"exact"` or `"compress"`."""
    ways = replace(ways, exact=attended(ways.exact, options))
    if method == "exact":
        refuse_max_bond(method, max_bond)
        return ways.exact.run()
    return (_cheapest if method == "auto" else _compressed)(ways, options, max_bond)

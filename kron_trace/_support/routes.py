"""Ways to compute something, with their predicted costs, and the choice among them."""

import math
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

from kron_trace._support.costs import LONGEST, NEGLIGIBLE, SECOND_TRY

_T = TypeVar("_T", covariant=True)


class Route(NamedTuple, Generic[_T]):
    """One way to compute something, not yet taken."""

    seconds: float
    run: Callable[[], _T]


def cheapest(routes: Iterable[Route[_T]]) -> Route[_T] | None:
    """The quickest possible route. Planning has a cost too, so a negligible one ends the search."""
    best = None
    for route in routes:
        if route.seconds < (best.seconds if best else math.inf):
            best = route
            if best.seconds < NEGLIGIBLE:
                break
    return best


def out_of_reach() -> Route[Any]:
    """What stands for no route at all. Its cost keeps it from being run."""
    return Route(math.inf, lambda: None)


def worth_a_second_try(spare: Route[Any], first: Route[Any], need: float = 1) -> bool:
    """Whether to pay for a more accurate route, once the cheapest has lost digits."""
    return spare.seconds <= min(need * max(SECOND_TRY, 2 * first.seconds), LONGEST)


def duration(seconds: float) -> str:
    """A rough time in a unit that suits it."""
    if seconds == math.inf:
        return "forever"
    units = (("years", 3.156e7), ("days", 86400), ("h", 3600), ("min", 60))
    short = ("s", 1) if seconds >= 1 else ("ms", 1e-3)
    name, length = next((unit for unit in units if seconds >= 2 * unit[1]), short)
    return f"{float(f'{seconds / length:.2g}'):g} {name}"


def outlook(seconds: float) -> str:
    """What work of this cost "would" do."""
    return f"take about {duration(seconds)}" if seconds < math.inf else "not fit in memory"

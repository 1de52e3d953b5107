"""Predicted costs, in seconds on one core.

They come from operation counts, never from a clock, so that every choice repeats with the seed.
"""

import math
from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

FLOP = 1 / 30e9  # one real operation inside a matrix product
PASS = 2e-9  # one entry of an elementwise NumPy operation
CALL = 5e-6  # the fixed cost of a few NumPy calls
KERNEL_BATCH = 64
OPAQUE_QUERY = 1e-3
BRIEF = 1.0
PROJECTED_STEP = 0.7
NEGLIGIBLE = 0.02
LONGEST = 600.0  # exact work predicted to take longer is refused
LARGEST = 2**27  # the entries that a route may hold in one array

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


def as_float(count: float) -> float:
    """A count for use in a cost; its cube stays finite."""
    return float(min(count, 10**100))


def if_fits(entries: float, seconds: float) -> float:
    """The cost of a route that holds an array of this many entries."""
    return seconds if entries <= LARGEST else math.inf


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

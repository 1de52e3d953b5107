"""From a state and a list of sites to the operator whose moments are wanted."""

from typing import Any

from kron_trace._estimators.exact import exact_value
from kron_trace._operators.coerce import require_hermitian, sites_of
from kron_trace._operators.engine import Engine
from kron_trace._operators.subsystems import partial_trace, partial_transpose
from kron_trace._support.types import Sites
from kron_trace._vectors.scaled import Scaled

_ASYMMETRY = 1e-2  # a truncated simulation's density operator is Hermitian only roughly


def disjoint_regions(state: Engine, a: Any, b: Any) -> tuple[Sites, Sites]:
    """The sites of two regions, which must have some and share none."""
    first, second = sites_of(state, a, "a"), sites_of(state, b, "b")
    for name, sites in (("a", first), ("b", second)):
        if not sites:
            raise ValueError(
                f"{name} is empty. List the sites of the region, such as range(4, 12)."
            )
    if shared := sorted({*first} & {*second}):
        raise ValueError(f"Site {shared[0]} is in both a and b. Pass regions that do not overlap.")
    return first, second


def region_of(state: Engine, sites: Any, transposed: Any = ()) -> tuple[Engine, Scaled]:
    """The reduced, partly transposed state, and the trace that normalises it."""
    region, swapped = sites_of(state, sites), sites_of(state, transposed, "transposed")
    if not region:
        raise ValueError("sites is empty. List the sites of the region, such as range(4, 12).")
    if outside := sorted({*swapped} - {*region}):
        raise ValueError(
            f"Site {outside[0]} is in transposed but not in sites. List the whole region in "
            "sites, and its transposed part again in transposed."
        )
    if not state.opaque:
        require_hermitian(state, "A density operator", _ASYMMETRY)
    norm = exact_value(state, "the norm", "A state must have a norm that can be contracted.").real
    if norm.log_abs() <= (norm.error * 2).log_abs():
        raise ValueError(
            "The state has zero norm or trace, within rounding, so it cannot be normalised. "
            "Check how it was built."
        )
    reduced = state if len(region) == len(state.dims) else partial_trace(state, region)
    if swapped:
        reduced = partial_transpose(reduced, tuple(map(region.index, swapped)))
    return reduced, norm

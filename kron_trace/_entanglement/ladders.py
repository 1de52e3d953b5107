"""The compressed methods that can give a moment or an entropy. `auto` races all that are listed."""

from collections.abc import Iterator

from kron_trace._entanglement.floors import EntropyLadder
from kron_trace._operators.engine import Engine
from kron_trace._running.ladder import Ladder
from kron_trace._running.options import Options
from kron_trace._vectors.scaled import Scaled


def moment_ladders(
    rho: Engine, norm: Scaled, order: float, base: float | None, options: Options
) -> Iterator[Ladder]:
    """Each has one quantity: `tr ρ^order` of `rho / norm`, or with `base` the entropy."""
    if (region := rho.purified) and region.psd:
        yield EntropyLadder(region, order, base, options)

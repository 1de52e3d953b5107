"""The compressed methods that can give a moment or an entropy. `auto` races all that are listed."""

from collections.abc import Iterator

from kron_trace._chains.region import Region
from kron_trace._entanglement.exact import can_sample
from kron_trace._entanglement.floors import EntropyLadder
from kron_trace._entanglement.powers import power_ladder
from kron_trace._entanglement.state_mpos import state_mpo
from kron_trace._operators.engine import Engine
from kron_trace._running.ladder import Ladder
from kron_trace._running.options import Options
from kron_trace._vectors.scaled import Scaled


def moment_ladders(
    rho: Engine, norm: Scaled, order: float, base: float | None, options: Options
) -> Iterator[Ladder]:
    """Each has one quantity: `tr ρ^order` of `rho / norm`, or with `base` the entropy."""
    if (region := rho.purified) and (region.psd or order == 2):  # transposing keeps the purity
        yield EntropyLadder(Region(region.cores, region.keep), order, base, options)
    if can_sample(order) and (state := state_mpo(rho, norm)):
        yield power_ladder(state, int(order), base, options)

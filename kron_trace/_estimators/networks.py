"""The trace of a wide tensor network, at rising bonds."""

import numpy as np

from kron_trace._networks.operators import Networks
from kron_trace._networks.truncated import Approximate, Truncated
from kron_trace._results.settling import Reading
from kron_trace._running.ladder import Ladder
from kron_trace._support import costs
from kron_trace._vectors.scaled import Scaled

_TELLING_CUT = 0.5  # beyond it a trace may be any share of the truth, and is no unit for its error


def reading_of(value: Scaled, rounding: Scaled, cut: float | None, unit: Scaled) -> Reading:
    """A quantity whose error is about `cut` times `unit`. Any cut at all leaves it incomplete."""
    if cut is None:
        return Reading(value, rounding)
    return Reading(value, rounding, abs(unit) * cut + rounding * (2.0 if cut else 0.0))


def telling(cut: float) -> float | None:
    """The cut of a closed network, if it says anything of the error."""
    return None if cut > _TELLING_CUT else cut


def trace_of(matrix: Approximate) -> Scaled:
    return matrix.unit * Scaled.of(np.trace(matrix.array))


class NetworkLadder(Ladder):
    """A ladder whose runs each contract some networks once."""

    patience = costs.HOPELESS_NETWORK

    def __init__(self, *operators: Networks) -> None:
        self._networks = [Truncated(operator) for operator in operators]

    def matrices(self, bond: int, run: int, rng: np.random.Generator) -> list[Approximate]:
        return [network.read(bond, run, rng) for network in self._networks]

    def seconds(self, bond: int) -> float:
        return sum(network.work(bond)[0] for network in self._networks)

    def bytes(self, bond: int) -> float:
        return sum(network.work(bond)[1] for network in self._networks)


class TraceLadder(NetworkLadder):
    def __init__(self, operator: Networks) -> None:
        super().__init__(operator.partial_trace(()))

    def read(self, bond: int, run: int, rng: np.random.Generator) -> list[Reading]:
        (closed,) = self.matrices(bond, run, rng)
        value = trace_of(closed)
        return [reading_of(value, closed.unit * closed.noise, telling(closed.cut), value)]

"""The trace of a wide tensor network, at rising bonds."""

import numpy as np

from kron_trace._networks.operators import Networks
from kron_trace._networks.truncated import Approximate, Truncated
from kron_trace._results.settling import Reading, Trend
from kron_trace._running.ladder import Ladder
from kron_trace._support import costs
from kron_trace._vectors.scaled import Scaled

_FIRST_BONDS = (8, 4, 2)
_ROUGH_CUT = 0.5  # beyond it, a closed network's value may be any share of the truth
# A boundary is projected orthogonally, so its error is between the first and second order.
_BOUNDARY_TREND = Trend(power=1.25, fastest=1e-3)


def trace_of(matrix: Approximate) -> Scaled:
    return matrix.unit * Scaled.of(np.trace(matrix.array))


class NetworkLadder(Ladder):
    """A ladder whose runs each contract some networks once."""

    patience = costs.HOPELESS_COMPRESSION

    def __init__(self, *operators: Networks) -> None:
        self._networks = [Truncated(operator) for operator in operators]
        self._trend = _BOUNDARY_TREND
        if not all(network.by_boundaries for network in self._networks):
            # A tensor of a dense graph has many bonds, so its cost is a high power of theirs.
            brief = (bond for bond in _FIRST_BONDS if self._contracting(2 * bond) <= costs.BRIEF)
            self._trend, self.first_bond = Trend(), next(brief, _FIRST_BONDS[-1])

    def reading(
        self, value: Scaled, rounding: Scaled, cut: float, unit: Scaled, closed: bool = False
    ) -> Reading:
        """A quantity whose error is about `cut` times `unit`. Any cut leaves it incomplete."""
        dropped = abs(unit) * cut + rounding * (2.0 if cut else 0.0)
        return Reading(value, rounding, dropped, None, self._trend, closed and cut > _ROUGH_CUT)

    def matrices(self, bond: int, run: int, rng: np.random.Generator) -> list[Approximate]:
        return [network.read(bond, run, rng) for network in self._networks]

    def _contracting(self, bond: int) -> float:
        return sum(network.work(bond)[0] for network in self._networks)

    def seconds(self, bond: int) -> float:
        return self._contracting(bond)

    def bytes(self, bond: int) -> float:
        return sum(network.work(bond)[1] for network in self._networks)


class TraceLadder(NetworkLadder):
    def __init__(self, operator: Networks) -> None:
        super().__init__(operator.partial_trace(()))

    def read(self, bond: int, run: int, rng: np.random.Generator) -> list[Reading]:
        (closed,) = self.matrices(bond, run, rng)
        value = trace_of(closed)
        return [self.reading(value, closed.unit * closed.noise, closed.cut, value, closed=True)]

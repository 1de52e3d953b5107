"""Moments and entropies of any order from the floors of a spectrum, with proven intervals.

Of all spectra above the floors, the least mixed has the whole missing weight on its largest value.
The most mixed fills the lowest levels evenly, up to the largest possible rank. The first majorises
every other and the second is majorised by every other, so they bound each Rényi entropy.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kron_trace._chains.one_sided import Floors, OneSidedCuts
from kron_trace._chains.region import Region
from kron_trace._entanglement.entropies import renyi
from kron_trace._results.settling import Reading
from kron_trace._running.ladder import Ladder, bonds_up_to
from kron_trace._running.options import Options
from kron_trace._support import costs
from kron_trace._support.memory import memory_limit
from kron_trace._vectors.rounded import EPS
from kron_trace._vectors.scaled import Scaled

_LEAST_BOND = 8
_MOSTLY_FOUND = 0.2  # with more weight missing, the change between bonds says nothing of the rest
_ONLY_A_BOUND = 1.5  # the ratio of an interval's ends
_ROUNDING = 16 * EPS
_JUST_INSIDE = 0.999  # of the tolerance


def entropy_range(floors: Floors, log_rank: float, order: float) -> tuple[float, float]:
    """The least and the greatest entropy of a state with these floors, in natural units."""
    values, missing = floors.values, floors.missing
    if not len(values):
        return 0.0, log_rank
    peaked = np.r_[values[0] + missing, values[1:]]
    # If the first i values stand clear of the level, the other places share all that is left.
    rests = np.r_[np.cumsum(values[::-1])[::-1], 0] + missing
    free = 1 - np.arange(len(rests)) * math.exp(-log_rank)
    usable = (free * math.exp(min(log_rank, 700)) > 0.5) & (rests > 0)
    levels = np.log(rests[usable] / free[usable]) - log_rank
    under = np.r_[np.log(values), -math.inf][usable] <= levels
    clear = int(under.argmax()) if under.any() else len(levels) - 1
    shares, logs = np.r_[values[:clear], rests[clear]], np.r_[np.log(values[:clear]), levels[clear]]
    low, high = sorted((renyi(peaked, np.log(peaked), order), renyi(shares, logs, order)))
    slack = _ROUNDING * (high + 1) * (log_rank > 0)
    return max(low - slack, 0.0), high + slack


class FloorsLadder(Ladder):
    """Floors at rising bonds. Its one quantity is the weight that was found, of a true total of 1.

    Attributes:
        latest: The floors at the last bond.
    """

    runs = fewest_bonds = 1
    proof_only = True

    def __init__(self, region: Region, options: Options) -> None:
        self.cuts = OneSidedCuts(region, options.workers)
        self.latest: Floors | None = None
        # Bonds that cost less than the set-up are not worth a step of their own.
        free = costs.FIRST_BOND_SHARE * self.cuts.setup_seconds
        self.first_bond = _LEAST_BOND
        for bond in bonds_up_to(_LEAST_BOND, None):
            seconds, size = self.cuts.needs(bond)
            if seconds > min(free, costs.TOLERABLE) or size > memory_limit():
                break
            self.first_bond = bond

    def reading(self, floors: Floors) -> Reading:
        found, missing = Scaled.of(1 - floors.missing), Scaled.of(floors.missing * floors.cut)
        return Reading(found, Scaled.of(0.0), missing, (found, Scaled.of(1.0)))

    def read(self, bond: int, run: int, rng: np.random.Generator) -> list[Reading]:
        self.latest = self.cuts.floors(bond)
        return [self.reading(self.latest)]

    def seconds(self, bond: int) -> float:
        return self.cuts.needs(bond)[0]

    def bytes(self, bond: int) -> float:
        return self.cuts.needs(bond)[1]


class EntropyLadder(FloorsLadder):
    """`tr ρ^order`, or with `base` the entropy."""

    def __init__(self, region: Region, order: float, base: float | None, options: Options) -> None:
        super().__init__(region, options)
        self._order, self._base = order, base
        self._options = replace(options, queries=None).or_default()

    def _quantities(self, entropies: Sequence[float]) -> tuple[list[float], Scaled]:
        """What the entropies stand for, as multiples of a unit, and that unit."""
        if self._base is not None:
            return list(entropies), Scaled.of(1 / math.log(self._base))
        logs = [(1 - self._order) * entropy for entropy in entropies]
        return [math.exp(log - max(logs)) for log in logs], Scaled.from_log(max(logs))

    def _value(self, peaked: float, flat: float, allowed: float) -> float:
        """The likeliest value, of those that the proof puts within the tolerance if there are any.

        The missing weight is spread thinly, so it adds almost nothing to a high moment.
        """
        low, high = sorted((peaked, flat))
        likely = flat if self._order >= 2 else (low + high) / 2
        if high - low <= 2 * allowed:
            return min(max(likely, high - allowed), low + allowed)
        return peaked if self.proof_only and high > _ONLY_A_BOUND * low else likely

    def reading(self, floors: Floors) -> Reading:
        """The change between bonds cannot see an eigenvalue that all of them have lost whole."""
        lumped = np.r_[floors.values, floors.missing or []]
        entropies = entropy_range(floors, self.cuts.log_rank, self._order)
        (peaked, flat, hidden), unit = self._quantities(
            [*entropies, renyi(lumped, np.log(lumped), self._order)]
        )
        low, high = sorted((peaked, flat))
        absolute = float(Scaled.of(self._options.atol or 0.0) / unit)
        allowed = _JUST_INSIDE * max(absolute, (self._options.rtol or 0.0) * low)
        doubtful = floors.missing > _MOSTLY_FOUND or abs(hidden - flat) > allowed
        self.proof_only = self._order < 2 or not floors.cut or doubtful
        value = unit * self._value(peaked, flat, allowed)
        # The floors' own allowance for rounding is about this, which no bond removes.
        rounding = unit * (high * _ROUNDING * (len(floors.values) + 1) * floors.cut)
        dropped = unit * ((high - low) * floors.cut)
        return Reading(value, rounding, dropped, (unit * low, unit * high))

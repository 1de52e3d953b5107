"""Two ladders whose values rise to the logarithmic negativity.

One keeps the heaviest states of each side, which suits a low entropy. The other keeps the sites
nearest to where the sides touch, which suits a thermal state. Both act on each side alone, and that
can only lower the negativity.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kron_trace._chains.region import Region
from kron_trace._chains.three_sides import REST, A, B, ThreeSides
from kron_trace._chains.two_sides import TwoSides
from kron_trace._entanglement.trace_norm import Negative, negative_route
from kron_trace._operators.engine import Engine
from kron_trace._operators.product import raised
from kron_trace._operators.reduced import ReducedState
from kron_trace._operators.subsystems import partial_trace
from kron_trace._results.estimate import Estimate
from kron_trace._results.proofs import at_least_as_wide, within_proof
from kron_trace._results.settling import Reading
from kron_trace._running.ladder import Ladder
from kron_trace._running.options import Options
from kron_trace._support import costs
from kron_trace._support.lazy import lazy
from kron_trace._support.pulse import pulse
from kron_trace._support.routes import Route
from kron_trace._support.types import Sites
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.rounded import EPS
from kron_trace._vectors.scaled import Scaled
from kron_trace._vectors.spectrum import Spectrum

ALL_BUT_ZERO = 1e-6  # a negativity that is known to be below this meets any relative tolerance

_UNSEEN = 8 * EPS  # a weight that a density matrix cannot tell from zero, whose root still counts
_MOSTLY_FOUND = 0.25  # with more weight missing, the next states may be like none so far
_LAYERS = 3  # of sites around each place where a and b touch, which a window must hold to be judged
_WIDER = 3  # times a window's sites, by when ordinary correlations have died down
_AMPLE = 0.1  # the share of the tolerance below which a window needs no wider one to confirm it
_MATRICES = 6  # that are held while a window is diagonalised


@dataclass(frozen=True, eq=False)
class Pair:
    """The state `rho` of two sets of sites, which have these `places` in the whole system."""

    rho: Engine
    places: Sites
    sides: Sequence[int]

    def sites(self, side: int) -> Sites:
        return tuple(site for site, own in enumerate(self.sides) if own == side)

    def part(self, sites: Sites) -> Pair:
        if len(sites) == len(self.sides):
            return self
        places, sides = (tuple(x[site] for site in sites) for x in (self.places, self.sides))
        return Pair(partial_trace(self.rho, sites), places, sides)

    def factors(self) -> list[Pair]:
        """The independent parts that hold sites of both sides. An MPS splits at bonds of size 1."""
        if (region := self.rho.purified) is None or not region.psd:
            return [self]
        arrays, shifts = region.cores.arrays, region.cores.shifts
        cuts = [0, *(site + 1 for site, core in enumerate(arrays) if core.shape[2] == 1)]
        if len(cuts) == 2:
            return [self]
        parts, firsts = [], np.searchsorted(region.keep, cuts)
        for (start, stop), ends in zip(itertools.pairwise(cuts), itertools.pairwise(firsts)):
            if len({*self.sides[(own := slice(*ends))]}) == 2:
                keep = tuple(site - start for site in region.keep[own])
                state = ReducedState(Region(Cores(arrays[start:stop], shifts[start:stop]), keep))
                parts.append(Pair(state, self.places[own], self.sides[own]))
        return parts

    def negative_route(self) -> Route[Negative]:
        return negative_route(self.rho, self.sites(B))

    @property
    def ceiling(self) -> float:
        """The negativity of maximal entanglement."""
        return min(sum(math.log(self.rho.dims[i]) for i in self.sites(side)) for side in (A, B))


class FromBelow(Ladder):
    """The logarithmic negativity, times `unit`.

    Attributes:
        floor: The best proven lower bound so far, in natural units.
        ceiling: The best upper one.
    """

    runs = 1

    def __init__(self, pair: Pair, unit: float, options: Options) -> None:
        self._pair, self._unit, self._options = pair, unit, options
        self.floor, self.ceiling = 0.0, pair.ceiling
        self._doubt: str | None = None

    @property
    def _allowed(self) -> float:
        """The tolerance, in natural units."""
        return max((self._options.atol or 0) / self._unit, (self._options.rtol or 0) * self.floor)

    def _reading(self, found: Negative, feigned: float, dropped: float, noise: float) -> Reading:
        """From a part's negative weight, of which cuts and `noise` may have `feigned` some."""
        self.floor = max(self.floor, found.log_norm(-found.error - feigned))
        value = min(max(found.log_norm(), self.floor), self.ceiling)
        rounding = found.log_norm(found.error + noise) - found.log_norm() + 4 * EPS * value
        low, high = self.floor * self._unit, self.ceiling * self._unit
        proven = self.ceiling - self.floor <= self._allowed or high <= ALL_BUT_ZERO
        numbers = Scaled.of(np.array([value, rounding, dropped]) * self._unit)
        ends = (Scaled.of(low), Scaled.of(high)) if proven else None
        return Reading(numbers[0], numbers[1], numbers[2], ends)

    def amended(self, estimates: list[Estimate]) -> list[Estimate]:
        ends = (Scaled.of(end * self._unit) for end in (self.floor, self.ceiling))
        estimate = within_proof(estimates[0], *ends)
        proven = estimate.interval[1] >= self.ceiling * self._unit and (
            estimate.interval[0] <= self.floor * self._unit
        )
        if self._doubt and not proven:
            estimate = replace(estimate, reliable=False, notes=(self._doubt,))
        return [estimate]

    def excess(self, estimates: list[Estimate], options: Options) -> float:
        (estimate,) = estimates
        nothing = estimate.reliable and estimate.interval[0] == 0
        return 0 if nothing and estimate.interval[1] <= ALL_BUT_ZERO else options.excess(estimate)


class HeaviestStates(FromBelow):
    """The partial transpose on the `bond²` heaviest product states of the two sides."""

    def __init__(
        self, blocks: ThreeSides | TwoSides, pair: Pair, unit: float, options: Options
    ) -> None:
        super().__init__(pair, unit, options)
        self._blocks = blocks
        self._noise = pair.rho.purified.noise if pair.rho.purified else 0.0

    def read(self, bond: int, run: int, rng: np.random.Generator) -> list[Reading]:
        """Like an entropy of order 1/2, it errs by about the root of the missing weight."""
        block = self._blocks.block(bond)
        pulse()
        spectrum = Spectrum.of_gram(block.matrix, Scaled.of(1.0))
        found = Negative.of(spectrum, 1.0)
        rounding = self._noise + EPS * 8 * len(self._pair.sides)
        found = found._replace(error=found.error + rounding * math.sqrt(len(block.matrix)))
        self.ceiling = min(self.ceiling, math.log(self._blocks.ceiling()) + found.error * 2)
        self._doubt = None
        if block.missing + block.rest > _MOSTLY_FOUND:
            self._doubt = f"Bond {bond} holds too little of the state to say how far off it is."
        unseen = _UNSEEN * len(self._pair.sides)
        noise = math.sqrt(unseen) if 0 < block.missing <= unseen else 0.0
        dropped = (
            math.sqrt(block.missing) + block.rest if block.missing + block.rest > unseen else 0
        )
        return [self._reading(found, block.feigned / 2, dropped, noise)]

    def seconds(self, bond: int) -> float:
        seconds, _, rows = self._blocks.needs(bond)
        return seconds + rows**3 * self._pair.rho.dtype.itemsize * costs.EIGENVALUES

    def bytes(self, bond: int) -> float:
        return self._blocks.needs(bond)[1]


def _mutual_route(pair: Pair) -> Route[float]:
    """The mutual information of order 2, up to a constant that all parts of one state share."""
    states = pair.rho, *(partial_trace(pair.rho, pair.sites(side)) for side in (A, B))
    routes = [raised(state, 2).trace_route() for state in states]

    def run() -> float:
        both, a, b = (route.run() for route in routes)
        return float((both / (a * b)).log_abs())

    return Route(sum(route.seconds for route in routes), run)


class NearestSites(FromBelow):
    """The exact negativity of the sites nearest to the other side, up to a dimension of `bond²`.

    Far sites may be entangled though near ones are not, which no change between windows shows. The
    mutual information that a window lacks does show it, where that can be contracted.
    """

    def __init__(self, pair: Pair, unit: float, options: Options) -> None:
        super().__init__(pair, unit, options)
        places, sides = np.array(pair.places), np.array(pair.sides)
        distances = np.empty(len(places), int)
        for side in (A, B):
            own, others = places[sides == side], places[sides != side]
            after = np.searchsorted(others, own)
            near = others[np.clip([after - 1, after], 0, len(others) - 1)]
            distances[sides == side] = abs(near - own).min(0)
        self._order: list[int] = np.argsort(distances, kind="stable").tolist()
        self._touching = int(np.count_nonzero(distances < distances.min() + _LAYERS))
        self._least = 1 + int(np.argmax(sides[self._order] != sides[self._order[0]]))
        self._windows: dict[int, tuple[Pair, Route[Negative]]] = {}
        self._unseen, self._count = 0.0, 0

    def _nearest(self, count: int) -> Pair:
        return self._pair.part(tuple(sorted(self._order[:count])))

    def _window(self, bond: int) -> tuple[Pair, Route[Negative]]:
        logs = np.cumsum([math.log(self._pair.rho.dims[site]) for site in self._order])
        count = max(int(np.searchsorted(logs, math.log(bond**2 + 0.5))), self._least)
        if count not in self._windows:
            window = self._nearest(count)
            self._windows[count] = window, window.negative_route()
        return self._windows[count]

    @lazy
    def _mutual(self) -> float | None:
        route = _mutual_route(self._pair)
        return route.run() if route.seconds <= costs.TOLERABLE else None

    @lazy
    def _entropy(self) -> float:
        """Of order 2, for both sides together."""
        rho = self._pair.rho
        return -float((raised(rho, 2).trace_route().run() / rho.trace_route().run() ** 2).log_abs())

    def _lacking(self, window: Pair, mutual: float) -> float:
        return 0.0 if window is self._pair else abs(mutual - _mutual_route(window).run())

    def read(self, bond: int, run: int, rng: np.random.Generator) -> list[Reading]:
        """A weakly entangled pair's negativity is the root of its mutual information.

        Ordinary correlations, which add far less, hide such a pair near the window. So the root is
        taken of what a much wider window lacks. In a state of low rank, small eigenvalues carry
        negativity that order 2 does not see, so there a window that lacks anything is only a floor.
        """
        (window, route), noise = self._window(bond), _UNSEEN * len(self._order)
        found, self._doubt, self._count = route.run(), None, len(window.sides)
        self.floor = max(self.floor, found.log_norm(-found.error))
        pulse()
        if window is self._pair:
            self._unseen = 0.0
        elif self._mutual is None:
            self._unseen = self.ceiling
            self._doubt = "Nothing shows how much entanglement the sites further away hold."
        else:
            inner = max(len(self._order) - 2, self._count)  # the two ends may touch, on a ring
            wider = self._nearest(min(_WIDER * self._count, inner))
            far = self._lacking(wider, self._mutual) + noise
            near = self._lacking(window, self._mutual)
            self._unseen = near + math.sqrt(far)
            if near > ALL_BUT_ZERO**2 and self._entropy < math.log(window.rho.size) / 2:
                self._doubt = "The state is too nearly pure for the nearest sites to speak for it."
            if self._count < self._touching:
                self._unseen += math.sqrt(self._unseen)
                self._doubt = f"Bond {bond} leaves out sites that are near where a and b touch."
        settled = self._unseen <= max(_AMPLE * self._allowed, 2 * math.sqrt(noise))
        dropped = 0.0 if settled and not self._doubt else self._unseen
        return [self._reading(found, 0.0, dropped, 0.0)]

    def amended(self, estimates: list[Estimate]) -> list[Estimate]:
        estimate = at_least_as_wide(estimates[0], Scaled.of(self._unseen * self._unit))
        if estimate.reliable and self._unseen:
            note = (
                f"The value is that of the {self._count} sites nearest to where a and b touch. The "
                "interval is estimated from the mutual information that they lack."
            )
            estimate = replace(estimate, notes=(note,))
        return super().amended([estimate])

    def seconds(self, bond: int) -> float:
        return self._window(bond)[1].seconds if bond**2 <= 2 * costs.LARGEST_MATRIX else math.inf

    def bytes(self, bond: int) -> float:
        rho = self._pair.rho
        return _MATRICES * float(min(bond**2, rho.size)) ** 2 * rho.dtype.itemsize


def ladders_from_below(pair: Pair, unit: float, options: Options) -> Iterator[FromBelow]:
    """Those that serve this state."""
    rho, threads = pair.rho, options.workers
    if (region := rho.purified) and region.psd:
        sides = [REST] * len(region.site_labels)
        for site, side in zip(region.keep, pair.sides):
            sides[site] = side
        yield HeaviestStates(ThreeSides(region.cores, sides, threads), pair, unit, options)
    elif rho.mpo_bond < math.inf:
        yield HeaviestStates(TwoSides(rho.steady_mpo, pair.sides, threads), pair, unit, options)
    nearest = NearestSites(pair, unit, options)
    if not rho.opaque and nearest.seconds(nearest.first_bond) <= costs.TOLERABLE:
        yield nearest

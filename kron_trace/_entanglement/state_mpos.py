"""A region's normalised state as a product of MPOs within a bond, whatever it was given as."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from kron_trace._chains import algebra, region_mpo
from kron_trace._chains.compressed_trace import Evaluation, evaluation_bytes, evaluation_cost
from kron_trace._chains.projection import sweep_cost
from kron_trace._chains.region import Region
from kron_trace._chains.traced_product import traced_product
from kron_trace._chains.words import Schedule, Word, WordSum
from kron_trace._operators.engine import Engine
from kron_trace._operators.views import viewed
from kron_trace._operators.words import summands_of, words_of
from kron_trace._running.options import SKETCH, stream
from kron_trace._support import costs
from kron_trace._support.memory import memory_limit, require_memory
from kron_trace._support.types import Array, Dims, Sites
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled

_FIRST_BOND = 16
_ALONG_THE_STATE = 0.05  # the share of a factor's error that moves the purity, doubled
_CLOSE = 1e-6  # a relative error in the Frobenius norm, like that of a Gibbs MPO


class Near(NamedTuple):
    """`unit` times a word, which is near the normalised state.

    Attributes:
        share: About how much of the purity it has lost.
        ceiling: A proven bound on that loss, for an orthogonal projection. Else None.
    """

    word: Word
    unit: Scaled
    share: float = 0.0
    ceiling: Scaled | None = None


class StateMPO(ABC):
    """A state that can be had within any bond.

    Attributes:
        dims: The region's.
        dtype: The state's.
        sites: How many are swept, with those that are traced out.
        is_projection: Whether it comes as one MPO, which is an orthogonal projection of the state.
    """

    is_projection = False

    def __init__(self, rho: Engine) -> None:
        self.dims, self.dtype, self.sites = rho.dims, rho.dtype, len(rho.dims)
        self.is_complex = rho.dtype.kind == "c"

    @abstractmethod
    def at(self, bond: int, run: int, rng: np.random.Generator) -> Near:
        """Runs 0 and 1 are independent."""

    @abstractmethod
    def outline(self, bond: int) -> Word:
        """A word of the same bonds, from which the cost of using it follows."""

    @abstractmethod
    def needs(self, bond: int) -> tuple[float, float]:
        """The seconds and the bytes of `at`."""


def _blank(dims: Dims, bond: int) -> Word:
    """An MPO that has shapes, and takes no memory."""
    arrays: list[Array] = [np.broadcast_to(0.0, (bond, d, d, bond)) for d in dims]
    return (Cores(arrays, [0] * len(dims)),)


def _mirrored(cores: Cores) -> Cores:
    return Cores([core.swapaxes(0, -1) for core in cores.arrays[::-1]], cores.shifts[::-1])


class _OfMPS(StateMPO):
    """The two runs sweep in opposite directions."""

    is_projection = True

    def __init__(self, rho: Engine, region: Region) -> None:
        super().__init__(rho)
        last = len(region.site_labels) - 1
        keep, swapped = (tuple(last - i for i in x[::-1]) for x in (region.keep, region.swapped))
        self._regions = region, Region(_mirrored(region.cores), keep, swapped)
        self._plan, self.sites = (region.shapes, region.chain_labels), last + 1

    def at(self, bond: int, run: int, rng: np.random.Generator) -> Near:
        region = self._regions[run]
        cores, share, ceiling = region_mpo.projected_state(region.chain, region.chain_labels, bond)
        return Near((_mirrored(cores) if run else cores,), Scaled.of(1.0), share, ceiling)

    def outline(self, bond: int) -> Word:
        return _blank(self.dims, region_mpo.projected_bond(*self._plan, bond))

    def needs(self, bond: int) -> tuple[float, float]:
        return (
            region_mpo.projection_cost(*self._plan, bond, self.is_complex),
            region_mpo.projection_entries(*self._plan, bond) * self.dtype.itemsize,
        )


class _Given(StateMPO):
    """An MPO, or a product of them, with nothing to trace out. Its users cut it."""

    def __init__(self, rho: Engine, word: Word, unit: Scaled) -> None:
        super().__init__(rho)
        self._near = Near(word, unit)

    def at(self, bond: int, run: int, rng: np.random.Generator) -> Near:
        return self._near

    def outline(self, bond: int) -> Word:
        return self._near.word

    def needs(self, bond: int) -> tuple[float, float]:
        return 0.0, 0.0


class OfProduct(StateMPO):
    """Sites of a lazy product that is too wide to multiply out. It comes as one MPO."""

    def __init__(self, rho: Engine, word: Word, unit: Scaled, keep: Sites, swapped: Sites) -> None:
        super().__init__(rho)
        self._schedule, self._unit, self._keep, self._swapped = Schedule(word), unit, keep, swapped
        self.sites = len(self._schedule.dims)

    def _cut(self, bond: int, rng: np.random.Generator) -> tuple[Cores, float]:
        """The MPO, in units of `_unit`, and an estimate of its relative error."""
        first, second = map(Evaluation(self._schedule, bond, rng).of, self._schedule.halves)
        cores, error = traced_product(first.cores, second.cores, self._keep, bond, rng)
        return algebra.transposed(cores, self._swapped), error + first.error + second.error

    def at(self, bond: int, run: int, rng: np.random.Generator) -> Near:
        """Its factors' errors are not orthogonal to the state, so they count in first order."""
        cores, error = self._cut(bond, rng)
        return Near((cores,), self._unit, error * (error + _ALONG_THE_STATE))

    def closest(self, seed: int) -> tuple[list[Cores], float]:
        """Two independent MPOs, in any unit, as near as a few seconds allow, and their error."""
        bond = _FIRST_BOND
        require_memory(self.needs(bond)[1], "Multiplying the state out", "Lower its MPOs' bonds.")
        while (first := self._cut(bond, stream(seed, SKETCH, bond, 0)))[1] > _CLOSE:
            seconds, size = self.needs(2 * bond)
            if seconds > costs.TOLERABLE or size > memory_limit():
                break
            bond *= 2
        second = self._cut(bond, stream(seed, SKETCH, bond, 1))
        return [first[0], second[0]], max(first[1], second[1])

    def outline(self, bond: int) -> Word:
        whole = math.prod(half.bond for half in self._schedule.halves)
        return _blank(self.dims, int(min(bond, whole)))

    def needs(self, bond: int) -> tuple[float, float]:
        schedule = self._schedule
        first, second = (min(half.bond, bond) for half in schedule.halves)
        sweep = sweep_cost([(d, d) for d in schedule.dims], first, second, bond, self.is_complex)
        entries = bond * first * second * (len(schedule.dims) + 4 * max(schedule.dims) ** 2)
        return (
            2 * sweep + evaluation_cost(schedule, bond, self.is_complex),
            entries * self.dtype.itemsize + evaluation_bytes(schedule, bond, self.dtype.itemsize),
        )


def _as_word(words: WordSum, norm: Scaled) -> tuple[Word, Scaled]:
    if len(words.words) == 1:
        return words.words[0], words.weights[0] / norm
    return (words,), Scaled.of(1.0) / norm


def product_mpo(rho: Engine, norm: Scaled) -> OfProduct | None:
    """`rho / norm`, if it is a lazy product or sum of MPOs, or some sites of one."""
    weights, words, views = [], [], set()
    for weight, part in summands_of(rho) or [(Scaled.of(1.0), rho)]:
        whole, keep, swapped = viewed(part)
        if (own := words_of(whole)) is None:
            return None
        weights.append(own.weights * weight)
        words += own.words
        views.add((whole.dims, keep, swapped))
    if len(views) > 1:
        return None
    word, unit = _as_word(WordSum(Scaled.join(weights), words), norm)
    padded = word if len(word) > 1 else (*word, algebra.identity(whole.dims))
    return OfProduct(rho, padded, unit, keep, swapped)


def state_mpo(rho: Engine, norm: Scaled) -> StateMPO | None:
    """`rho / norm`, if it is the state of an MPS or made of MPOs."""
    if region := rho.purified:
        return _OfMPS(rho, region)
    if words := words_of(rho):
        return _Given(rho, *_as_word(words, norm))
    return product_mpo(rho, norm)

"""How many vectors each sector is to have before the next look, and the blocks they come in."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kron_trace._support import costs
from kron_trace._support.types import Array
from kron_trace._thermodynamics.lanczos import allotment
from kron_trace._thermodynamics.lanczos.allotment import FEWEST_BESIDE_STATES
from kron_trace._thermodynamics.lanczos.known import Known
from kron_trace._thermodynamics.lanczos.work import Kind, Part
from kron_trace._thermodynamics.sectors.spaces import Space

FIRST_LOOK = 16
_SINGLES = 64  # a sector's vectors that are kept apart; later ones are pooled in blocks
_GROWTH = 4
_FEWEST_QUERIES = 32  # that the default cap allows


def first_target(deflates: bool, budget: int | None) -> int:
    return min(FEWEST_BESIDE_STATES if deflates else 1, budget or _SINGLES)


def aim(known: Known) -> bool:
    """Set the targets for the next look, unless the tolerance or the budget is reached."""
    options, have = known.forecast.options, known.vectors
    if not have.any():
        return False
    if options.has_tolerance:
        variances = np.array([goal.variances for goal in known.goals()])
        needed = allotment.vectors_needed(variances, have, known.seconds())
        targets = _affordable(known, np.minimum(needed, np.maximum(_GROWTH * have, FIRST_LOOK)))
    else:
        # In rounds, so that an interrupted run has served every sector.
        look = FIRST_LOOK << (int(have[have > 0].min()) // FIRST_LOOK).bit_length()
        targets = min(look, options.queries or 0) * (have > 0)
    for p, target in zip(known.progress, targets):
        p.target = int(target)
    return known.is_short


def _affordable(known: Known, targets: Array) -> Array:
    """The targets, scaled back into the budget, or with their blocks filled up."""
    have, budget = known.vectors, known.forecast.options.queries
    if budget:
        prices, limit = known.shares, float(budget)
    else:
        prices = known.seconds() * (have > 0)
        limit = max(costs.MOST_SECONDS, _FEWEST_QUERIES * prices.sum())
    more, left = targets - have, max(limit - prices @ have, 0) * (1 + 1e-9)
    if prices @ more > left:
        return np.asarray(have + np.floor(more * left / (prices @ more)))
    if not budget:
        by_space: dict[Space, list[int]] = {}
        for i in np.flatnonzero(more).tolist():
            by_space.setdefault(known.progress[i].sector.space, []).append(i)
        for space, places in by_space.items():
            more[places[more[places].argmax()]] += -more[places].sum() % space.lanes * space.padded
    return np.asarray(have + more)


def missing(known: Known) -> Iterator[Part]:
    """The samples that would bring each sector to its target."""
    options = known.forecast.options
    for i, (p, seconds) in enumerate(zip(known.progress, known.seconds())):
        done = p.vectors
        while done < p.target and not p.levels:
            size = _block_size(done, seconds)
            if budget := options.queries:  # only its end cuts a block short
                size = min(size, (p.target if options.has_tolerance else budget) - done)
            yield Part(i, Kind.SAMPLE, done + (not p.keeps_pilot), size)
            done += size


def resume(known: Known) -> None:
    """Fit what an earlier call left to this one's budget."""
    options = known.forecast.options
    for p, seconds in zip(known.progress, known.seconds()):
        before = p.vectors - p.samples[-1].count if p.samples else 0
        if p.samples and p.samples[-1].count < _block_size(before, seconds):
            p.samples.pop()  # a block that the budget cut short
        if options.queries and not options.has_tolerance:
            p.target = min(p.target, options.queries)


def _block_size(done: int, seconds: float) -> int:
    """A power of two that keeps a long run's record short, and each item brief."""
    longest = 2 ** math.floor(math.log2(max(costs.MESSAGE / seconds, 1)))
    return 1 if done < _SINGLES else int(min(1 << done.bit_length() - 4, longest))

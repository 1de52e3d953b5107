"""exp(-τH) with the phases put back that truncation dropped while they were still negligible.

At a first-order transition, the phase that takes over had an exponentially small weight before. No
cut keeps that on a long chain, and the weight that was dropped says nothing of it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.truncation import Limits, Truncated
from kron_trace._support.types import Array
from kron_trace._thermodynamics.exponentials import Bias, Chain, Cooling
from kron_trace._vectors.scaled import Scaled

LOST_PHASE = (
    "Truncation dropped a phase of low energy, which may dominate, and it could not be recovered. "
    "Raise max_bond, shorten the chain, or make each unit cell one site."
)
BELOW_BOUND = "A result is below a proven bound, so truncation has lost states. Raise max_bond."
SPARE_BOND = 8  # is filled down to the rounding noise, since it costs next to nothing
_NEGLIGIBLE = 0.1  # of the cutoff: a phase with less of the norm is left out
_SLACK = 4  # times the error, which can add up along the chain in a single state
_MOST_SLACK = 1.0
_ALIKE = 0.5  # the overlap of two runs that are led by the same phase


class Cooled(NamedTuple):
    state: Truncated
    complete: bool  # False if a phase that may matter is missing


def _overlap(a: Truncated, b: Truncated) -> float:
    """The inner product of the normalised operators."""
    env = np.ones((1, 1))
    for x, y in zip(a.arrays, b.arrays):
        half = (env @ y.reshape(len(y), -1)).reshape(-1, y.shape[3])
        env = x.reshape(-1, x.shape[3]).conj().T @ half
    return float(env[0, 0].real)


def summed(a: Truncated, b: Truncated, sign: int, limits: Limits) -> Truncated:
    weights = Scaled.of(np.array([1.0, sign]))
    return Truncated.of(algebra.weighted_sum(weights, [a.cores(), b.cores()]), limits)


def _united(old: Truncated, new: Truncated, limits: Limits) -> Truncated:
    """The phases of both: one run if it holds the other's, or the sum if they share none."""
    top, cosine = max(old.log_norm, new.log_norm), _overlap(old, new)
    a, b = math.exp(old.log_norm - top), math.exp(new.log_norm - top)
    shared, apart = a * b * cosine, abs(1 - cosine**2)
    # The squared norm that each choice leaves out or counts twice.
    wrong = [min(abs(x * x - shared), x * x * apart) for x in (a, b)] + [abs(shared)]
    choice = int(np.argmin(wrong))
    error = math.sqrt(wrong[choice]) + a * old.error + b * new.error
    if choice < 2:
        return replace((new, old)[choice], error=error)
    total = summed(old, new, 1, limits)
    return replace(total, error=total.error + error)


class _Phases:
    """One cooling run, and more for the trial states that it loses."""

    def __init__(self, chain: Chain, limits: Limits) -> None:
        self._chain, self._limits = chain, limits
        self._main = Cooling(chain, limits)
        self._finer = Cooling(chain, limits._replace(least=limits.bond))
        self._biased: dict[bytes, Cooling] = {}

    def _lost(self, state: Truncated, tau: float) -> Array:
        """Which trial states break Jensen's bound, by more than the state's error explains."""
        trials, sites = self._chain.trials, len(self._chain.dims)
        slack = min(_SLACK * math.sqrt(sites) * state.error, _MOST_SLACK)
        slack += self._chain.rounding(tau)
        return np.asarray(trials.log_means(state) + slack < -tau * trials.energies)

    def _rescues(self, lost: Array) -> Iterator[tuple[Array, Cooling]]:
        """Runs biased towards all that is lost, then to each; `lost` shrinks as they succeed."""
        tried = set()
        limits = self._limits._replace(least=0)  # taking the bias out would amplify kept noise
        for group in (True, True, *np.eye(len(lost), dtype=bool)):
            chosen = lost & group
            if not chosen.any() or (key := chosen.tobytes()) in tried:
                continue
            tried.add(key)
            if key not in self._biased:
                bias = Bias(self._chain.trials.blocks, self._chain.trials.supports(chosen))
                self._biased[key] = Cooling(self._chain, limits, bias)
            yield chosen, self._biased[key]

    def _mended(self, old: Truncated, new: Truncated, tau: float, negligible: Array) -> Truncated:
        """The new run alone where the old one was a damaged copy of it, and otherwise both."""
        given_up = self._lost(new, tau) & ~self._lost(old, tau) & ~negligible
        if not given_up.any() and _overlap(old, new) > _ALIKE:
            return new
        return _united(old, new, self._limits)

    def at(self, tau: float, negligible: Array) -> Cooled:
        """exp(-τH). Trials whose phases prove not to matter are marked in `negligible`."""
        least = math.log(_NEGLIGIBLE * self._chain.limits.cutoff)
        state, energies = self._main.to(tau), self._chain.trials.energies
        # A phase cannot have more than all the states there are, each at its lowest energy.
        ceilings = np.log(self._chain.dims).sum() / 2 - tau * energies
        negligible |= ceilings < state.log_norm + least
        lost = self._lost(state, tau) & ~negligible
        if not lost.any():
            return Cooled(state, True)
        rising = energies < self._chain.energy(state)  # these gain weight as τ grows
        for chosen, cooling in self._rescues(lost):
            other = cooling.to(tau)
            missing, lead = self._lost(other, tau), other.log_norm - state.log_norm
            held = lost & ~missing
            if held.any() and lead > -least:
                negligible |= missing & ~self._lost(state, tau)
            if lead < least:
                negligible |= held
            elif not (rising & chosen).any() and _overlap(state, other) > _ALIKE:
                negligible |= chosen  # even with the bias it did not lead
            elif held.any():
                state = self._mended(state, other, tau, negligible)
            lost &= ~held & ~negligible
        if (lost & rising).any() and state.bond < self._limits.bond // 2:
            other = self._finer.to(tau)
            if (held := lost & ~self._lost(other, tau)).any():
                state, lost = self._mended(state, other, tau, negligible), lost & ~held
        return Cooled(state, not (lost & rising).any())


def cooled(chain: Chain, taus: Array, coarser: float) -> Iterator[tuple[Cooled, Cooled]]:
    """At each rising τ, the best run and a cheap one whose cutoff is `coarser` times as large."""
    cutoff, bond = chain.limits.cutoff, chain.limits.bond
    fine = _Phases(chain, Limits(cutoff, bond, SPARE_BOND))
    # With no spare bond it loses a phase sooner, so the two do not damage it alike.
    coarse = _Phases(chain, Limits(cutoff * coarser, max(bond // 2, 1)))
    for tau in taus.tolist():
        negligible = np.zeros(len(chain.trials.energies), bool)
        rough = coarse.at(tau, negligible)  # first, to spare the other what does not matter
        yield fine.at(tau, negligible), rough

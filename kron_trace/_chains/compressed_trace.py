"""The trace of a word of MPOs at one bond, right to second order in what is dropped."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.gauges import regauged
from kron_trace._chains.norms import frobenius, spectral_bound, spike_trace
from kron_trace._chains.projection import (
    RandomSketch,
    projected_product,
    sweep_cost,
    trace_of_three,
)
from kron_trace._chains.words import Node, Schedule
from kron_trace._support import costs
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled

_ROUNDING = 2e-16  # relative, for each site of each product
_KEPT = 10.0  # how far above a cut a part must be to survive it
_NOISE = 3e-14  # a dropped norm that rounding alone explains


class Approximation(NamedTuple):
    cores: Cores
    norm: Scaled  # Frobenius
    cut: float  # the relative error that its own truncation added, as estimated
    error: float  # the same with its parts' errors, which are taken not to grow
    projected: bool  # and so blind to parts below its rounding, even if it cut nothing else


class Evaluation:
    """One run of a schedule: every node at one bond, with one sketch."""

    def __init__(self, schedule: Schedule, bond: int, rng: np.random.Generator) -> None:
        dims = schedule.dims
        self._schedule, self._bond, self._rng = schedule, bond, rng
        self._sketch = RandomSketch.drawn(rng, [(d, d) for d in dims], bond, schedule.witnesses)
        self._identity = algebra.identity(dims)
        self._known: dict[Node, Approximation] = {}
        self._bounds: dict[Node, tuple[Scaled, Scaled, Scaled]] = {}

    def _factors(self, node: Node) -> tuple[Cores, Cores]:
        """Two MPOs whose product is the node before its own truncation."""
        parts = [self.of(part).cores for part in node.parts]
        if node.is_product:
            return parts[0], parts[1]
        whole = algebra.weighted_sum(node.weights, parts) if parts else node.exact
        assert whole is not None
        return self._identity, whole

    def of(self, node: Node) -> Approximation:
        """The node within the bond: exact if its structure allows, and else projected."""
        if node not in self._known:
            parts = [self.of(part) for part in node.parts]
            exact = None if any(part.error for part in parts) else node.exact
            if exact and exact.bond <= self._bond:
                cores, cut, norm = exact, 0.0, frobenius(exact)
            else:
                cores, cut = projected_product(*self._factors(node), self._sketch)
                cut *= cut > _NOISE
                norm = Scaled.of(np.linalg.norm(cores.arrays[-1]), cores.exponent)
            inherited = sum(part.error for part in parts)
            if inherited and not node.is_product:  # a sum's terms may cancel, but not their errors
                errors = Scaled.join([part.norm * part.error for part in parts]) * abs(node.weights)
                inherited = float(errors.sum() / norm) if norm.mantissa else 1.0
            self._known[node] = Approximation(cores, norm, cut, cut + inherited, cores is not exact)
        return self._known[node]

    def _pair_trace(self, first: Node, second: Node) -> Scaled:
        # In a gauge of its own, a run also shows its rounding where nothing was projected.
        layers = [regauged(self.of(first).cores, self._rng), self.of(second).cores]
        return Scaled.of(algebra.trace_of_product(layers))

    def trace(self) -> tuple[Scaled, Scaled, Scaled]:
        """The trace, its rounding, and the size that Cauchy-Schwarz gives to what is left out."""
        first, second = map(self.of, self._schedule.halves)
        terms = [self._pair_trace(*self._schedule.halves)]
        dropped = [first.norm * second.norm * (first.error * second.error)]
        for (node, rest), weight in self._schedule.corrections.items():
            own = self.of(node)
            paired = math.prod(self.of(part).error for part in node.parts) * node.is_product
            if own.cut or paired:
                other = self.of(rest)
                dropped.append(
                    abs(weight) * own.norm * other.norm * (own.cut * other.error + paired)
                )
            if own.cut:
                terms.append(weight * trace_of_three(*self._factors(node), other.cores))
                terms.append(weight * self._pair_trace(node, rest) * -1)
        steps = len(self._identity.arrays) * sum(len(half.word) for half in self._schedule.halves)
        value = Scaled.join(terms).sum()
        rounding = (abs(Scaled.join(terms)).sum() + abs(value) * steps) * (4 * _ROUNDING)
        return value, rounding, Scaled.join(dropped).sum()

    def _loses_spike(self, node: Node) -> bool:
        """Whether the node's spikes, grown by all its factors, are still below its cut."""
        own, spikes = self._known[node], self._schedule.spikes_in(node.word)
        faint = [spike.weight - spike.height for spike, _ in spikes if spike.hides]
        if not (own.projected and faint):
            return False
        grown = max(faint) + sum(count * max(x.height, x.typical) for x, count in spikes)
        return bool(grown < (own.norm * (_KEPT * max(own.cut, _NOISE))).log_abs())

    def unseen(self) -> Scaled:
        """After `trace`: the worth of spikes that a cut lost before later factors could raise them.

        Every bond and every run loses them alike, so no change between those shows it.
        """
        first, second = self._schedule.halves
        spikes = self._schedule.spikes_in(first.word + second.word)
        if sum(count for spike, count in spikes if spike.hides) < 2:
            return Scaled.of(0.0)
        return spike_trace(spikes) if any(map(self._loses_spike, self._known)) else Scaled.of(0.0)

    def _bound(self, node: Node) -> tuple[Scaled, Scaled, Scaled]:
        """Proven: the norms of its own cut and of its whole error, and its true spectral norm."""
        if node not in self._bounds:
            own = self.of(node)
            cut = own.norm * (_NOISE * own.projected)
            if own.cut:  # a projection, so Pythagoras gives what it dropped
                a, b = self._factors(node)
                square = algebra.trace_of_product([algebra.adjoint(b), algebra.adjoint(a), a, b])
                slack = abs(square) * (8 * _ROUNDING * len(a.arrays))
                cut = (abs(square + own.norm**2 * -1) + slack).sqrt()
            parts = [self._bound(part)[1:] for part in node.parts]
            if node.is_product:
                (left, left_norm), (right, right_norm) = parts
                error = left * right_norm + (left_norm + left) * right
                spectral = left_norm * right_norm
            elif parts:
                error, spectral = ((Scaled.join(x) * abs(node.weights)).sum() for x in zip(*parts))
            else:
                error, spectral = Scaled.of(0.0), spectral_bound(self._factors(node)[1])
            error += cut
            self._bounds[node] = cut, error, min(spectral, own.norm + error, key=Scaled.log_abs)
        return self._bounds[node]

    def proven_error(self) -> Scaled:
        """A bound on the error of `trace`, but for rounding. It contracts four layers at a time."""
        first, second = (self._bound(half)[1] for half in self._schedule.halves)
        terms = [first * second]
        for (node, rest), weight in self._schedule.corrections.items():
            if self.of(node).error or (self.of(node).projected and node.bond > self._bond):
                _, error, spectral = self._bound(rest)
                terms.append(abs(weight) * self._bound(node)[0] * error)
                if node.is_product:
                    left, right = (self._bound(part)[1] for part in node.parts)
                    terms.append(abs(weight) * left * right * spectral)
        return Scaled.join(terms).sum()


def _factor_bonds(node: Node, bond: int) -> tuple[float, float]:
    widths = [min(part.bond, bond) for part in node.parts]
    return (widths[0], widths[1]) if node.is_product else (1, sum(widths) or node.bond)


def evaluation_cost(schedule: Schedule, bond: int, is_complex: bool) -> float:
    """Two sweeps for each node, and one and a bit for each correction."""
    dims = schedule.dims
    sites = [(d, d) for d in dims]

    def sweep(node: Node) -> float:
        arithmetic = sweep_cost(sites, *_factor_bonds(node, bond), min(node.bond, bond), is_complex)
        return arithmetic + len(dims) * costs.SKETCH_SITE

    built, corrected = schedule.needed(bond)
    return 2 * sum(map(sweep, built)) + 1.2 * sum(map(sweep, corrected))


def proof_cost(schedule: Schedule, bond: int) -> float:
    built = (node for node in schedule.needed(bond)[0] if node.bond > bond)
    return sum(
        algebra.trace_of_product_cost(schedule.dims, 2 * _factor_bonds(node, bond))
        for node in built
    )


def evaluation_bytes(schedule: Schedule, bond: int, itemsize: int) -> float:
    """Every node is kept, and the widest product keeps an environment for each site."""
    built, dims = schedule.needed(bond)[0], schedule.dims
    kept = sum(min(node.bond, bond) ** 2 for node in built) + bond**2
    widest = max(math.prod(_factor_bonds(node, bond)) for node in built)
    sweep = bond * widest * (len(dims) + 4 * max(dims) ** 2)
    return itemsize * (kept * sum(d * d for d in dims) + sweep)

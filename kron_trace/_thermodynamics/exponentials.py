"""exp(-τH) as an MPO: a Taylor series at a tiny τ, squared up to the one wanted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.blocks import joined, split
from kron_trace._chains.truncation import Limits, Truncated
from kron_trace._operators.coerce import require_hermitian
from kron_trace._operators.engine import Engine
from kron_trace._support.types import Array
from kron_trace._thermodynamics.trials import Trials
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled

FINEST = 1e-13
_NOISE = 1e-14  # of a first step's Schmidt values; each squaring doubles it
_STEP_NOISE = 1e-11  # the same for a whole step
_FIRST_STEP = 0.25  # times the inverse of the spectral radius
_TAYLOR_TERMS = 11
_BIAS_MARGIN = 3


def _adjoint(operator: Truncated) -> Truncated:
    return replace(operator, arrays=[core.conj().swapaxes(1, 2) for core in operator.arrays])


class Chain:
    """A Hamiltonian less its mean, which would only cost digits, with its trial states at β.

    It is cooled within `limits` at best, in so many `steps`, whose errors add up. A negative β is
    taken as a positive one of -H.
    """

    def __init__(self, hamiltonian: Engine, beta: float, limits: Limits, steps: int) -> None:
        require_hermitian(hamiltonian, "A Hamiltonian")
        self.dims, size = hamiltonian.dims, hamiltonian.size
        self.limits, self._steps = limits, steps
        if hamiltonian.mpo_bond < math.inf:
            mpo = hamiltonian.mpo
        elif hamiltonian.dense_cost() < math.inf:
            mpo = algebra.from_matrix(hamiltonian.to_dense(), self.dims)
        else:
            raise hamiltonian.refusal("the MPO form that exp(-beta H) is built from")
        self.mean = float((algebra.trace_of_product([mpo]) / size).real)
        self._identity = algebra.identity(self.dims)
        weights = Scaled.of(math.copysign(1, beta) * np.array([1, -self.mean]))
        centred = algebra.weighted_sum(weights, [mpo, self._identity])
        self._centred = Truncated.of(centred, Limits(FINEST / 10, mpo.bond + 1))
        self.trials = Trials.of(centred, self._centred.arrays, abs(beta))
        self._last_series: dict[float, Truncated] = {}
        # For a sum of local terms, the spectral radius is about √k standard deviations. Terms that
        # are rarely active exceed that, and the trial states show it.
        deviation = math.exp(self._centred.log_norm - math.log(size) / 2)
        self._radius = max(2 * len(self.dims) ** 0.5 * deviation, abs(self.trials.energies).max())

    def rounding(self, tau: float) -> float:
        """The error that double precision can leave in the log of a mean of exp(-τH)."""
        return float(_NOISE * len(self.dims) * (1 + tau * (self._radius + abs(self.mean))))

    def squarings(self, tau: float) -> int:
        return math.ceil(math.log2(max(tau * self._radius / _FIRST_STEP, 1)))

    def cut(self, limits: Limits, remaining: int) -> Limits:
        """The limits for an operator whose error so many squarings will still double."""
        return limits._replace(cutoff=max(limits.cutoff / self._steps / 2**remaining, FINEST))

    def root(self, tau: float) -> Truncated:
        """What `squarings(tau)` squarings turn into exp(-τH). All runs share it."""
        if tau not in self._last_series:
            count = self.squarings(tau)
            limits = self.cut(self.limits, count + 1)
            self._last_series = {tau: self._series(tau / 2**count, limits)}
        return self._last_series[tau]

    def _series(self, tau: float, limits: Limits) -> Truncated:
        """exp(-τH) by Horner's rule, for a τ that needs no squaring."""
        result = Truncated.of(self._identity, limits)
        for order in range(_TAYLOR_TERMS if tau else 0, 0, -1):
            # An error in this factor is damped by the powers of the step still to come.
            coarse = limits._replace(
                cutoff=min(limits.cutoff * math.factorial(order) * 2 ** (order - 1), 1e-2)
            )
            product = self._centred.times(result, coarse)
            weights = Scaled.of(np.array([1, -tau / order]))
            total = algebra.weighted_sum(weights, [self._identity, product.cores()])
            result = Truncated.of(total, coarse, product.error * tau * self._radius / order)
        return result

    def energy(self, root: Truncated, power: int = 1) -> float:
        """The mean of a power of H in the normalised state `root root^H`."""
        # Layer by layer: fusing H² into one MPO would cost the variance its last digits.
        left, right = (Cores.of(each.arrays) for each in (_adjoint(root), root))
        return float(algebra.trace_of_product([left, *[self._centred.cores()] * power, right]).real)


@dataclass(frozen=True, eq=False)
class Bias:
    """A product W over blocks that favours a subspace of each, as in umbrella sampling.

    A phase that matters at some τ is never behind by more than the entropy of the whole chain at a
    smaller τ. W outweighs that, so the phase leads `W exp(-τH)` all the way and is never cut.
    """

    blocks: Sequence[slice]
    projectors: Sequence[Array]

    @property
    def strength(self) -> int:
        """The weight of a favoured state over another's, by which errors can grow when W goes."""
        return _BIAS_MARGIN * max(map(len, self.projectors))

    def applied(self, operator: Truncated, power: int, bond: int) -> Truncated:
        """`W^power` times the operator."""
        arrays = []
        for block, inside in zip(self.blocks, self.projectors):
            cores, size = operator.arrays[block], len(inside)
            weight = inside + (np.eye(size) - inside) * (_BIAS_MARGIN * size) ** (-power / 2)
            weighted = np.einsum("ab,lbcr->lacr", weight, joined(cores), optimize=True)
            arrays += split(weighted, tuple(core.shape[1] for core in cores))
        scaled = Cores.of(arrays, Scaled.from_log(operator.log_norm))
        return Truncated.of(scaled, Limits(FINEST, bond), operator.error)


@dataclass(eq=False)
class Cooling:
    """exp(-τH) at rising τ, each from the one before. Under a bias it holds `W exp(-τH)`."""

    chain: Chain
    limits: Limits
    bias: Bias | None = None
    _tau: float = field(default=0.0, init=False)
    _state: Truncated | None = field(default=None, init=False)
    _step: dict[float, Truncated] = field(default_factory=dict, init=False)

    def _times(self, a: Truncated, b: Truncated, limits: Limits) -> Truncated:
        if not self.bias:
            return a.times(b, limits)
        # With W on both sides, the phase leads in each factor and in the product.
        return _adjoint(self.bias.applied(a.times(_adjoint(b), limits), -1, limits.bond))

    def _exponential(self, tau: float) -> Truncated:
        """One step from the identity, cut more finely where more squarings are to come."""
        chain, squarings = self.chain, self.chain.squarings(tau)
        result = chain.root(tau)
        if self.limits.cutoff > chain.limits.cutoff and not self.bias:
            result = Truncated.of(result.cores(), chain.cut(self.limits, squarings), result.error)
        if self.bias:
            result = self.bias.applied(result, 1, self.limits.bond)
        for done in range(squarings):
            limits = chain.cut(self.limits, squarings - done - 1)
            result = self._times(result, result, limits._replace(floor=_NOISE * 2**done))
        return result

    def to(self, tau: float) -> Truncated:
        # Evenly spaced temperatures share one step, although their gaps differ by rounding.
        if (key := float(f"{tau - self._tau:.13g}")) not in self._step:
            self._step = {key: self._exponential(tau - self._tau)}
        step, limits = self._step[key], self.limits._replace(floor=_STEP_NOISE)
        self._tau = tau
        self._state = self._times(self._state, step, limits) if self._state else step
        if not self.bias:
            return self._state
        result = self.bias.applied(self._state, -1, limits.bond)
        return replace(result, error=result.error * self.bias.strength)

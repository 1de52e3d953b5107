"""exp(-βH) as an MPO: a Taylor series at a tiny β, squared up to the one wanted."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.truncation import Limits, Truncated
from kron_trace._operators.coerce import require_hermitian
from kron_trace._operators.engine import Engine
from kron_trace._operators.public.mpo import MPO
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled

_FINEST = 1e-13
_FIRST_STEP = 0.25  # times the inverse of the spectral radius
_TAYLOR_TERMS = 11


class GibbsMPO(MPO):
    """The MPO that [`gibbs`][kron_trace.gibbs] returns.

    Attributes:
        truncation_error: An estimate of the relative error in the Frobenius norm: the norms that
            were dropped, each doubled by every later squaring.
    """

    def __init__(self, cores: Cores, truncation_error: float) -> None:
        super().__init__(cores)
        self.truncation_error = truncation_error
        self._engine.promise(psd=True)


class Exponentials:
    """Of the Hamiltonian less its mean, which would only cost digits."""

    def __init__(self, hamiltonian: Engine) -> None:
        require_hermitian(hamiltonian, "A Hamiltonian")
        dims, size = hamiltonian.dims, hamiltonian.size
        if hamiltonian.mpo_bond < math.inf:
            mpo = hamiltonian.mpo
        elif hamiltonian.dense_cost() < math.inf:
            mpo = algebra.from_matrix(hamiltonian.to_dense(), dims)
        else:
            raise hamiltonian.refusal("the MPO form that exp(-beta H) is built from")
        self.mean = float((algebra.trace_of_product([mpo]) / size).real)
        self._identity = algebra.identity(dims)
        centred = algebra.weighted_sum(Scaled.of(np.array([1, -self.mean])), [mpo, self._identity])
        self.centred = Truncated.of(centred, Limits(_FINEST / 10, mpo.bond + 1))
        # For a sum of local terms, the spectral radius is about √k standard deviations.
        self._radius = 2 * len(dims) ** 0.5 * math.exp(self.centred.log_norm - math.log(size) / 2)

    def __call__(self, beta: float, limits: Limits) -> Truncated:
        """`exp(-beta H)` of the centred Hamiltonian, within these limits."""
        squarings = math.ceil(math.log2(max(abs(beta) * self._radius / _FIRST_STEP, 1)))

        def after(remaining: int) -> Limits:
            return limits._replace(cutoff=max(limits.cutoff / 2**remaining, _FINEST))

        step, fine = -beta / 2**squarings, after(squarings + 1)
        result = Truncated.of(self._identity, fine)
        for order in range(_TAYLOR_TERMS if beta else 0, 0, -1):
            # An error in this factor is damped by the powers of the step still to come.
            coarse = fine._replace(
                cutoff=min(fine.cutoff * math.factorial(order) * 2 ** (order - 1), 1e-2)
            )
            product = self.centred.times(result, coarse)
            weights = Scaled.of(np.array([1, step / order]))
            total = algebra.weighted_sum(weights, [self._identity, product.cores()])
            result = Truncated.of(total, coarse, product.error * abs(step) * self._radius / order)
        for remaining in reversed(range(squarings)):
            result = result.times(result, after(remaining))
        return result


def gibbs_mpo(hamiltonian: Engine, beta: float, limits: Limits) -> GibbsMPO:
    exponentials = Exponentials(hamiltonian)
    result = exponentials(beta, limits)
    shifted = replace(result, log_norm=result.log_norm - beta * exponentials.mean)
    return GibbsMPO(shifted.cores(), result.error + _FINEST)

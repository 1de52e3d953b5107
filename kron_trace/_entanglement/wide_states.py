"""The norm and the checks of a state whose network is too wide to contract in passing."""

from typing import Any

import numpy as np

from kron_trace._estimators.exact import exact_value
from kron_trace._networks.operators import Networks
from kron_trace._networks.truncated import Approximate, Truncated
from kron_trace._operators.engine import Engine
from kron_trace._operators.words import surely_hermitian
from kron_trace._support.lazy import lazy
from kron_trace._support.memory import require_memory
from kron_trace._support.types import Array, Sites
from kron_trace._vectors.rounded import Rounded, rounded
from kron_trace._vectors.scaled import Scaled

ASYMMETRY = 1e-2  # a truncated simulation's density operator is Hermitian only roughly
_CUT_SAFETY = 3.0
_CHECKED_SITES, _CHECKED_BOND = 2, 16
_ZERO_NORM = (
    "The state has zero norm or trace, within rounding, so it cannot be normalised. "
    "Check how it was built."
)


def exact_norm(state: Engine) -> Rounded:
    """The trace, which must be clear of zero."""
    norm = exact_value(state, "the norm", "A state must have a norm that can be contracted.").real
    if norm.log_abs() <= (norm.error * 2).log_abs():
        raise ValueError(_ZERO_NORM)
    return norm


class DeferredNorm(Rounded):
    """A norm that is contracted only if a method reads it. Compression never does."""

    def __init__(self, state: Engine) -> None:
        self._state = state

    @lazy
    def _norm(self) -> Rounded:
        return exact_norm(self._state)

    @property
    def seconds(self) -> float:
        return self._state.trace_route().seconds

    def __getattr__(self, name: str) -> Any:
        if name not in ("mantissa", "exponent", "error"):
            raise AttributeError(name)
        return getattr(self._norm, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return rounded, (Scaled.of(self), self.error)


def doubt_of(matrix: Approximate) -> float:
    """The relative error that truncation may have left."""
    return _CUT_SAFETY * matrix.cut


def checked_density(matrix: Approximate, hermitian: bool) -> Array:
    """The matrix made Hermitian, after the checks of a density operator."""
    array = matrix.array
    asymmetry = np.linalg.norm(array - array.conj().T) - 2 * matrix.noise
    if not hermitian and asymmetry > (ASYMMETRY + doubt_of(matrix)) * np.linalg.norm(array):
        raise ValueError(
            "A density operator must be Hermitian, and this network's reduced matrix is not. "
            "Check its signs and conjugates, or use (A + A.H) / 2."
        )
    if abs(array.trace().real) <= (0 if matrix.cut else 2 * matrix.noise):
        raise ValueError(_ZERO_NORM)
    return np.asarray((array + array.conj().T) / 2)


def check_wide_state(state: Engine, networks: Networks, region: Sites) -> None:
    """Unless its structure shows it Hermitian, look at a few sites by one rough contraction."""
    if not any(all(map(np.any, term.tensors.arrays)) for term in networks.terms):
        raise ValueError(_ZERO_NORM)
    if not surely_hermitian(state):
        plan = Truncated(networks.partial_trace(region[:_CHECKED_SITES]))
        require_memory(plan.work(_CHECKED_BOND)[1], "Checking the state", "Lower its bonds.")
        checked_density(plan.read(_CHECKED_BOND, 0, np.random.default_rng(0)), hermitian=False)

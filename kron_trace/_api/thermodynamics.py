"""Thermodynamics of a Hamiltonian."""

import warnings
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from kron_trace._api.reporting import warn_if_unreliable
from kron_trace._api.run_options import with_run_options
from kron_trace._chains.truncation import Limits
from kron_trace._operators.coerce import as_engine
from kron_trace._running.options import Options, RunOptions
from kron_trace._support.accuracy import UnreliableWarning
from kron_trace._support.blas import one_blas_thread
from kron_trace._support.checks import checked_array, checked_integer, checked_real
from kron_trace._support.user_code import raising_theirs
from kron_trace._thermodynamics.choice import thermodynamics
from kron_trace._thermodynamics.gibbs import GibbsMPO, gibbs_mpo
from kron_trace._thermodynamics.result import Thermal, estimates_of

_GIBBS_BOND = 128
_THERMAL_BOND = 64


@with_run_options
def thermal(
    H: Any,
    betas: Any,
    *,
    method: str = "auto",
    dims: Sequence[int] | None = None,
    steps: int | None = None,
    deflate: int | None = None,
    max_bond: int | None = None,
    **options: Unpack[RunOptions],
) -> Thermal:
    """log Z, energy, entropy and heat capacity at every temperature, from one set of runs.

    A query is one Lanczos run from a random vector. Tolerances apply to log Z at every β, and the
    default is `atol=0.01`.

    Args:
        H: A Hermitian operator.
        betas: One inverse temperature or several, none negative.
        method: `"exact"` diagonalises, `"lanczos"` samples state vectors, and `"gibbs"` cools an
            MPO. `"auto"` takes them up to 9 qubits, up to 26, and beyond.
        dims: The site dimensions of a plain matrix.
        steps: Lanczos steps for each vector. By default, enough for the largest β.
        deflate: How many of the lowest states to treat exactly. By default up to 32, within 1 GB.
        max_bond: For `"gibbs"`. The default is 64.
    """
    run = Options.checked(options)
    values = np.atleast_1d(checked_array(betas, "betas"))
    if values.ndim > 1 or not values.size or values.dtype.kind == "c" or (values < 0).any():
        raise ValueError(
            "betas must be one or more real numbers, none below zero. For a negative temperature, "
            "pass -H."
        )
    result = thermodynamics(
        as_engine(H, dims),
        values,
        method,
        run,
        None if steps is None else checked_integer(steps, "steps", 2),
        None if deflate is None else checked_integer(deflate, "deflate", 0),
        checked_integer(_THERMAL_BOND if max_bond is None else max_bond, "max_bond", 1),
    )
    warn_if_unreliable(estimates_of(result))
    return result


@raising_theirs
@one_blas_thread()
def gibbs(
    H: Any,
    beta: float,
    max_bond: int | None = None,
    *,
    cutoff: float = 1e-8,
    dims: Sequence[int] | None = None,
) -> GibbsMPO:
    """`exp(-beta H)` as an MPO, not normalised, with its `truncation_error`.

    It warns if the result breaks a proven bound, as when truncation has lost a phase.

    Args:
        H: A Hermitian operator with an MPO form, such as a Pauli sum on a chain.
        beta: The inverse temperature.
        max_bond: The largest bond that is kept. The default is 128.
        cutoff: The share of the Frobenius norm that may be dropped at each bond.
        dims: The site dimensions of a plain matrix.
    """
    bond = checked_integer(_GIBBS_BOND if max_bond is None else max_bond, "max_bond", 1)
    limits = Limits(checked_real(cutoff, "cutoff", 0, 1), bond)
    result, doubt = gibbs_mpo(as_engine(H, dims), checked_real(beta, "beta"), limits)
    if doubt:
        warnings.warn(doubt, UnreliableWarning, stacklevel=4)  # above both decorators
    return result

"""Traces, variances and plans."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Unpack

from kron_trace._api.reporting import optional_bond, optional_probes
from kron_trace._api.run_options import with_run_options
from kron_trace._estimators import recover as recovery
from kron_trace._estimators.dispatch import estimate_trace
from kron_trace._estimators.exact import exact_value
from kron_trace._estimators.plan import Plan, make_plan
from kron_trace._operators.coarser import derived
from kron_trace._operators.coerce import as_engine
from kron_trace._operators.matrix_function import MatrixFunction
from kron_trace._operators.public.mpo import KronProduct
from kron_trace._operators.public.operator import Operator, operator_of
from kron_trace._probes.catalogue import fitted, probe_name
from kron_trace._probes.mps import MPSProbes
from kron_trace._results.estimate import Estimate
from kron_trace._results.unreliable import warn_if_unreliable
from kron_trace._running.options import Options, RunOptions, checked_seed
from kron_trace._support.blas import one_blas_thread
from kron_trace._support.checks import checked_integer, checked_real
from kron_trace._support.user_code import raising_theirs
from kron_trace._variance.exact import exact_variance


@with_run_options
def trace(
    A: Any,
    dims: Sequence[int] | None = None,
    *,
    method: str = "auto",
    probes: str | MPSProbes | None = None,
    split: Sequence[float] | None = None,
    max_bond: int | None = None,
    **options: Unpack[RunOptions],
) -> Estimate:
    """Estimate the trace of an operator, with an error bar that says whether it can be trusted.

    With no budget and no tolerance, `rtol` is 0.01. With no budget, sampling ends after 10^7
    queries or 60 s of predicted work, with `converged=False` if the tolerance is not met.

    Args:
        A: Anything that [`as_operator`][kron_trace.as_operator] takes.
        dims: The site dimensions of a plain matrix.
        method: `"auto"` contracts, compresses or samples, by predicted cost. The others are
            `"exact"`, `"compress"`, `"hutchinson"`, `"median-of-means"`, `"hutch++"`,
            `"na-hutch++"`, `"subspace"`, `"xtrace"`, `"xnystrace"` (PSD only), `"recover"`
            (Kronecker products only) and `"rank-one"` (multiples of `g g^H` only).
        probes: `"real-"` or `"complex-"` followed by `"gaussian"`, `"rademacher"` or `"sphere"`;
            `"aligned"`; `"dense"`; or [`MPSProbes`][kron_trace.MPSProbes], also written
            `"mps-16"`. Naming them makes `"auto"` sample. Left out, they are chosen as
            [`plan`][kron_trace.plan] recommends.
        split: For `"na-hutch++"`, the budget's shares for the left sketch, the right sketch and the
            residual. The default is `(0.25, 0.5, 0.25)`.
        max_bond: Caps the bond of `"compress"`, which rises until the tolerance is met, and that
            of queries on a product too deep for exact ones.
    """
    run = Options.checked(options)
    name = optional_probes(probes)
    estimate = estimate_trace(as_engine(A, dims), method, name, run, split, optional_bond(max_bond))
    warn_if_unreliable([estimate])
    return estimate


@raising_theirs
@one_blas_thread()
def variance(
    A: Any,
    probes: str | MPSProbes,
    dims: Sequence[int] | None = None,
    relative: bool = False,
    *,
    log: bool = False,
) -> float:
    """The exact variance `E|x^H A x|² - |tr A|²` of one sample.

    Args:
        A: Any operator but a black box. One whose variance would take too long is refused.
        probes: As in [`trace`][kron_trace.trace].
        dims: The site dimensions of a plain matrix.
        relative: Divide by `|tr A|²`.
        log: Return the natural logarithm, for variances beyond the range of a float.
    """
    name, operator = probe_name(probes), as_engine(A, dims)
    result = exact_variance(operator, fitted(operator, name))
    if relative and result.mantissa:
        size = abs(exact_value(operator, "the exact trace", "Leave out relative."))
        if not size.mantissa:
            return math.inf
        result = result / size**2
    return float(result.log_abs() if log else result)


@raising_theirs
@one_blas_thread()
def plan(
    A: Any,
    rtol: float | None = None,
    dims: Sequence[int] | None = None,
    *,
    atol: float | None = None,
    confidence: float = 0.95,
    workers: int | None = None,
    max_bond: int | None = None,
) -> Plan:
    """Forecast contracting, compressing, and sampling with each probe, without a single query.

    The arguments are those of [`trace`][kron_trace.trace]. With no tolerance, `rtol` is 0.01.
    """
    options = Options.checked(
        RunOptions(rtol=rtol, atol=atol, confidence=confidence, seed=0, workers=workers)
    )
    return make_plan(as_engine(A, dims), options.or_default(), optional_bond(max_bond))


@raising_theirs
@one_blas_thread()
def recover_factors(
    A: Any, dims: Sequence[int] | None = None, seed: int | None = None
) -> KronProduct:
    """Find the factors of a Kronecker product from exactly `sum(dims) + 1` queries.

    The factors are determined only up to numbers whose product is 1. An operator whose responses
    show that it is not a product is refused.
    """
    return KronProduct(recovery.recover_factors(as_engine(A, dims), checked_seed(seed)).mpo)


@raising_theirs
@one_blas_thread()
def matrix_function(
    A: Any,
    f: Callable[[Any], Any],
    dims: Sequence[int] | None = None,
    *,
    rtol: float | None = None,
    max_steps: int = 600,
    steps: int | None = None,
) -> Operator:
    """The lazy operator `f(A)` of a Hermitian A whose vectors fit in memory, by Lanczos.

    One query is one product with `f(A)`. If Lanczos does not converge, estimates that rest on it
    have `reliable=False`.

    Args:
        A: A Hermitian operator that accepts dense vectors.
        f: Acts on each entry of an array of eigenvalues, such as `np.exp` or `lambda x: 1 / x`.
        dims: The site dimensions of a plain matrix.
        rtol: Stop once f is resolved to this share of the answer, wherever an eigenvalue may lie.
            The default is 1e-7. Products then go on to full precision if that takes few more steps,
            since the low-rank methods gain from every digit.
        max_steps: Give up after so many steps.
        steps: Take exactly so many steps instead.
    """
    if not callable(f):
        raise TypeError(f"f is {f!r}. Pass a function, such as np.exp.")
    engine = derived(
        MatrixFunction,
        as_engine(A, dims),
        f,
        None if steps is None else checked_integer(steps, "steps", 1),
        checked_integer(max_steps, "max_steps", 1),
        None if rtol is None else checked_real(rtol, "rtol", 0),
    )
    return operator_of(engine)

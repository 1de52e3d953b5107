"""Merging results."""

from collections.abc import Iterable
from typing import Any, TypeVar, cast

from kron_trace._api.reporting import warn_if_unreliable
from kron_trace._results.estimate import Estimate
from kron_trace._results.merging import merged
from kron_trace._support.blas import one_blas_thread
from kron_trace._thermodynamics.result import Thermal, estimates_of, thermal_of

_Result = TypeVar("_Result", bound=Estimate | Thermal)


@one_blas_thread()
def merge(results: Iterable[_Result]) -> _Result:
    """Combine runs of one problem that have different seeds, fresh or loaded from files.

    Independent samples are pooled and judged again, as if they were one run. So are the Boltzmann
    sums of thermal runs. Low-rank results are averaged by their queries. A seed that occurs twice
    is refused.
    """
    listed: list[Any] = list(results)
    if not listed or not isinstance(listed[0], Thermal):
        estimate = merged(listed)
        warn_if_unreliable([estimate])
        return cast(_Result, estimate)
    if any(not isinstance(result, Thermal) or result.betas != listed[0].betas for result in listed):
        raise ValueError(
            "The results are not all thermal runs at the same betas. Merge like with like."
        )
    estimates = [merged(column) for column in zip(*(estimates_of(result) for result in listed))]
    warn_if_unreliable(estimates)
    return cast(_Result, thermal_of(listed[0].betas, estimates))

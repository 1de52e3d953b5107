"""The methods behind `kt.trace`, and how `auto` picks one."""

import math
from collections.abc import Sequence
from dataclasses import replace

from kron_trace._estimators.exact import exact
from kron_trace._estimators.hutchinson import hutchinson
from kron_trace._estimators.hutchpp import HutchPlusPlus
from kron_trace._estimators.na_hutchpp import NAHutchPlusPlus
from kron_trace._estimators.recover import rank_one, recover
from kron_trace._estimators.sketch import MOST_SKETCH_QUERIES, Sketch, sketched, takes_dense
from kron_trace._estimators.xnystrace import XNysTrace
from kron_trace._estimators.xtrace import Subspace, XTrace
from kron_trace._operators.engine import Engine
from kron_trace._results.estimate import Estimate
from kron_trace._running.options import Options
from kron_trace._support.checks import checked_name
from kron_trace._support.costs import ALWAYS_EXACT, LONGEST
from kron_trace._vectors.batches import DENSE, PRODUCT

_SKETCHES: dict[str, type[Sketch]] = {
    method.name: method for method in (HutchPlusPlus, NAHutchPlusPlus, Subspace, XTrace, XNysTrace)
}
_UNSAMPLED = {"exact": exact, "rank-one": rank_one, "recover": recover}
METHODS = ("auto", "exact", "hutchinson", "median-of-means", *_SKETCHES, "rank-one", "recover")

_DEFAULT_SPLIT = (0.25, 0.5, 0.25)
_SMALL_BLACK_BOX = 1024
_FEWEST_FOR_SKETCH = 16
_SKETCH_ENTRIES = 2**25


def _checked_split(split: Sequence[float] | None, method: str) -> Sequence[float]:
    """NA-Hutch++'s three shares of the budget."""
    if split is None:
        return _DEFAULT_SPLIT
    if method != "na-hutch++":
        raise ValueError(
            f"split applies to method='na-hutch++' only, not {method!r}. Leave it out."
        )
    shares = [float(share) for share in split]
    if (
        len(shares) != 3
        or not (0 < shares[0] < shares[1] and shares[2] > 0)
        or abs(sum(shares) - 1) > 1e-6
    ):
        raise ValueError(
            f"split is {tuple(shares)}. Pass three positive shares that sum to 1, the first below "
            "the second, such as (0.25, 0.5, 0.25)."
        )
    return shares


def _automatic(operator: Engine, options: Options) -> str:
    """The method that `auto` takes, by predicted cost."""
    if operator.opaque:
        if operator.size <= (options.queries or _SMALL_BLACK_BOX):
            return "exact"
    elif (seconds := operator.trace_route().seconds) <= ALWAYS_EXACT:
        return "exact"
    else:
        query = operator.quadratic_cost(PRODUCT)
        if query == math.inf or seconds <= min(options.expected_seconds(query), LONGEST):
            return "exact"
    # A sketch pays where products are dense anyway and few enough to be kept.
    budget = options.queries or 128
    dense = takes_dense(operator) and operator.size * budget <= _SKETCH_ENTRIES
    if (
        dense
        and _FEWEST_FOR_SKETCH <= budget <= MOST_SKETCH_QUERIES
        and operator.apply_cost(DENSE)[0] <= 4 * operator.quadratic_cost(PRODUCT)
    ):
        return "xnystrace" if operator.psd else "xtrace"
    return "hutchinson"


def _diagonal_within_cap(operator: Engine, options: Options) -> bool:
    if not operator.opaque or options.queries:
        return False
    return 2 * operator.size <= options.budget(operator.quadratic_cost(PRODUCT))


def _sampled_or_summed(operator: Engine, options: Options) -> Estimate:
    """Sampling gets as many queries as the diagonal takes, which at worst doubles the cost."""
    sampled = hutchinson(operator, None, replace(options, queries=operator.size))
    if sampled.converged:
        return sampled
    summed = exact(operator, options, ("Sampling was no quicker than summing the diagonal.",))
    return replace(summed, queries=summed.queries + sampled.queries)


def estimate_trace(
    operator: Engine,
    method: str,
    probes: str | None,
    options: Options,
    split: Sequence[float] | None = None,
) -> Estimate:
    """The trace by the named method, or by the one that `auto` picks."""
    checked_name(method, METHODS, "method")
    shares = _checked_split(split, method)
    options = options.or_default()
    if method == "auto":
        picked = "hutchinson" if probes else _automatic(operator, options)
        if picked == "hutchinson" and not probes and _diagonal_within_cap(operator, options):
            return _sampled_or_summed(operator, options)
        estimate = estimate_trace(operator, picked, probes, options)
        if picked not in _SKETCHES or estimate.method != picked:
            return estimate
        note = f"Chose {picked}, since the operator takes dense vectors."
        return replace(estimate, notes=(note, *estimate.notes))
    if method in _UNSAMPLED:
        if probes:
            raise ValueError(f"method={method!r} draws no probes. Leave probes out, or use 'auto'.")
        return _UNSAMPLED[method](operator, options)
    if method in _SKETCHES:
        return sketched(_SKETCHES[method], operator, probes, options, shares)
    return hutchinson(operator, probes, options, median=method == "median-of-means")

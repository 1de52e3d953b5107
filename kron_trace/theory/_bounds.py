"""Closed forms: worst cases, averages over random matrices, and the lower bound."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from kron_trace._probes.kronecker import KRONECKER, KroneckerProbes
from kron_trace._support.checks import checked_dims, checked_integer, checked_name, checked_real
from kron_trace._vectors.scaled import Scaled


def kronecker_probes(name: str) -> KroneckerProbes:
    return KRONECKER[checked_name(name, KRONECKER, "probe")]


def _powers(k: int, *terms: tuple[float, float]) -> float:
    """The sum of `factor * base^k`, infinite where it overflows."""
    count = checked_integer(k, "k", 1)
    return float(Scaled.join([Scaled.of(base) ** count * factor for factor, base in terms]).sum())


def worst_case_rate(probes: str, d: int) -> float:
    """Table 1: the factor that each site of dimension d can add to the relative second moment."""
    return kronecker_probes(probes).worst_rate(checked_integer(d, "d", 1))


def worst_case_variance(probes: str, dims: Sequence[int]) -> float:
    """Theorems 5 and 10: the largest relative variance of a PSD matrix, that of all ones."""
    return float(kronecker_probes(probes).worst_variance(checked_dims(dims)))


def sample_count(
    relative_variance: float, epsilon: float, delta: float, rule: str = "chebyshev"
) -> int:
    """The samples for a relative error of at most ε with probability `1 - δ`.

    Args:
        relative_variance: Of one sample, from `kt.variance` or `worst_case_variance`.
        epsilon: The relative error.
        delta: The probability of failure.
        rule: `"chebyshev"` is proven for the mean, and `"median-of-means"` for the median of
            `8 ln(1/δ)` means, which wins at small δ. `"normal"` holds only in the limit.
    """
    if checked_real(relative_variance, "relative_variance") < 0:
        raise ValueError(f"relative_variance is {relative_variance}. Pass a number of at least 0.")
    unit = relative_variance / checked_real(epsilon, "epsilon", 0) ** 2
    delta = checked_real(delta, "delta", 0, 1)
    if checked_name(rule, ("chebyshev", "median-of-means", "normal"), "rule") == "median-of-means":
        return math.ceil(8 * math.log(1 / delta)) * max(math.ceil(4 * unit), 1)
    factor = 1 / delta if rule == "chebyshev" else NormalDist().inv_cdf(delta / 2) ** 2
    return max(math.ceil(unit * factor), 1)


def rank_one_variance(probes: str, d: int, k: int) -> float:
    """Theorems 8 and 11: `E Var / D²` for `A = g g^T`, averaged over a real Gaussian g."""
    chosen, d = kronecker_probes(probes), checked_integer(d, "d", 1)
    fourth = float(chosen.site_weights(d)[0]) / d  # of the norm, in units of d²
    if not chosen.is_complex:
        return _powers(k, (3, fourth), (-1, 1), (-2, 1 / d))
    unconjugated = {"gaussian": 2 / d, "rademacher": 1 / d, "sphere": 2 / (d + 1)}[chosen.family]
    return _powers(k, (2, fourth), (1, unconjugated), (-1, 1), (-2, 1 / d))


def rank_one_subset_sum(probes: str, d: int, k: int) -> float:
    """Theorems 13 and 14: the mean over g of Theorem 2's sum over all subsets, divided by `D²`.

    For real probes its leading term is `2^k (1 + 1/(2d))^k`, far above the true variance.
    """
    weight, d = 1 if kronecker_probes(probes).is_complex else 2, checked_integer(d, "d", 1)
    return _powers(k, (1, weight + 1 / d), (1, 1 + weight / d), (1, (weight + 1) / d))


def wishart_error(d: int, k: int, queries: int, *, relative: bool = False) -> float:
    """Lemma 46: a floor on any estimator's mean squared error, on a product of k Wishart matrices.

    With `relative`, it is divided by the squared mean trace `d^(4k)`.
    """
    d, k = checked_integer(d, "d", 1), checked_integer(k, "k", 1)
    hidden = max(d - checked_integer(queries, "queries", 0), 0)
    square = d**4 + 2 * d**2
    return float(
        Scaled.of(square**k - (square - 2 * hidden**2) ** k) / (d ** (4 * k) if relative else 1)
    )


def query_lower_bound(k: int, epsilon: float, *, asymptotic: bool = False) -> float:
    """Theorem 41: the queries that any method needs for a root mean squared error of `ε tr A`.

    This solves Lemma 46 for the queries, and takes the hardest site dimension. With `asymptotic`
    it is the proof's weaker closed form, `√k / (4√2 ε)`.
    """
    k, epsilon = checked_integer(k, "k", 1), checked_real(epsilon, "epsilon", 0, 1)
    scale = math.sqrt(k) / epsilon
    if asymptotic:
        return scale / (4 * math.sqrt(2))
    d = np.unique(np.rint(np.geomspace(1, 4 * scale + 4, 20_000)))
    share = epsilon**2 * np.exp(-k * np.log1p(2 / d**2))
    hidden = np.sqrt((d**4 + 2 * d**2) * -np.expm1(np.log1p(-share) / k) / 2)
    return float(np.ceil(d - hidden).max().clip(0))

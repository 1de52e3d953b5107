"""The formulas of Meyer and Avron's paper, for checking it numerically.

Theorem numbers are those of the version of February 2025. Where the paper is wrong, these follow
the corrections in the manual.
"""

from kron_trace.theory._bounds import (
    query_lower_bound,
    rank_one_subset_sum,
    rank_one_variance,
    sample_count,
    wishart_error,
    worst_case_rate,
    worst_case_variance,
)
from kron_trace.theory._subsets import (
    average_partial_transpose,
    complex_query,
    post_measurement,
    subset_bound,
    subset_variance,
)

__all__ = [
    "average_partial_transpose",
    "complex_query",
    "post_measurement",
    "query_lower_bound",
    "rank_one_subset_sum",
    "rank_one_variance",
    "sample_count",
    "subset_bound",
    "subset_variance",
    "wishart_error",
    "worst_case_rate",
    "worst_case_variance",
]

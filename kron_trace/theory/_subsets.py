"""The paper's formulas over subsets of sites, evaluated literally on a dense matrix."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kron_trace._operators.public.conversion import as_operator
from kron_trace._operators.public.oracle import Oracle
from kron_trace._support.checks import checked_array, checked_sites
from kron_trace._support.types import Array, Dims
from kron_trace._vectors.matrices import traced_matrix, transposed_matrix
from kron_trace._vectors.mps import MPS
from kron_trace.theory._bounds import kronecker_probes


def _dense(A: Any, dims: Sequence[int] | None) -> tuple[Array, Dims]:
    operator = as_operator(A, dims)
    return operator.to_dense(), operator.dims


def average_partial_transpose(A: Any, dims: Sequence[int] | None = None) -> Array:
    """`Ā`, the mean of all 2^k partial transposes: the part of A that real probes see."""
    matrix, sizes = _dense(A, dims)
    for site in range(len(sizes)):
        matrix = (matrix + transposed_matrix(matrix, sizes, (site,))) / 2
    return matrix


def _subset_sum(matrix: Array, dims: Dims, weight: float, first: int = 0) -> float:
    """The sum of `weight^(sites left) ‖tr_S A‖²` over S within the sites from `first`."""
    total = weight ** len(dims) * float(np.linalg.norm(matrix)) ** 2 if dims else 0.0
    for site in range(first, len(dims)):
        keep = tuple(other for other in range(len(dims)) if other != site)
        total += _subset_sum(
            traced_matrix(matrix, dims, keep), tuple(dims[s] for s in keep), weight, site
        )
    return total


def _for_family(gaussian: float, matrix: Array, dims: Dims, probes: str) -> float:
    chosen = kronecker_probes(probes)
    if chosen.family != "sphere":
        return gaussian
    ratio = math.prod(1 + (1 if chosen.is_complex else 2) / d for d in dims)
    return float((gaussian - (ratio - 1) * abs(np.trace(matrix)) ** 2) / ratio)


def subset_variance(A: Any, probes: str, dims: Sequence[int] | None = None) -> float:
    """Theorems 1 and 9 and Corollary 3: the exact variance for Gaussian and sphere probes.

    For real Gaussian probes it is the sum of `2^(k-|S|) ‖tr_S Ā‖²`, and for complex ones the sum of
    `‖tr_S A‖²`, in both cases over every S but the set of all sites.
    """
    chosen = kronecker_probes(probes)
    if chosen.family == "rademacher":
        raise ValueError(
            "The subset sums only bound the Rademacher variance. Use subset_bound, or kt.variance."
        )
    matrix, sizes = _dense(A, dims)
    return subset_bound(
        matrix if chosen.is_complex else average_partial_transpose(matrix, sizes), probes, sizes
    )


def subset_bound(A: Any, probes: str, dims: Sequence[int] | None = None) -> float:
    """Theorem 2: the same sums with A in place of `Ā`, which bound all six variances."""
    matrix, sizes = _dense(A, dims)
    weight = 1 if kronecker_probes(probes).is_complex else 2
    return _for_family(_subset_sum(matrix, sizes, weight), matrix, sizes, probes)


def post_measurement(
    A: Any, vectors: Mapping[int, Any] | Sequence[Any], dims: Sequence[int] | None = None
) -> Array:
    """Definition 22: the matrix left on the other sites, once some are projected on vectors.

    Args:
        A: An operator that fits in memory.
        vectors: A mapping from sites to vectors, or a list of vectors for the first sites.
        dims: The site dimensions of an array.
    """
    matrix, sizes = _dense(A, dims)
    given = vectors if isinstance(vectors, Mapping) else dict(enumerate(vectors))
    for site in reversed(checked_sites(given, len(sizes), "vectors")):
        vector, d = checked_array(given[site], f"The vector of site {site}"), sizes[site]
        if vector.shape != (d,):
            raise ValueError(
                f"The vector of site {site} has shape {vector.shape}. Pass one of length {d}."
            )
        before = math.prod(sizes[:site])
        blocks = matrix.reshape((before, d, len(matrix) // (before * d)) * 2)
        matrix = np.einsum("a,iajkbl,b->ijkl", vector.conj(), blocks, vector).reshape(
            len(matrix) // d, -1
        )
    return matrix


def complex_query(A: Any, factors: Sequence[Any], dims: Sequence[int] | None = None) -> Array | MPS:
    """`A (x0 ⊗ x1 ⊗ ...)` for complex factors, from 2^k queries with real ones.

    `kt.Oracle(..., real_only=True)` does this for every complex query that it gets.
    """
    operator = as_operator(A, dims)
    expanded = Oracle(operator.matvec, operator.dims, real_only=True)
    return expanded.matvec([np.asarray(factor, complex) for factor in factors])

"""The trace of a product of sparse matrices, by sparse products on a block of rows at a time.

Each block meets the first half of the factors from the left and the second half from the right, so
neither the product nor either half of it is ever held.
"""

import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from kron_trace._support import costs
from kron_trace._support.blas import core_count
from kron_trace._support.memory import memory_limit
from kron_trace._support.threads import side_by_side
from kron_trace._support.types import Array
from kron_trace._vectors.scaled import Scaled, rescale, shifted

Sparse: TypeAlias = Any  # a SciPy `csr_array`

_SAMPLED_ROWS = 64
_MOST_SAMPLED = 1e6  # the multiplications that a plan may spend on seeing the fill-in
_BYTES_PER_PRODUCT = 100  # complex entries with indices, for both halves and a step's result
_LARGEST_STEP = 2**22


def path_counts(factors: Sequence[Sparse]) -> list[Array]:
    """For each factor after the first, a bound on the multiplications that it costs each row."""
    patterns = {id(f): f.__class__((np.ones(f.nnz), f.indices, f.indptr), f.shape) for f in factors}
    counts = []
    for stop in range(2, len(factors) + 1):
        paths = np.ones(factors[0].shape[0])
        for factor in reversed(factors[:stop]):
            paths = np.minimum(patterns[id(factor)] @ paths, factors[stop - 1].nnz)
        counts.append(paths)
    return counts


def _step_work(rows: Sparse, factor: Sparse) -> int:
    """The multiplications in `rows @ factor`, which bound its entries too."""
    return int((factor.indptr[rows.indices + 1] - factor.indptr[rows.indices]).sum())


def _row_work(factors: Sequence[Sparse]) -> Array:
    """The multiplications for each row of a half: counted for one product, and sampled for more."""
    size = factors[0].shape[0]
    work = np.diff(factors[0].indptr) + sum(path_counts(factors[:2]), np.zeros(size))
    if len(factors) <= 2:
        return np.asarray(work)
    # Rows are drawn by their work so far, or hubs would be missed.
    shares = (work + 1) / (work + 1).sum()
    chosen = np.random.default_rng(0).choice(size, _SAMPLED_ROWS, p=shares)
    rows, spent, later = factors[0][chosen], 0, np.zeros(_SAMPLED_ROWS)
    steps = np.ones(_SAMPLED_ROWS)
    for done, factor in enumerate(factors[1:], 1):
        rows.data = np.ones(rows.nnz)
        before, steps = steps, rows @ np.diff(factor.indptr)
        later += steps * (done > 1)
        if (spent := spent + steps.sum()) > _MOST_SAMPLED:
            growth = np.maximum(steps / np.maximum(before, 1), 1)
            for other in factors[done + 1 :]:
                steps = np.minimum(steps * growth, other.nnz)
                later += steps
            break
        rows = rows @ abs(factor)
    return np.asarray(work + shares * np.mean(later / shares[chosen]))


def _halves(factors: Sequence[Sparse]) -> tuple[Sequence[Sparse], Sequence[Sparse]]:
    """The factors whose rows, multiplied entry by entry, add up to the diagonal."""
    middle = (len(factors) + 1) // 2
    distinct = {id(factor): factor for factor in factors[middle:]}
    transposes = {key: factor.T.tocsr() for key, factor in distinct.items()}
    return factors[:middle], [transposes[id(factor)] for factor in factors[: middle - 1 : -1]]


class SparsePlan:
    """Blocks of rows of about equal work, and the predicted seconds for all of them."""

    def __init__(self, factors: Sequence[Sparse]) -> None:
        work = np.cumsum(sum(map(_row_work, _halves(factors)))) * costs.SPARSE_PRODUCT
        size = len(work)
        # Every product sets up a workspace as long as a row, which a block must outweigh.
        overhead = len(factors) * (size * costs.PASS + costs.SPARSE_CALL)
        count = min(int(work[-1] / max(costs.BLOCK / 2, 4 * overhead)) + 1, size)
        cuts = np.searchsorted(work, np.arange(1, count) * work[-1] / count)
        self._blocks = list(itertools.pairwise(np.unique([0, *cuts, size]).tolist()))
        self.seconds = float(work[-1]) + count * overhead

    def trace(self, factors: Sequence[Sparse]) -> Scaled:
        """Of the planned factors, or of others with their entries in the same places."""
        halves = _halves(factors)
        most = min(memory_limit() / core_count() / _BYTES_PER_PRODUCT, _LARGEST_STEP)

        def diagonal(block: tuple[int, int]) -> Scaled:
            left = _rows_of_product(halves[0], *block, most)
            right = left and _rows_of_product(halves[1], *block, most)
            if left and right:
                return Scaled.of(left[0].multiply(right[0]).data.sum(), left[1] + right[1])
            middle = sum(block) // 2
            return diagonal((block[0], middle)) + diagonal((middle, block[1]))

        return Scaled.join(side_by_side(diagonal, self._blocks)).sum()


def _rows_of_product(
    factors: Sequence[Sparse], start: int, stop: int, most: float
) -> tuple[Sparse, int] | None:
    """Some rows and their unit's exponent, or None if fewer are needed to stay within memory."""
    rows, exponent = factors[0][start:stop], 0
    for factor in factors[1:]:
        if stop - start > 1 and _step_work(rows, factor) > most:
            return None
        rows = rows @ factor
        exponent += int(rescale(rows.data)) if rows.nnz else 0
    return rows, exponent


def unit_matrix(matrix: Sparse, factor: float = 1.0) -> tuple[Sparse, Scaled]:
    """A matrix with entries near `factor`, and the unit that makes it the given one again."""
    shift = int(np.frexp(abs(matrix.data).max(initial=0))[1])
    data = shifted(matrix.data, -shift) * factor
    unit = matrix.__class__((data, matrix.indices, matrix.indptr), matrix.shape)
    return unit, Scaled.of(1 / factor, shift)

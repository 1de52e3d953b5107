"""Small matrices of inner products, for the methods that never need a long vector."""

from dataclasses import replace

import numpy as np

from kron_trace._estimators.sketch import Queries
from kron_trace._support.types import Array
from kron_trace._vectors.batches import DENSE, Batch
from kron_trace._vectors.inner import gram
from kron_trace._vectors.scaled import Scaled, shifted

ROUNDING = 1e-15


def evened(queries: Queries, squares: Scaled) -> tuple[Batch, Batch, Array]:
    """Probes and responses divided by about the roots of `squares`, and the exponents taken out.

    Kronecker responses differ by many orders of magnitude, and a large one would drown the rest.
    """
    shift = np.where(squares.mantissa == 0, squares.exponent.max(), squares.exponent) // 2
    x, y = (replace(batch, exponent=batch.exponent - shift) for batch in (queries.x, queries.y))
    return x, y, shift


def cutoff(responses: Batch, noise: float = 0.0) -> float:
    """The relative size below which a singular value of `X^H Y` is left out.

    Dense responses are combined before their inner products are taken, which keeps every digit.
    Gram matrices are combined afterwards, and dividing by a small singular value costs half.
    """
    return max(1e-13 if responses.bond == DENSE else 1e-8, 10 * noise)


def combined_gram(
    left: Batch, left_mix: Array, right: Batch, right_mix: Array
) -> tuple[Array, int]:
    """`(L left_mix)^H (R right_mix)` for the batches as columns, and its exponent."""
    if DENSE not in (left.bond, right.bond):
        matrix, exponent = gram(left, right).aligned()
        return left_mix.conj().T @ matrix @ right_mix, exponent
    a, b = combined(left, left_mix), combined(right, right_mix)
    return a[0].conj() @ b[0].T, a[1] + b[1]


def combined(batch: Batch, mix: Array) -> tuple[Array, int]:
    """The rows `(vector, entry)` of `B mix`, for the batch as columns B, and their exponent."""
    dense = batch.dense()
    top = int(dense.exponent.max())
    return shifted(mix.T, dense.exponent - top) @ dense.rows, top

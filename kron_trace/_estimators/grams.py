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
    sides, exponent = [], 0
    for batch, mix in ((left.dense(), left_mix), (right.dense(), right_mix)):
        top = int(batch.exponent.max())
        sides.append(shifted(mix.T, batch.exponent - top) @ batch.rows)
        exponent += top
    return sides[0].conj() @ sides[1].T, exponent

"""References that double precision cannot give: matrices of fractions, and long decimals."""

import decimal
import functools
import math
from decimal import Decimal
from fractions import Fraction

import numpy as np


def fractions(array):
    """A real matrix with no rounding. A complex a + ib becomes [[a, -b], [b, a]] in each entry."""
    array = np.asarray(array)
    if array.dtype.kind == "c":
        array = np.kron(array.real, np.eye(2)) + np.kron(array.imag, [[0, -1], [1, 0]])
    return np.vectorize(Fraction, otypes=[object])(array.astype(float))


def mpo_matrix(cores):
    """The matrix of fractions of a real MPO."""
    blocks = fractions(np.ones((1, 1, 1)))  # (row, column, bond)
    for core in cores:
        grown = np.tensordot(blocks, fractions(core), 1).transpose(0, 2, 1, 3, 4)
        blocks = grown.reshape(len(blocks) * core.shape[1], -1, core.shape[3])
    return blocks[..., 0]


def product_trace(*matrices):
    half = len(matrices) // 2
    first, second = (functools.reduce(np.dot, part) for part in (matrices[:half], matrices[half:]))
    return (first * second.T).sum()


def renyi(weights, order):
    """The entropy of these weights, computed with 120 digits."""
    with decimal.localcontext(prec=120):
        shares = [Decimal(float(w)) for w in weights if w]
        shares = [share / sum(shares) for share in shares]
        if order == 1:
            return float(-sum(share * share.ln() for share in shares))
        if order == math.inf:
            return float(-max(shares).ln())
        power = Decimal(float(order))
        return float(sum(share**power for share in shares).ln() / (1 - power))


def assert_holds(estimate, expected, width=None):
    """The interval holds the truth, a point has 12 digits, and `width` caps the relative width."""
    expected = complex(expected)
    low, high = map(complex, estimate.interval)
    slack = (1e-12 if not estimate.stderr else 4e-16) * abs(expected)
    assert estimate.reliable
    assert low.real - slack <= expected.real <= high.real + slack, (estimate, expected)
    assert low.imag - slack <= expected.imag <= high.imag + slack, (estimate, expected)
    if width is not None:
        assert high.real - low.real <= width * abs(expected), (estimate, expected)


def assert_point(estimate, expected):
    assert (estimate.stderr, estimate.error_source, estimate.converged) == (0, "exact", True)
    assert_holds(estimate, expected, 0)

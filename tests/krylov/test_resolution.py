"""Lanczos stops only once f is resolved wherever an eigenvalue may lie."""

import math

import numpy as np
import pytest
import scipy.sparse
import scipy.special

import kron_trace as kt
from kron_trace._support.accuracy import Accuracy, Cause, listening
from tests import reference as ref

LINE = 2 - 2 * np.cos(np.pi * np.arange(1, 101) / 101)
GRID = np.add.outer(LINE, LINE).ravel()  # the Laplacian's spectrum
GAPPED = np.r_[np.linspace(-3, -0.4, 1500), np.linspace(0.5, 2, 1500)]
OUTLIERS = np.r_[np.linspace(1, 2, 3000), 0.01, 40, 90]

ROUGH = {
    "a step near the edge": (GRID, lambda x: np.sign(x - 0.05)),
    "a steep Fermi function": (GRID, lambda x: scipy.special.expit(900 * (x - 0.03))),
    "a narrow window": (GRID, lambda x: abs(x - 3.01) < 0.003),
    "a window, one number at a time": (GRID, lambda x: 2.0 if 3.007 < x < 3.013 else 1.0),
    "a peak on a slope": (GRID, lambda x: x + np.exp(-(((x - 5.3) / 0.002) ** 2))),
    "a ramp at the top": (GRID, lambda x: 1 + 50 * np.maximum(x - 7.97, 0)),
    "the null space": (np.r_[GRID, [0.0] * 9], lambda x: 1 + (abs(x) < 1e-9)),
    "a level too narrow to find": (GRID, lambda x: abs(x - GRID[777]) < 1e-11),
}
SMOOTH = {
    "exp": (GRID, lambda x: np.exp(-3 * x)),
    "a phase": (GRID, lambda x: np.exp(4j * x)),
    "a resolvent": (GRID, lambda x: 1 / (x + 0.5)),
    "sign in a gap": (GAPPED, np.sign),
    "a pole in a gap": (GAPPED, lambda x: 1 / x**2),
    "log with outliers": (OUTLIERS, math.log),
    "a step below the bulk": (OUTLIERS, lambda x: x < 0.5),
}


def answers(spectrum, function, **options):
    """The true relative error of a quadrature and of a product, each with what was reported."""
    x = np.random.default_rng(0).normal(size=len(spectrum))
    product = np.array([function(value) for value in spectrum]) * x
    operator = kt.matrix_function(scipy.sparse.diags_array(spectrum), function, **options)
    for ask, truth in ((operator.quadratic, x @ product), (operator.matvec, product)):
        with listening() as accuracy:
            answer = ask([x])
        yield np.linalg.norm(answer - truth) / np.linalg.norm(truth), accuracy


@pytest.mark.parametrize("name", ROUGH)
def test_a_feature_that_no_ritz_value_has_met_is_not_called_converged(name):
    for error, accuracy in answers(*ROUGH[name], max_steps=60):
        assert error > 1e-6
        assert not accuracy.converged


@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
@pytest.mark.parametrize("name", SMOOTH)
def test_the_reported_error_bounds_the_true_one(name, rtol):
    for error, accuracy in answers(*SMOOTH[name], rtol=rtol):
        assert accuracy.converged
        assert error <= accuracy.error + 1e-13
    # The last answer is the product, whose errors cannot cancel, so its bound is also close.
    assert accuracy.error <= 100 * error + 1e-13


def test_the_sign_of_a_shifted_laplacian():
    path = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(100, 100))
    laplacian = scipy.sparse.kronsum(path, path)
    operator = kt.matrix_function(laplacian, lambda x: np.sign(x - 0.05), max_steps=150)
    with pytest.warns(kt.UnreliableWarning, match="has not converged"):
        estimate = kt.trace(operator, probes="dense", queries=16, seed=0)
    assert ref.covers(estimate, 9934)


def test_a_step_beyond_the_spectrum_is_known_to_be_zero():
    for function in (lambda x: x > 9, lambda x: np.maximum(x - 1000, 0)):
        operator = kt.matrix_function(scipy.sparse.diags_array(GRID), function)
        with listening() as accuracy:
            assert operator.quadratic([np.ones(len(GRID))]) == 0
        assert accuracy.converged


@pytest.mark.parametrize(("beta", "most"), [(1, 12), (30, 49)])
def test_an_exponential_takes_few_steps(beta, most):
    products = []

    def matvec(x):
        products.append(1)
        return GRID * x.ravel()

    linear = scipy.sparse.linalg.LinearOperator((len(GRID),) * 2, matvec, dtype=float)
    operator = kt.matrix_function(linear, lambda x: np.exp(-beta * x))
    products.clear()
    operator.quadratic([np.ones(len(GRID))])
    assert len(products) <= most


def test_products_reach_full_precision_by_default_where_that_is_near():
    _, (error, _) = answers(GRID, lambda x: np.exp(-5 * x))
    assert error < 1e-12


def test_the_error_of_an_inner_function_reaches_the_outer_one():
    inner = kt.matrix_function(scipy.sparse.diags_array(GAPPED), np.exp, rtol=1e-2, steps=6)
    x = np.random.default_rng(0).normal(size=len(GAPPED))
    with listening() as accuracy:
        product = kt.matrix_function(inner, np.square).matvec([x])
    truth = np.exp(2 * GAPPED) * x
    assert 1e-6 < np.linalg.norm(product - truth) / np.linalg.norm(truth) <= accuracy.error


def test_the_note_names_the_cause_of_the_worst_answer_after_storage():
    worst = Accuracy(1e-3, True) | Accuracy(1e-4, False, Cause.TRUNCATION)
    assert Accuracy.unpacked(worst.packed()) == Accuracy(1e-3, False, Cause.TRUNCATION)
    assert "max_bond" in worst.note
    assert "Lanczos" in Accuracy.unpacked(np.array([0.1, 0])).note

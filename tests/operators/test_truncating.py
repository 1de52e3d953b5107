"""Queries on products too deep for exact answers."""

import functools
import math

import numpy as np
import pytest

import kron_trace as kt
from kron_trace._operators.coerce import as_engine
from kron_trace._operators.truncating import Truncating
from kron_trace._support.accuracy import listening
from kron_trace._vectors.batches import ProductBatch
from tests import reference as ref
from tests.estimators.test_compress import EXPRESSIONS, both

SITES, POWER = 34, 10


@functools.cache
def deep():
    """`(I + B)^10` for a product B of unitaries, disguised by a random gauge and by padding."""
    rng = np.random.default_rng(0)
    turns = [np.linalg.qr(np.eye(2) + 0.03 * ref.normal(rng, 2, 2))[0] for _ in range(SITES)]
    turns = [turn / np.sign(turn[0, 0]) * [1, np.sign(turn[0, 0] / turn[1, 1])] for turn in turns]
    product = kt.KronProduct(turns)
    cores = kt.MPO(product**0 + product).cores
    for i in range(SITES - 1):
        gauge = ref.normal(rng, 2, 8)
        cores[i], cores[i + 1] = (
            cores[i] @ gauge,
            np.tensordot(np.linalg.pinv(gauge), cores[i + 1], 1),
        )
    return kt.MPO(cores) ** POWER, turns


def by_binomials(site_value):
    """The sum over k of `C(POWER, k) Π site_value(site, turn^k)`."""
    turns = deep()[1]
    return sum(
        math.comb(POWER, k)
        * np.prod([site_value(i, np.linalg.matrix_power(turn, k)) for i, turn in enumerate(turns)])
        for k in range(POWER + 1)
    )


def test_a_deep_product_is_an_oracle():
    operator, rng = deep()[0], np.random.default_rng(1)
    x, y = ref.normal(rng, 2, SITES, 2)
    before, expected = operator.queries, by_binomials(lambda i, m: x[i].conj() @ m @ y[i])
    ref.assert_close(operator.bilinear(x, y), expected, 1e-6)
    ref.assert_close(operator.quadratic(y), by_binomials(lambda i, m: y[i].conj() @ m @ y[i]), 1e-6)
    row = np.ones(1)
    for factor, core in zip(x, operator.matvec(y).cores):
        row = row @ np.tensordot(factor.conj(), core, (0, 1))
    ref.assert_close(row[0], expected, 1e-5)
    assert operator.queries == before + 3


@ref.quiet
@pytest.mark.parametrize(
    ("method", "probes"),
    [
        ("hutchinson", "complex-sphere"),
        ("median-of-means", "mps-2"),
        ("na-hutch++", "real-rademacher"),
    ],
)
def test_estimators_sample_a_deep_product(method, probes):
    estimate = kt.trace(deep()[0], method=method, probes=probes, queries=48, seed=0, max_bond=6)
    assert (estimate.method, estimate.queries) == (method, 48)
    assert (
        abs(estimate.value - by_binomials(lambda i, m: np.trace(m))) < ref.SIGMAS * estimate.stderr
    )


@pytest.mark.parametrize("name", EXPRESSIONS)
@pytest.mark.parametrize("max_bond", [3, 12])
def test_the_reported_error_covers_the_truncation(name, max_bond):
    operator, matrix = both(name)
    engine, rng = Truncating(as_engine(operator), 1e-9, max_bond), np.random.default_rng(0)
    x, y = (kt.MPSProbes(2).draw(rng, engine.dims, 8) for _ in range(2))
    responses = y.dense().values() @ matrix.T
    for ask, expected in (
        (lambda: engine.form(x, y).value(), np.vecdot(x.dense().values(), responses)),
        (lambda: engine.apply(y).dense().values(), responses),
    ):
        with listening() as accuracy:
            error = np.linalg.norm(ask() - expected) / np.linalg.norm(expected)
        assert error <= accuracy.error + 1e-12
        assert (accuracy.error < 1e-11) == (max_bond == 12)


def test_a_form_that_is_lost_in_rounding_warns():
    flip = np.array([[0, 1.0], [1, 0]])
    operator = kt.SumOfProducts([(1, {}), *((1 / 30, {i: flip}) for i in range(30))], [2] * 30)
    engine, (up, down) = Truncating(as_engine(operator**30), 1e-7, None, strict=True), np.eye(2)
    left, right = (ProductBatch.from_sites([x[:, None]] * 30) for x in (down, up))
    with pytest.warns(kt.UnreliableWarning):
        engine.form(left, right)

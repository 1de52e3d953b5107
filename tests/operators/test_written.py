"""Small operators, which are written out, whose entries are beyond the range of a float."""

import math

import numpy as np
import pytest

import kron_trace as kt
from kron_trace._operators.coerce import as_engine
from kron_trace._operators.product_traces import by_matrices
from tests import reference as ref

DIMS = (2, 2, 3)
CORES = ref.chain(np.random.default_rng(0), DIMS, 124, legs=2)  # so wide that its matrix is cheaper
MATRIX = ref.dense_mpo(CORES)
SQUARE = MATRIX @ MATRIX.conj().T


@pytest.fixture(params=["mpo", "matrix"])
def kind(request):
    return request.param


@pytest.fixture(params=[500, -500])
def power(request):
    return request.param


@pytest.fixture
def operator(kind, power):
    """The matrix times 2 ** (3 * power)."""
    if kind == "mpo":
        return kt.MPO([core * 2.0**power for core in CORES])
    return kt.as_operator(MATRIX, dims=DIMS) * 2.0**power * 2.0**power * 2.0**power


@pytest.mark.parametrize("probes", ["complex-sphere", "aligned"])
def test_the_exact_variance_is_that_at_scale_one(operator, probes):
    plain, scaled = (
        kt.trace(each, probes=probes, queries=257, seed=0)
        for each in (kt.as_operator(MATRIX, dims=DIMS), operator)
    )
    assert scaled.reliable
    assert scaled.relative_error == pytest.approx(plain.relative_error)


def test_the_trace_of_a_product(operator, power):
    trace = by_matrices([as_engine(operator)] * 3).run()
    ref.assert_close(trace.at(9 * power), np.trace(MATRIX @ MATRIX @ MATRIX))


def test_a_partial_trace(operator, power):
    kept = kt.partial_trace(operator @ operator.H, keep=[0, 2])
    expected = math.log(ref.power_trace(ref.traced(SQUARE, DIMS, [0, 2]), 2).real)
    assert kt.trace(kept @ kept).log_abs - 12 * power * math.log(2) == pytest.approx(expected)


@pytest.mark.parametrize("sites", [[0, 2], [0, 1, 2]])
def test_an_entropy(operator, sites):
    values = np.linalg.eigvalsh(ref.traced(SQUARE, DIMS, sites)) / SQUARE.trace().real
    entropy = kt.renyi_entropy(operator @ operator.H, 1, sites)
    assert entropy.value == pytest.approx(-values @ np.log(values))


def test_a_difference_that_is_exactly_zero_stays_so():
    whole = kt.as_operator(MATRIX, dims=DIMS)
    assert kt.variance(whole - whole, "complex-sphere") == 0

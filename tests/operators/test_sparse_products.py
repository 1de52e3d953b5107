"""Traces of products of sparse matrices, by sparse products."""

import functools
import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import kron_trace as kt
from kron_trace._operators.coerce import as_engine
from kron_trace._operators.product_traces import by_sparse_products
from kron_trace._vectors.rounded import rounded
from tests import reference as ref
from tests.exact_arithmetic import assert_holds, assert_point


def ring(size, reach):
    """Each node is joined to the `reach` nearest on either side."""
    offsets = [sign * step for step in range(1, reach + 1) for sign in (1, -1)]
    columns = (np.arange(size)[:, None] + offsets) % size
    rows = np.repeat(np.arange(size), len(offsets))
    return scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns.ravel())))


def route_of(*factors):
    return by_sparse_products([as_engine(factor) for factor in factors])


@pytest.mark.parametrize("count", [2, 3, 4, 7])
def test_different_complex_factors_in_their_order(count):
    rng = np.random.default_rng(count)
    dense = [ref.normal(rng, 30, 30) * (rng.random((30, 30)) < 0.15) for _ in range(count)]
    found = rounded(route_of(*map(scipy.sparse.coo_array, dense)).run())
    expected = functools.reduce(np.matmul, dense).trace()
    assert found.value() == pytest.approx(expected, rel=1e-12)
    assert found.slight


def test_the_triangles_of_a_large_graph():
    graph = kt.as_operator(ring(23_000, 4))
    assert as_engine(graph**3).trace_route().seconds < 0.2
    assert_point(kt.trace(graph**3), 23_000 * 6 * 6)  # each node starts C(4, 2) triangles


def test_sums_and_commutators_of_sparse_matrices_stay_sparse():
    size = 20_000
    a, b = ring(size, 1), scipy.sparse.diags_array(np.sin(np.arange(size))).tocsr()
    x, y = kt.as_operator(a), kt.as_operator(b)
    commutator = a @ b - b @ a
    for operator, matrix in ((x @ y - y @ x, commutator), (x - 0.3j * y, a - 0.3j * b)):
        assert as_engine(operator**2).trace_route().seconds < 0.1
        assert_holds(kt.trace(operator**2), (matrix @ matrix).trace(), 1e-10)


def test_signed_integers_are_exact_and_scales_do_not_overflow():
    hopping = scipy.sparse.diags_array([np.ones(19_999), -np.ones(19_999)], offsets=[1, -1])
    assert_point(kt.trace(kt.as_operator(hopping) ** 5), 0)
    estimate = kt.trace(kt.as_operator(ring(20_000, 1) * 1e200) ** 4)
    assert estimate.log_abs == pytest.approx(np.log(6 * 20_000) + 800 * np.log(10), rel=1e-13)


def test_the_plan_tells_merging_paths_from_fill_in():
    size, rng = 20_000, np.random.default_rng(0)
    lattice, order = ring(size, 3), rng.permutation(size)
    expander = ring(size, 1) + ring(size, 2)[order][:, order]
    assert route_of(*[lattice] * 12).seconds < 2 < route_of(*[expander] * 12).seconds


def test_a_hub_fills_the_square_but_not_the_memory(monkeypatch):
    size = 2500
    hub = scipy.sparse.csr_array(
        (np.ones(size - 1), ([0] * (size - 1), range(1, size))), (size,) * 2
    )
    route = route_of(*[hub + hub.T] * 4)
    monkeypatch.setenv("KRON_TRACE_MEMORY_GB", "0.01")
    tracemalloc.start()
    value, peak = route.run(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert float(value) == 2 * (size - 1) ** 2
    assert peak < 1e7 < 12 * size**2

"""Every operator × probe × dtype against its dense matrix."""

import math
import pickle

import cloudpickle
import numpy as np
import pytest

import kron_trace as kt
from kron_trace._operators.coerce import as_engine
from kron_trace._probes.catalogue import fitted
from tests import reference as ref
from tests import zoo

PROBES = [*ref.SIX, "aligned", "dense", "mps-2"]
pytestmark = [
    pytest.mark.parametrize("dtype", [float, complex]),
    pytest.mark.parametrize("name", zoo.KINDS),
]


def test_queries(name, dtype):
    operator, matrix = zoo.build(name, dtype)
    rng = np.random.default_rng(1)
    left, right = ([ref.normal(rng, 3, d) for d in operator.dims] for _ in range(2))
    x, y = (np.array([ref.kron([f[j] for f in side]) for j in range(3)]) for side in (left, right))
    ref.assert_close(operator.bilinear(left, right), np.sum(x.conj() * (y @ matrix.T), axis=1))
    ref.assert_close(operator.quadratic(right), np.sum(y.conj() * (y @ matrix.T), axis=1))
    response = operator.matvec([factor[0] for factor in right])
    ref.assert_close(
        response.to_dense() if isinstance(response, kt.MPS) else response, matrix @ y[0]
    )
    assert operator.queries == 6 + (name != "subclass")
    ref.assert_close(operator.to_dense(), matrix)
    ref.assert_close(operator.H.to_dense(), matrix.conj().T)
    ref.assert_close(pickle.loads(cloudpickle.dumps(operator)).to_dense(), matrix)
    if "oracle" not in name:
        assert operator.dtype == dtype


def test_every_route_to_a_form(name, dtype):
    """Small operators never choose the routes that large ones need, so each is forced."""
    operator, matrix = zoo.build(name, dtype)
    rng, taken = np.random.default_rng(2), 0
    for probes in ("real-gaussian", "complex-gaussian", "mps-2", "dense"):
        x, y = (fitted(as_engine(operator), probes).draw(rng, operator.dims, 70) for _ in range(2))
        for other in (x, y):
            expected = np.sum(
                x.dense().values().conj() * (other.dense().values() @ matrix.T), axis=1
            )
            for form in as_engine(operator).forms(x.bond, other.bond, other is x):
                if form.seconds < math.inf:
                    ref.assert_close(form.run(x, other).value(), expected)
                    taken += 1
    assert taken >= 4


def test_every_route_to_the_trace(name, dtype):
    operator, matrix = zoo.build(name, dtype)
    estimate = kt.trace(operator)
    assert (estimate.method, estimate.stderr) == ("exact", 0)
    ref.assert_close(estimate.value, np.trace(matrix))
    for route in as_engine(operator).trace_routes():
        if route.seconds < math.inf:
            ref.assert_close(route.run().value(), np.trace(matrix))


@ref.quiet
@pytest.mark.parametrize("probes", PROBES)
def test_sampled_trace(name, dtype, probes):
    operator, matrix = zoo.build(name, dtype)
    if name in zoo.KRONECKER_ONLY and probes in ("dense", "mps-2"):
        with pytest.raises(ValueError, match="not Kronecker vectors"):
            kt.trace(operator, probes=probes, queries=100)
        return
    budget = 400 if name in zoo.KRONECKER_ONLY else 4000
    estimate = kt.trace(operator, probes=probes, queries=budget, seed=3)
    assert (estimate.queries, operator.queries, estimate.probes) == (budget, budget, probes)
    # The complex Gaussian variance bounds the Rademacher one in any basis.
    known = "complex-gaussian" if probes == "aligned" else probes
    sigma = math.sqrt(kt.variance(matrix, known, operator.dims) / (budget - 128))
    assert abs(estimate.value - np.trace(matrix)) <= ref.SIGMAS * sigma
    assert isinstance(estimate.value, float if as_engine(operator).real_trace else complex)

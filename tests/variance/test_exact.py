import itertools
import math

import numpy as np
import pytest

import kron_trace as kt
from kron_trace._operators.coerce import as_engine
from kron_trace._probes.catalogue import fitted
from kron_trace._probes.marginals import _routes as marginal_routes
from kron_trace._variance.exact import _routes
from tests import reference as ref
from tests import zoo

TABLE_1 = {
    "real-gaussian": (lambda d: 3, 3, 3),
    "real-rademacher": (lambda d: 3 - 2 / d, 2, 3),
    "real-sphere": (lambda d: 3 - 6 / (d + 2), 1.5, 3),
    "complex-gaussian": (lambda d: 2, 2, 2),
    "complex-rademacher": (lambda d: 2 - 1 / d, 1.5, 2),
    "complex-sphere": (lambda d: 2 - 2 / (d + 1), 4 / 3, 2),
}


def enumerated(matrix, dims, units):
    choices = [[(1, *rest) for rest in itertools.product(units, repeat=d - 1)] for d in dims]
    x = np.array([ref.kron(map(np.array, factors)) for factors in itertools.product(*choices)])
    return np.var(np.sum(x.conj() * (x @ matrix.T), axis=1))


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", zoo.STRUCTURED)
def test_against_enumeration_and_subset_sums(name, dtype):
    operator, matrix = zoo.build(name, dtype)
    for probes, units in (("real-rademacher", (1, -1)), ("complex-rademacher", (1, -1, 1j, -1j))):
        assert kt.variance(operator, probes) == pytest.approx(
            enumerated(matrix, operator.dims, units)
        )
    for probes in (name for name in ref.SIX if "rademacher" not in name):
        expected = kt.theory.subset_variance(matrix, probes, operator.dims)
        assert kt.variance(operator, probes) == pytest.approx(expected)
    off = matrix - np.diag(matrix.diagonal())
    classical = (
        np.linalg.norm(off) ** 2 if dtype is complex else np.linalg.norm(off + off.T) ** 2 / 2
    )
    assert kt.variance(operator, "dense") == pytest.approx(classical)


@pytest.mark.parametrize("probes", [*ref.SIX, "aligned", "dense", "mps-2"])
@pytest.mark.parametrize(
    "name",
    [name for name in zoo.STRUCTURED if name not in ("dense", "sparse", "network", "lazy_product")],
)
def test_every_route_agrees_with_the_dense_one(name, probes):
    operator = as_engine(zoo.build(name)[0])
    moment = fitted(operator, probes).fourth_moment(operator.dims)
    *structured, dense = [float(route.run()) for route in _routes(operator, moment)]
    assert structured
    assert structured == pytest.approx([dense] * len(structured))


@pytest.mark.parametrize("name", zoo.STRUCTURED)
def test_every_route_to_the_marginals(name):
    operator, matrix = zoo.build(name)
    for route in marginal_routes(as_engine(operator)):
        for site, marginal in enumerate(route.run()):
            expected = ref.traced(matrix, operator.dims, [site])
            ref.assert_close(
                marginal * np.vdot(marginal, expected) / np.vdot(marginal, marginal), expected
            )


@pytest.mark.parametrize("probes", TABLE_1)
@pytest.mark.parametrize("column", ["any d", "d = 2", "d >> k"])
def test_table_1(probes, column):
    general, qubits, limit = TABLE_1[probes]
    d, k, expected, slack = {
        "any d": (5, 30, general(5), 1e-10),
        "d = 2": (2, 50, qubits, 1e-10),
        "d >> k": (300, 3, limit, 6 / 300),
    }[column]
    relative = kt.variance(kt.instances.all_ones([d] * k), probes, relative=True)
    assert (1 + relative) ** (1 / k) == pytest.approx(expected, abs=slack)
    assert kt.theory.worst_case_rate(probes, d) == pytest.approx(general(d))


def test_the_bell_projector():
    bell = np.array([1, 0, 0, 1]) / math.sqrt(2)
    variances = [kt.variance(np.outer(bell, bell), probes, (2, 2)) for probes in ref.SIX]
    assert variances == pytest.approx([5, 1, 1 / 2, 2, 1 / 2, 1 / 3])


@pytest.mark.parametrize("convert", [kt.as_operator, kt.MPO])
def test_a_variance_far_below_the_squared_trace_keeps_its_digits(convert):
    operator = convert(kt.PauliSum({"": 1, "X3": 1e-12}, 100))
    assert kt.variance(operator, "complex-sphere", relative=True) == pytest.approx(
        1e-24 / 3, rel=1e-6, abs=0
    )


def test_a_variance_beyond_the_range_of_a_float():
    worst = kt.instances.all_ones([2] * 2000)
    assert kt.variance(worst, "real-gaussian", relative=True, log=True) == pytest.approx(
        2000 * math.log(3)
    )


def test_refusals_say_why():
    state = kt.MPS(ref.chain(np.random.default_rng(0), [2] * 40, 128, dtype=float))
    with pytest.raises(MemoryError, match="two copies"):
        kt.variance(kt.partial_trace(state, range(10, 30)), "complex-sphere")
    with pytest.raises(ValueError, match="black box"):
        kt.variance(zoo.build("oracle")[0], "complex-sphere")

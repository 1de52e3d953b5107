"""Exact traces whose terms cancel, against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import quimb.tensor as qtn
import scipy.sparse
import scipy.sparse.linalg

import kron_trace as kt
from kron_trace._operators.coerce import as_engine
from kron_trace._vectors.rounded import rounded
from kron_trace.models import heisenberg, ising
from tests import reference as ref
from tests import zoo
from tests.exact_arithmetic import (
    assert_holds,
    assert_point,
    fractions,
    mpo_matrix,
    product_trace,
)

DIMS = (2, 3, 2)
SZ, SX = np.diag([1.0, 0, -1]), np.eye(3, k=1) + np.eye(3, k=-1)


def field_difference(sites, step, power):
    """tr (δ Σ X)^power for power 2 or 4, with δ as the floats have it."""
    walks = sites if power == 2 else 3 * sites**2 - 2 * sites
    return ((1 + step) - 1) ** power * walks * 2.0**sites


def spin_one(sites, field):
    bonds = [(0.7, {i: SZ, i + 1: SZ}) for i in range(sites - 1)]
    return kt.SumOfProducts(bonds + [(field, {i: SX}) for i in range(sites)], [3] * sites)


@pytest.mark.parametrize("step", [1e-3, 1e-8, 1e-15])
@pytest.mark.parametrize("power", [2, 4])
def test_like_terms_are_combined_before_a_power(step, power):
    estimate = kt.trace((ising(40, 1) - ising(40, 1 + step)) ** power)
    assert_point(estimate, field_difference(40, step, power))
    assert not estimate.notes


def test_like_terms_of_any_dimension_are_combined():
    step = (0.3 + 1e-12) - 0.3
    estimate = kt.trace((spin_one(30, 0.3 + 1e-12) - spin_one(30, 0.3)) ** 2)
    assert_point(estimate, step**2 * 30 * 4 * 3.0**29)


@pytest.mark.parametrize(("power", "whole"), [(2, False), (2, True), (4, False)])
def test_a_difference_of_mpos_keeps_half_its_digits(power, whole):
    first, second = ising(70, 1), ising(70, 1 + 1e-8)
    difference = kt.MPO(first - second) if whole else kt.MPO(first) - kt.MPO(second)
    assert_holds(kt.trace(difference**power), field_difference(70, 1e-8, power), 1e-4)


def test_a_square_that_the_user_multiplied_out_says_what_it_has_lost():
    a, b = ising(40, 1), ising(40, 1 + 1e-8)
    estimate = kt.trace(a @ a - 2 * (a @ b) + b @ b, rtol=1e-3)
    assert_holds(estimate, field_difference(40, 1e-8, 2))
    assert (estimate.error_source, estimate.converged) == ("exact", False)
    assert "cancel" in estimate.notes[0]
    assert "interval" in estimate._repr_html_()


def near_pair(form, rng, step):
    """Two nearly equal operators, each with its matrix of fractions."""
    if form in ("mpo", "network"):
        cores = ref.chain(rng, DIMS, 2, 2, float)
        chains = [cores, [core + step * rng.normal(size=core.shape) for core in cores]]
        build = kt.MPO if form == "mpo" else as_network
        return [(build(chain), mpo_matrix(chain)) for chain in chains]
    if form == "terms":
        factors = [rng.normal(size=(d, d)) for d in DIMS]
        pairs = []
        for own in (factors, [factors[0] + step * rng.normal(size=(2, 2)), *factors[1:]]):
            matrix = mpo_matrix([factor[None, :, :, None] for factor in own]) * Fraction(0.3)
            pairs.append((kt.SumOfProducts([(0.3, dict(enumerate(own)))], DIMS), matrix))
        return pairs
    matrix = rng.normal(size=(12, 12))
    wrap = {
        "dense": np.asarray,
        "sparse": scipy.sparse.csr_array,
        "linear": scipy.sparse.linalg.aslinearoperator,
    }[form]
    matrices = matrix, matrix + step * rng.normal(size=matrix.shape)
    return [(kt.as_operator(wrap(m), DIMS), fractions(m)) for m in matrices]


def as_network(cores):
    tensors = [
        qtn.Tensor(core, [f"v{i}", f"k{i}", f"b{i}", f"v{(i + 1) % len(cores)}"], f"I{i}")
        for i, core in enumerate(cores)
    ]
    network = qtn.TensorNetwork(tensors).view_as(
        qtn.TensorNetworkGenOperator,
        sites=range(len(cores)),
        site_tag_id="I{}",
        upper_ind_id="k{}",
        lower_ind_id="b{}",
    )
    return kt.as_operator(network)


@pytest.mark.parametrize("step", [1e-7, 1e-15])
@pytest.mark.parametrize("form", ["mpo", "terms", "dense", "sparse", "network", "linear"])
def test_every_route_knows_its_rounding(form, step):
    (a, x), (b, y) = near_pair(form, np.random.default_rng(1), step)
    commutator = x.dot(y) - y.dot(x)
    for operator, expected in (
        (a - b, (x - y).trace()),
        ((a - b) ** 2, product_trace(x - y, x - y)),
        ((0.3 * a - 0.3 * b) ** 3, product_trace(*[x - y] * 3) * Fraction(0.3) ** 3),
        (a @ a - b @ b, product_trace(x - y, x + y)),
        ((a @ b - b @ a) ** 2, product_trace(commutator, commutator)),
    ):
        assert_holds(kt.trace(operator), expected)
        engine = as_engine(operator)
        for route in (*engine.trace_routes(), *engine.spare_trace_routes()):
            if route.seconds < 1 and not engine.opaque:
                found = rounded(route.run())
                assert abs(float(found) - expected) <= float(found.error)


def test_complex_matrices_whose_product_vanishes():
    basis = np.linalg.qr(ref.normal(np.random.default_rng(0), 6, 6))[0]
    first, second = (part @ part.conj().T for part in (basis[:, :2], basis[:, 2:]))
    exact = fractions(first).dot(fractions(second))
    expected = complex(exact[::2, ::2].trace(), exact[1::2, ::2].trace())
    estimate = kt.trace(kt.as_operator(first) @ second)
    assert_holds(estimate, expected)
    assert estimate.stderr < 1e-14


def test_complex_pauli_commutators():
    rng = np.random.default_rng(2)
    listed = ref.random_paulis(rng, 3, 12, complex)
    nearby = [(label, value * (1 + 1e-9 * rng.normal())) for label, value in listed]
    a, b = kt.PauliSum(listed), kt.PauliSum(nearby)
    x, y = (
        sum(fractions(ref.dense_paulis([term]) + 0j) for term in operator)
        for operator in (listed, nearby)
    )
    commutator = x.dot(y) - y.dot(x)
    square = commutator.dot(commutator)
    expected = complex(square[::2, ::2].trace(), square[1::2, ::2].trace())
    assert_holds(kt.trace((a @ b - b @ a) ** 2), expected, 1e-4)


@pytest.mark.parametrize(
    ("operator", "expected"),
    [
        (ising(40, 0.7), 0),
        (ising(40, 0.7) ** 3, 0),
        (ising(20, 0.7) ** 5, 0),
        (ising(30, 0.7) - ising(30, 0.7), 0),
        ((ising(30, 0.7) - ising(30, 0.7)) ** 2, 0),
        (ising(40) ** 2 - 79 * ising(40) ** 0, 0),
        (heisenberg(12) @ heisenberg(12, 0, h=1) - heisenberg(12, 0, h=1) @ heisenberg(12), 0),
        (kt.as_operator(ising(4).to_dense()) ** 3, 0),
        (np.diag([1.0, 1e-20, -1]), 1e-20),
        (kt.SumOfProducts([(1, {0: np.diag([1.0, 1e-20, -1])})], [3, 2]), 2e-20),
        (kt.Oracle(lambda x: ref.kron([x[0] * [1, -1], x[1]]), [2, 2]), 0),
        (ising(1000, 0.7) ** 2, 2.0**1000 * (999 + 490)),
    ],
)
def test_exact_arithmetic_gives_a_point(operator, expected):
    assert_point(kt.trace(operator), expected)


@pytest.mark.parametrize("name", zoo.STRUCTURED)
def test_ordinary_squares_stay_points(name):
    operator, matrix = zoo.build(name)
    assert_point(kt.trace(operator @ operator.H), np.vdot(matrix, matrix))


def test_a_long_random_chain_is_not_given_the_bound_of_its_absolute_values():
    rng = np.random.default_rng(0)
    a, b = (kt.MPO(ref.chain(rng, [2] * 150, 4, 2)) for _ in range(2))
    assert kt.trace(a @ b).relative_error == 0


def test_a_black_box_whose_diagonal_cancels():
    diagonal = np.random.default_rng(0).normal(size=200)
    diagonal -= diagonal.mean()
    box = scipy.sparse.linalg.LinearOperator(
        (200, 200), lambda v: (diagonal * v.T / 3).T, dtype=float
    )
    assert_holds(kt.trace(box), fractions(diagonal).sum() / 3)


def test_recovered_factors_that_are_nearly_traceless():
    factors = [np.array([[1, 0.3], [0.2, -1 + 1e-11]]), np.diag([0.5, 2, 1])]
    box = ref.oracle_of(ref.kron(factors), (2, 3))
    for seed in range(5):
        assert_holds(kt.trace(box, method="recover", seed=seed), (1 + factors[0][1, 1]) * 3.5, 1e-2)


def test_rank_one_with_a_query_that_is_nearly_orthogonal():
    queries = []
    spy = kt.Oracle(lambda x: queries.append(ref.kron(x)) or ref.kron(x), DIMS)
    kt.trace(spy, method="rank-one", seed=0)
    query, vector = queries[0], np.random.default_rng(0).normal(size=12)
    vector -= query * (query @ vector / (query @ query)) * (1 - 1e-5)
    box = ref.oracle_of(np.outer(vector, vector), DIMS)
    assert_holds(kt.trace(box, method="rank-one", seed=0), vector @ vector, 1e-3)


@pytest.mark.parametrize("wrap", [lambda h: h, kt.MPO])
@pytest.mark.parametrize("power", [1, 2])
def test_variances_and_samples_of_a_difference(wrap, power):
    difference = (wrap(ising(70, 1 + 1e-9)) - wrap(ising(70, 1))) ** power
    direct = ising(70, (1 + 1e-9) - 1, 0) ** power
    found, expected = (kt.variance(a, "complex-sphere") for a in (difference, direct))
    assert found == pytest.approx(expected, rel=1e-5)
    found, expected = (
        kt.trace(a, probes="complex-sphere", queries=64, seed=0) for a in (difference, direct)
    )
    assert abs(found.value - expected.value) < 1e-4 * expected.stderr


@ref.quiet
def test_a_small_term_between_large_ones_reaches_the_samples():
    identity = ising(30) ** 0
    operator = identity + 1e-20 * identity - identity
    estimate = kt.trace(operator, probes="real-sphere", queries=64, seed=0)
    assert estimate.value == pytest.approx(1e-20 * 2**30, rel=1e-12, abs=0)


def test_samples_of_a_difference_of_squares_allow_for_their_rounding():
    a, b = ising(40, 1 + 2e-16), ising(40, 1)
    estimate = kt.trace(a @ a - b @ b, probes="complex-sphere", queries=20_000, seed=0)
    assert_holds(estimate, 2.0**-51 * 40 * 2**40)


def test_an_odd_function_of_a_symmetric_spectrum():
    hamiltonian = ising(6, 0.7)
    assert_holds(kt.trace(kt.matrix_function(hamiltonian, np.tanh)), 0)
    expected = np.exp(kt.models.ising_log_z(6, 1, 0.7))
    assert_point(kt.trace(kt.matrix_function(hamiltonian, np.exp)), expected)

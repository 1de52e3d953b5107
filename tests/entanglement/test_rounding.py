"""Exact entropies and sectors at the edge of double precision, against closed forms."""

import math

import numpy as np
import pytest

import kron_trace as kt
from tests import reference as ref
from tests.exact_arithmetic import assert_holds, assert_point, renyi

NEAR_ONE = [np.arange(0.5, 2, 0.1)[5], 1 + 2e-16, 1 - 1e-12, 1 + 1e-7]


def unitary(rng, size):
    return np.linalg.qr(ref.normal(rng, size, size))[0]


def schmidt_pair(weights, rng=None):
    """Two cores with these Schmidt weights, in a random basis if there is a generator."""
    size = len(weights)
    left, right = (unitary(rng, size) if rng else np.eye(size) for _ in range(2))
    return [(left * np.sqrt(weights))[None], right[..., None]]


@pytest.mark.parametrize("order", [*NEAR_ONE, 1, 0, 1e-9, 0.1, 2 + 1e-15, 40.5, 1e300, math.inf])
def test_every_order_of_a_diagonal_state(order):
    weights = [0.5, 0.3, 0.2, 0, 1e-40]
    expected = renyi(weights, math.inf if order > 1e9 else order)
    assert_point(kt.renyi_entropy(np.diag(weights), order, [0]), expected)


@pytest.mark.parametrize("order", NEAR_ONE)
def test_orders_near_one_of_an_mps(order):
    weights = [0.6, 0.3, 0.1 - 1e-9, 1e-9]
    state = kt.MPS(schmidt_pair(weights, np.random.default_rng(0)))
    assert_point(kt.renyi_entropy(state, order, [0], base=2), renyi(weights, order) / math.log(2))
    assert_point(kt.moment(state, order, [1]), sum(w**order for w in weights))


@pytest.mark.parametrize("count", [8, 40])
def test_small_weights_of_many_dimers_all_count(count):
    weights = [1 - 1e-4, 1e-4]
    state = kt.MPS(schmidt_pair(weights, np.random.default_rng(0)) * count)
    estimate = kt.renyi_entropy(state, 0.1, range(0, 2 * count, 2))
    assert_point(estimate, count * renyi(weights, 0.1))


def test_dimers_given_as_a_vector_say_what_cannot_be_resolved():
    weights = [1 - 1e-4, 1e-4]
    vector = kt.MPS(schmidt_pair(weights) * 8).to_dense()
    estimate = kt.renyi_entropy(vector, 0.1, range(0, 16, 2), dims=[2] * 16)
    assert_holds(estimate, 8 * renyi(weights, 0.1), 2e-3)
    assert "cannot be told from zero" in estimate.notes[0]


@pytest.mark.parametrize("order", [0.01, 0.25, 0.5, 1, 2, 3, math.inf])
@pytest.mark.parametrize("small", [1e-7, 1e-13, 1e-20])
def test_a_nearly_pure_state(order, small):
    rng, weights = np.random.default_rng(0), [1, small, small / 7]
    state = kt.MPS(schmidt_pair(weights, rng))
    for sites in ([0], [1]):
        assert_holds(kt.renyi_entropy(state, order, sites), renyi(weights, order), 1e-3)
    basis = unitary(rng, 3)
    matrix = basis @ np.diag(weights) @ basis.conj().T
    assert_holds(kt.renyi_entropy(matrix, order, [0]), renyi(weights, order))


@pytest.mark.parametrize("order", [0.1, 1, 2, 2.5])
def test_a_product_state_has_no_entropy(order):
    cores = ref.chain(np.random.default_rng(0), (2, 3, 2, 2), 1)
    assert_point(kt.renyi_entropy(kt.MPS(cores), order, [1, 3]), 0)
    for vector, dims in ((ref.dense_state(cores), (2, 3, 2, 2)), (np.ones(2**14), [2] * 14)):
        estimate = kt.renyi_entropy(vector, order, range(len(dims) // 2), dims=dims)
        assert_holds(estimate, 0)
        assert estimate.interval[1] < (0.5 if order < 1 else 1e-20)


@pytest.mark.parametrize("order", [0, 0.05, 1])
def test_amplitudes_that_are_zero_leave_no_doubt(order):
    up, down = np.eye(16)[[0, 15]]
    assert_point(kt.renyi_entropy(up, order, [0, 1], dims=[2] * 4), 0)
    assert_point(kt.renyi_entropy(up + down, order, [0, 1], dims=[2] * 4), math.log(2))


def test_order_zero_is_the_logarithm_of_the_rank():
    cores = ref.chain(np.random.default_rng(0), (2, 3, 2, 2, 3), 3)
    estimate = kt.renyi_entropy(kt.MPS(cores), 0, [0, 1], base=3)
    assert_point(estimate, 1)
    assert "eigenvalues above" in estimate.notes[0]
    matrix = ref.reduced(ref.dense_state(cores), (2, 3, 2, 2, 3), [0, 1])
    estimate = kt.renyi_entropy(matrix, 0, [0])
    assert (estimate.value, *estimate.interval) == pytest.approx(np.log([3, 3, 6]))


@pytest.mark.parametrize("order", [0.5, 1, 2])
def test_a_state_that_is_a_small_difference(order):
    """|00> + ε (|11> + 2 |22>), less |00>, with the two parts on separate bond states."""
    rng = np.random.default_rng(0)
    left, right = unitary(rng, 3), unitary(rng, 3)
    first = np.c_[left * [1, 1e-9, 2e-9], -left[:, 0]]
    state = kt.MPS([first[None], np.r_[right, right[:1]][..., None]])
    assert_holds(kt.renyi_entropy(state, order, [0]), renyi([1, 4], order), 1e-2)
    assert_holds(kt.trace(state), 5e-18, 1e-4)


@pytest.mark.parametrize(("beta", "bond"), [(3, 4), (3, 8), (8, 8)])
def test_the_entropy_of_a_truncated_thermal_state(beta, bond):
    hamiltonian = kt.models.ising(8)
    energies = np.linalg.eigvalsh(hamiltonian.to_dense())
    rho = kt.MPO(kt.gibbs(hamiltonian, beta, max_bond=bond).cores)  # without its own error
    values = np.linalg.eigvalsh(rho.to_dense())
    assert values[0] < -1e-6 * values.sum()
    estimate = kt.renyi_entropy(rho, 1, range(8))
    assert_holds(estimate, renyi(np.exp(-beta * energies), 1), 2)
    assert estimate.error_source == "truncation"
    assert "negative eigenvalue" in estimate.notes[0]


def test_a_slightly_negative_eigenvalue_is_covered_and_a_large_one_refused():
    estimate = kt.renyi_entropy(np.diag([0.7, 0.302, -0.002]), 1, [0])
    for weights in ([0.7, 0.3], [0.698, 0.3, 0.002], [0.7, 0.302]):
        assert_holds(estimate, renyi(weights, 1), 0.2)
    with pytest.raises(ValueError, match="negative eigenvalue"):
        kt.renyi_entropy(np.diag([1.2, -0.2]), 1, [0])


def test_the_ppt_margin_of_a_product_state_holds_zero():
    for seed in range(5):
        state = kt.MPS(ref.chain(np.random.default_rng(seed), (2, 3, 2, 2), 1))
        test = kt.ppt_test(state, [0, 1, 2], [2])
        assert_holds(test.margin, 0)
        assert test.margin.stderr < 1e-12


def test_the_ppt_margin_of_a_bell_pair_is_a_point():
    assert_point(kt.ppt_test(kt.MPS(schmidt_pair([0.5, 0.5])), [0, 1], [1]).margin, 0.75)

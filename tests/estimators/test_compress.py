"""Traces by truncated contraction, against dense matrices and closed forms."""

import functools
import math

import numpy as np
import pytest
import scipy.sparse
import scipy.stats

import kron_trace as kt
from benchmarks import products
from tests import reference as ref
from tests import zoo

DIMS = (2, 3, 2, 2, 2)


def random_mpos(count, dtype=complex, strength=0.1, seed=0):
    """Near the identity, with their dense matrices."""
    rng = np.random.default_rng(seed)
    chains = [[strength * core for core in ref.chain(rng, DIMS, 3, 2, dtype)] for _ in range(count)]
    for core in (core for cores in chains for core in cores):
        core[0, :, :, 0] += np.eye(core.shape[1])
    return [kt.MPO(cores) for cores in chains], [ref.dense_mpo(cores) for cores in chains]


def holds(estimate, truth):
    half = (estimate.interval[1] - estimate.interval[0]).real / 2
    return abs(estimate.value - truth) <= half + 1e-13 * abs(truth)


EXPRESSIONS = {
    "product": lambda a, b, c, power, adjoint: a @ b @ c @ adjoint(a) @ b @ b @ c,
    "power": lambda a, b, c, power, adjoint: power(a, 13),
    "power of a product": lambda a, b, c, power, adjoint: power(a @ adjoint(b) / 2, 50),
    "sum of products": lambda a, b, c, power, adjoint: 2j * power(a, 5) - b @ c @ a + c,
    "nested": lambda a, b, c, power, adjoint: power(a @ b @ c - 0.5j * c @ (a @ b + c), 3) @ b,
    "two sums": lambda a, b, c, power, adjoint: (a @ b @ c + b) @ (c @ c @ a - 3 * a),
}


def both(name, dtype=complex):
    mpos, matrices = random_mpos(3, dtype, 0.04 if "power of" in name else 0.1)
    operator = EXPRESSIONS[name](*mpos, pow, lambda x: x.H)
    return operator, EXPRESSIONS[name](*matrices, np.linalg.matrix_power, lambda x: x.conj().T)


@pytest.mark.parametrize(
    ("name", "dtype"), [("nested", float), *((x, complex) for x in EXPRESSIONS)]
)
def test_a_bond_that_cuts_nothing_gives_the_trace(name, dtype):
    operator, matrix = both(name, dtype)
    estimate = kt.trace(operator, method="compress", rtol=1e-11, seed=0)
    assert (estimate.method, estimate.error_source) == ("compress", "truncation")
    assert estimate.converged
    ref.assert_close(estimate.value, np.trace(matrix))


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_a_starved_bond_shows_in_the_interval(name):
    operator, matrix = both(name)
    estimate = kt.trace(
        operator, method="compress", rtol=1e-13, seed=0, max_bond=8, confidence=0.999
    )
    assert (estimate.reliable, estimate.converged) == (True, False)
    assert "Raise max_bond" in estimate.notes[-1]
    assert holds(estimate, np.trace(matrix))


@pytest.mark.parametrize("name", zoo.STRUCTURED)
def test_every_structure_as_a_factor(name):
    operator, matrix = zoo.build(name)
    estimate = kt.trace(operator**3 @ operator.H, method="compress", rtol=1e-10, seed=0)
    ref.assert_close(estimate.value, np.trace(matrix @ matrix @ matrix @ matrix.conj().T))


@ref.quiet
def test_reliable_intervals_hold_the_truth():
    families = products.near_identity, products.circuit, products.far_from_identity
    runs = [run for family in families for run in products.starved_runs(family, range(3))]
    wrong = sum(reliable and ratio < 1 for reliable, ratio in runs)
    assert wrong <= scipy.stats.binom.isf(1e-3, len(runs), 0.05)


def test_auto_compresses_a_high_power():
    estimate = kt.trace(kt.models.ising(32) ** 22, rtol=1e-3, seed=0)
    assert (estimate.method, estimate.converged, type(estimate.value)) == ("compress", True, float)
    assert holds(estimate, products.ising_power_trace(32, 22))


def test_the_scale_is_carried_apart():
    operator = kt.models.ising(8) * 2**700 / 3
    estimate = kt.trace(operator**14, method="compress", rtol=1e-8, seed=0)
    expected = math.log(products.ising_power_trace(8, 14)) + 14 * math.log(2**700 / 3)
    assert estimate.log_abs == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("family", [products.hidden_identity, products.hidden_projector])
def test_a_trace_that_sits_in_a_small_part(family):
    operator, truth = family(np.random.default_rng(5))
    estimate = kt.trace(operator, method="compress", seed=0)
    assert estimate.converged
    assert holds(estimate, truth)


def test_a_trace_of_zero_ends_at_rounding():
    estimate = kt.trace(kt.models.ising(6) ** 9, method="compress", seed=0)
    assert holds(estimate, 0)
    assert "needs atol" in estimate.notes[-1]


def test_one_bond_alone_gives_a_proof_or_a_warning():
    mpos, matrices = random_mpos(4, strength=0.02)
    estimate = kt.trace(
        functools.reduce(kt.Operator.__matmul__, mpos), method="compress", max_bond=2
    )
    assert "proven bound" in estimate.notes[0]
    assert holds(estimate, np.trace(np.linalg.multi_dot(matrices)))
    with pytest.warns(kt.UnreliableWarning, match="has not settled"):
        kt.trace(kt.models.ising(20) ** 20, method="compress", max_bond=2, seed=0)


def test_the_digits_do_not_depend_on_the_workers(tmp_path):
    operator, _ = both("product")
    one, two = (kt.trace(operator, method="compress", seed=3, workers=n) for n in (1, 2))
    assert one == two
    one.save(tmp_path / "result")
    assert kt.load(tmp_path / "result") == one


def test_a_part_with_no_mpo_is_contracted_exactly():
    diagonal = kt.as_operator(scipy.sparse.diags_array(np.arange(2.0**12)), [2] * 12)
    estimate = kt.trace(kt.models.ising(12) ** 6 + diagonal, method="compress", rtol=1e-9)
    assert holds(estimate, products.ising_power_trace(12, 6) + 2**11 * (2**12 - 1))
    with pytest.raises(ValueError, match="needs a tensor network"):
        kt.trace(zoo.build("oracle")[0] ** 3, method="compress")
    with pytest.raises(ValueError, match="cuts no bond"):
        kt.trace(diagonal, method="exact", max_bond=8)


def test_auto_changes_course_when_compression_falls_short(monkeypatch):
    monkeypatch.setattr("kron_trace._support.costs.ALWAYS_EXACT", 0)
    monkeypatch.setattr("kron_trace._estimators.ways.climbing_seconds", lambda *_: 1e-9)
    operator, truth = kt.models.ising(12) ** 14, products.ising_power_trace(12, 14)
    estimate = kt.trace(operator, rtol=1e-9, seed=0)
    assert estimate.notes[0] == "Chose exact, since compress fell short."
    ref.assert_close(estimate.value, truth)


def test_the_plan_weighs_all_three_ways():
    plan = kt.plan(kt.MPO(ref.chain(np.random.default_rng(0), [2] * 30, 40, 2)) ** 6, max_bond=12)
    assert plan.notes[0].startswith("Compressing up to bond 12")
    assert plan.notes[1] == "method='auto' would compress."
    assert plan["complex-sphere"].source == "unknown"


def test_a_refusal_names_each_obstacle():
    terms = ref.random_paulis(np.random.default_rng(0), 40, 6000)
    with pytest.raises(ValueError, match="No method reaches.*Compression needs an MPO form"):
        kt.trace(kt.PauliSum(terms) ** 8)


def mean_field(sites):
    return kt.SumOfProducts(
        [(1 / sites, {i: np.diag([1.0, -1])}) for i in range(sites)], [2] * sites
    )


def test_projectors_below_rounding_are_flagged():
    sites, power = 96, 36
    up, down = np.diag([1.0, 0]), np.diag([0.0, 1])
    neel = kt.KronProduct([up, down] * (sites // 2)) + kt.KronProduct([down, up] * (sites // 2))
    operator = neel**0 + 0.1 * mean_field(sites) + 10 * neel
    levels = [1 + 0.1 * (1 - 2 * k / sites) for k in range(sites + 1)]
    bulk = sum(math.comb(sites, k) * level**power for k, level in enumerate(levels))
    with pytest.warns(kt.UnreliableWarning, match="too faint"):
        estimate = kt.trace(operator**power, method="compress", max_bond=3, seed=0)
    assert holds(estimate, bulk + 2 * (11.0**power - 1))


def test_the_rounding_of_exact_products_shows_on_a_rare_state():
    field, down = mean_field(30), kt.KronProduct([np.diag([0.0, 1])] * 30)
    estimate = kt.trace((field**0 + 0.9 * field) ** 20 @ down, method="compress", seed=0)
    assert holds(estimate, 0.1**20)

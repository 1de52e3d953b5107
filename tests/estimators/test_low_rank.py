import math

import numpy as np
import pytest
import scipy.sparse.linalg

import kron_trace as kt
from kron_trace._estimators import sketch as _sketch
from tests import reference as ref

METHODS = ["hutch++", "na-hutch++", "subspace", "xtrace", "xnystrace"]
GRAM_METHODS = ["na-hutch++", "xnystrace"]
DECAYING = ref.with_spectrum(np.random.default_rng(0), np.arange(1, 257.0) ** -1.5)


def counted(matrix, adjoint=False):
    calls = []
    maps = {"matvec": lambda x: calls.append(1) or matrix @ x}
    if adjoint:
        maps["rmatvec"] = lambda x: calls.append(1) or matrix.conj().T @ x
    return scipy.sparse.linalg.LinearOperator(matrix.shape, dtype=matrix.dtype, **maps), calls


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1, 1e200])
def test_rank_five_is_exact_from_thirty_queries(method, scale):
    root = ref.normal(np.random.default_rng(0), 256, 5)
    linear, calls = counted(scale * root @ root.conj().T)
    estimate = kt.trace(kt.as_operator(linear, psd=True), method=method, queries=30, seed=0)
    assert estimate.value == pytest.approx(scale * np.linalg.norm(root) ** 2, rel=1e-11)
    assert len(calls) == estimate.queries == 30
    assert estimate.reliable
    assert estimate.relative_error < 1e-10


@ref.quiet
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [4, 5, 31, 50])
def test_the_budget_is_kept(method, budget):
    linear, calls = counted(DECAYING)
    estimate = kt.trace(linear, method=method, queries=budget, seed=0)
    assert budget - 1 <= len(calls) == estimate.queries <= budget


@pytest.mark.parametrize("method", METHODS)
def test_a_budget_that_covers_the_dimension_is_exact(method):
    linear, calls = counted(DECAYING)
    estimate = kt.trace(linear, method=method, queries=300)
    assert (estimate.value, estimate.stderr, len(calls)) == (
        pytest.approx(np.trace(DECAYING)),
        0,
        256,
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_zero_operator(method):
    assert kt.trace(np.zeros((99, 99)), method=method, queries=40, seed=0).value == 0


@ref.quiet
@pytest.mark.parametrize("probes", ["dense", "complex-sphere"])
@pytest.mark.parametrize("method", ["hutch++", "na-hutch++", "xtrace", "xnystrace"])
def test_no_bias_on_complex_operators(method, probes):
    rng = np.random.default_rng(1)
    root = ref.normal(rng, 36, 36) / np.arange(1, 37)
    matrix = root @ (root if method == "xnystrace" else root + ref.normal(rng, 36, 36) / 9).conj().T
    operator = kt.as_operator(matrix, (3, 4, 3))
    values = [
        kt.trace(operator, method=method, probes=probes, queries=16, seed=s).value
        for s in range(150)
    ]
    assert abs(np.mean(values) - np.trace(matrix)) < ref.SIGMAS * np.std(values) / math.sqrt(150)
    assert np.std(values) < math.sqrt(kt.variance(operator, probes) / 16)


@ref.quiet
@pytest.mark.parametrize("method", ["xtrace", "xnystrace"])
def test_the_leave_one_out_formulas_against_literal_loops(method, monkeypatch):
    seen, original = [], _sketch._estimate
    monkeypatch.setattr(
        _sketch, "_estimate", lambda s, *rest: seen.append((s, rest[0])) or original(s, *rest)
    )
    kt.trace(DECAYING, method=method, queries=20, seed=0)
    (sketch, samples), expected = seen[0], []
    probes = sketch._sets["S"].x.dense().values().T
    for i in range(probes.shape[1]):
        others, x = np.delete(probes, i, axis=1), probes[:, i]
        responses = DECAYING @ others
        if method == "xtrace":
            rest = np.eye(256) - responses @ np.linalg.pinv(responses)
            residual = rest @ DECAYING @ rest
        else:
            residual = DECAYING - responses @ np.linalg.solve(
                others.conj().T @ responses, responses.conj().T
            )
        expected.append(np.trace(DECAYING - residual) + x.conj() @ residual @ x)
    ref.assert_close(samples.values.value(), expected)


def test_subspace_projection_says_that_it_is_biased():
    estimate = kt.trace(DECAYING, method="subspace", queries=40, seed=0)
    assert "biased" in estimate.notes[0]
    assert estimate.value < np.trace(DECAYING).real < estimate.interval[1]


@pytest.mark.parametrize("method", ["hutch++", "na-hutch++", "xtrace", "xnystrace"])
def test_a_tolerance_grows_the_budget_and_keeps_what_was_computed(method):
    linear, calls = counted(DECAYING)
    grown = kt.trace(kt.as_operator(linear, psd=True), method=method, rtol=0.008, seed=0)
    assert grown.converged
    assert 32 < len(calls) == grown.queries < 256
    assert grown.value == pytest.approx(
        kt.trace(DECAYING, method=method, queries=grown.queries, seed=0).value
    )


@pytest.mark.parametrize("probes", ["complex-sphere", "mps-2"])
@pytest.mark.parametrize("method", GRAM_METHODS)
def test_gram_matrices_alone_at_fifty_sites(method, probes):
    states = [kt.instances.random_rank_one([2] * 50, seed, bond=2).operator for seed in range(3)]
    operator = states[0] + 2 * states[1] + 3 * states[2]
    if probes == "complex-sphere":
        operator = kt.Oracle(operator.matvec, operator.dims, psd=True)
    estimate = kt.trace(operator, method=method, probes=probes, queries=36, seed=0)
    assert estimate.value == pytest.approx(6 * 2.0**50, rel=1e-7)
    assert ref.covers(estimate, 6 * 2.0**50)


@ref.quiet
def test_kronecker_sketches_beat_hutchinson_on_a_cold_state():
    operator, truth = kt.gibbs(kt.models.ising(12), 3), math.exp(kt.models.ising_log_z(12, 3))

    def error(method):
        runs = (
            kt.trace(operator, method=method, probes="complex-sphere", queries=80, seed=s)
            for s in range(5)
        )
        return np.median([abs(run.value / truth - 1) for run in runs])

    assert error("xnystrace") < 2e-5 < 2e-3 < error("hutchinson")
    assert error("na-hutch++") < 2e-3


def test_an_adjustable_split():
    linear, _ = counted(DECAYING)
    default, other = (
        kt.trace(linear, method="na-hutch++", queries=60, seed=0, split=s)
        for s in (None, (0.1, 0.3, 0.6))
    )
    assert default.value != other.value
    ref.assert_consistent(other, np.trace(DECAYING))


def test_na_hutchpp_uses_the_adjoint_of_a_non_hermitian_map():
    rng = np.random.default_rng(0)
    matrix = ref.normal(rng, 99, 3) @ ref.normal(rng, 3, 99)
    estimate = kt.trace(counted(matrix, adjoint=True)[0], method="na-hutch++", queries=40, seed=0)
    assert estimate.value == pytest.approx(np.trace(matrix))
    with pytest.raises(ValueError, match="rmatvec"):
        kt.trace(counted(matrix)[0], method="na-hutch++", queries=40)


def test_auto_picks_by_what_the_operator_offers():
    linear, _ = counted(DECAYING)
    oracle = kt.Oracle(quadratic=lambda x: abs(x[0][0]) ** 2, dims=[2] * 40)
    for operator, budget, method in (
        (DECAYING, 60, "exact"),
        (linear, 256, "exact"),
        (linear, 60, "xtrace"),
        (kt.as_operator(linear, psd=True), 60, "xnystrace"),
        (oracle, 200, "hutchinson"),
    ):
        assert kt.trace(operator, queries=budget, seed=0).method == method


def test_auto_sums_the_diagonal_of_a_black_box_that_sampling_cannot_settle():
    oracle = kt.Oracle(quadratic=lambda x: abs(x[0][0] * x[1][0]) ** 2, dims=(40, 30))
    estimate = kt.trace(oracle, rtol=1e-3, seed=0)
    assert (estimate.value, estimate.method, estimate.queries) == (1, "exact", 2400)


@ref.quiet
def test_xnystrace_takes_the_truncation_of_a_gibbs_operator_as_noise():
    rho = kt.gibbs(kt.models.ising(10), 3, max_bond=10)
    estimate = kt.trace(rho, method="xnystrace", queries=96, seed=0)
    assert ref.covers(estimate, kt.trace(rho).value)

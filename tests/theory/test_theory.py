import itertools
import math

import numpy as np
import pytest

import kron_trace as kt
from kron_trace import instances, theory
from tests import reference as ref

DIMS = (2, 3, 2)
MATRIX = ref.normal(np.random.default_rng(0), 12, 12)
SUBSETS = [s for size in range(4) for s in itertools.combinations(range(3), size)]


def test_the_average_of_all_partial_transposes():
    expected = np.mean([ref.transposed(MATRIX, DIMS, sites) for sites in SUBSETS], axis=0)
    ref.assert_close(theory.average_partial_transpose(MATRIX, DIMS), expected)


@pytest.mark.parametrize("probes", ref.SIX)
def test_the_subset_bound(probes):
    bound = theory.subset_bound(MATRIX, probes, DIMS)
    assert kt.variance(MATRIX, probes, DIMS) <= bound * (1 + 1e-12)
    if "sphere" not in probes:
        weight = 2 if "real" in probes else 1
        parts = [
            weight ** len(keep) * np.linalg.norm(ref.traced(MATRIX, DIMS, keep)) ** 2
            for keep in SUBSETS[1:]
        ]
        assert bound == pytest.approx(sum(parts))


def test_theorem_9_as_printed_fails_on_the_bell_state():
    bell = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
    printed = theory.subset_bound(
        theory.average_partial_transpose(bell, (2, 2)), "complex-gaussian", (2, 2)
    )
    assert (printed, theory.subset_variance(bell, "complex-gaussian", (2, 2))) == pytest.approx(
        (1.75, 2)
    )


def test_the_post_measurement_matrix():
    x, y = ref.normal(np.random.default_rng(1), 2, 2)
    embed = ref.kron([x[:, None], np.eye(3), y[:, None]])
    ref.assert_close(
        theory.post_measurement(MATRIX, {2: y, 0: x}, DIMS), embed.conj().T @ MATRIX @ embed
    )
    lemma_23 = x.conj() @ ref.traced(MATRIX, DIMS, [0]) @ x
    ref.assert_close(np.trace(theory.post_measurement(MATRIX, [x], DIMS)), lemma_23)


@pytest.mark.parametrize("probes", ref.SIX)
def test_the_rank_one_averages_by_wicks_theorem(probes):
    """The variance is a quadratic form in A, so its mean over g g^T is a finite sum."""
    d, k, size = 3, 2, 9
    units = [np.outer(*np.eye(size)[[a, b]]) for a in range(size) for b in range(size)]

    def mean(form):
        return (form(np.eye(size)) + sum(form(unit + unit.T) for unit in units) / 2) / size**2

    assert theory.rank_one_variance(probes, d, k) == pytest.approx(
        mean(lambda a: kt.variance(a, probes, (d,) * k))
    )
    if "gaussian" in probes:
        with_all = mean(lambda a: theory.subset_bound(a, probes, (d,) * k) + np.trace(a) ** 2)
        assert theory.rank_one_subset_sum(probes, d, k) == pytest.approx(with_all)


def test_lemma_46_by_simulation():
    d, k, queries, rng = 4, 3, 1, np.random.default_rng(0)
    hidden = (d - queries) ** 2
    seen = rng.chisquare(d * d - hidden, (200_000, k))
    errors = ((seen + rng.chisquare(hidden, seen.shape)).prod(1) - (seen + hidden).prod(1)) ** 2
    assert abs(
        errors.mean() - theory.wishart_error(d, k, queries)
    ) < ref.SIGMAS * errors.std() / math.sqrt(len(errors))


@pytest.mark.parametrize(("k", "epsilon"), [(4, 0.1), (25, 0.2)])
def test_the_lower_bound_by_search(k, epsilon):
    def fewest(d):
        return next(
            q for q in range(d + 1) if theory.wishart_error(d, k, q, relative=True) <= epsilon**2
        )

    bound = theory.query_lower_bound(k, epsilon)
    assert bound == max(map(fewest, range(1, 80)))
    assert (
        bound
        >= theory.query_lower_bound(k, epsilon, asymptotic=True)
        == pytest.approx(math.sqrt(k / 32) / epsilon)
    )


def test_sample_counts():
    variance = theory.worst_case_variance("real-gaussian", [2] * 4)
    assert variance == pytest.approx(80)
    counts = [
        theory.sample_count(80, 0.5, 0.05, rule)
        for rule in ("chebyshev", "median-of-means", "normal")
    ]
    assert counts == [6400, 24 * 1280, 1230]


def test_a_complex_query_from_real_ones():
    calls, factors = [], [ref.normal(np.random.default_rng(d), d) for d in DIMS]

    def matvec(x):
        calls.append(all(map(np.isrealobj, x)))
        return MATRIX @ ref.kron(x)

    ref.assert_close(
        theory.complex_query(kt.Oracle(matvec, DIMS), factors), MATRIX @ ref.kron(factors)
    )
    assert calls == [True] * 8
    oracle = kt.Oracle(matvec, DIMS, real_only=True)
    estimate = kt.trace(oracle, probes="complex-sphere", queries=2404, seed=0)
    assert calls == [True] * (8 + estimate.queries)
    assert estimate.value == pytest.approx(
        kt.trace(MATRIX, DIMS, probes="complex-sphere", queries=300, seed=0).value,
        abs=3 * estimate.stderr,
    )
    assert kt.trace(oracle, method="hutchinson", queries=300, seed=0).probes == "real-sphere"


@pytest.mark.parametrize(
    "instance",
    [
        instances.all_ones(DIMS),
        instances.random_rank_one(DIMS, 0),
        instances.random_rank_one(DIMS, 0, bond=2),
        instances.wishart_product(DIMS, 0),
        instances.gap_hamming(7, 0),
        instances.gap_hamming(8, 0, above=False),
        *instances.spiked_wishart_pair(20, 5, 0),
        *instances.spiked_wigner_pair(200, 0),
        instances.power_law(30, 1.5, 0),
        instances.power_law(12, 2, rotate=False, dims=DIMS),
    ],
)
def test_instances_are_psd_with_the_stated_trace(instance):
    values = np.linalg.eigvalsh(instance.operator.to_dense())
    assert values[0] > -1e-12 * values[-1]
    assert (values.sum(), math.log(values.sum())) == pytest.approx(
        (instance.trace, instance.log_trace)
    )


def test_what_sets_the_instances_apart():
    assert instances.gap_hamming(9, 0).trace - instances.gap_hamming(9, 0, above=False).trace == 36
    assert [
        np.linalg.matrix_rank(i.operator.to_dense())
        for i in instances.spiked_wishart_pair(20, 5, 0)
    ] == [5, 4]
    plain, spiked = (i.operator.to_dense() for i in instances.spiked_wigner_pair(16, 0))
    ref.assert_close(np.linalg.eigvalsh(spiked - plain), [0] * 15 + [128])
    ref.assert_close(
        np.linalg.eigvalsh(instances.power_law(4, 2, 0).operator.to_dense()),
        [1 / 16, 1 / 9, 1 / 4, 1],
    )


def test_a_plan_lists_every_probe_and_trace_follows_it():
    operator = instances.wishart_product([2] * 40, 0)
    plan = kt.plan(operator, 0.01)
    assert {row.probes for row in plan} == {*ref.SIX, "aligned", "mps-4", "mps-16"}
    assert plan.recommended == "aligned" == kt.trace(operator, method="hutchinson", seed=0).probes
    row = plan["real-sphere"]
    assert row.variance == pytest.approx(kt.variance(operator, "real-sphere", relative=True))
    assert row.queries == pytest.approx(2.054**2 * row.variance / 0.01**2, rel=1e-3)
    assert "Recommended: aligned" in str(plan)
    assert "<td>aligned</td>" in plan._repr_html_()


def test_a_plan_for_a_black_box_makes_no_query():
    promised, bare = (kt.Oracle(pytest.fail, [2] * 30, psd=psd) for psd in (True, False))
    row = kt.plan(promised, 0.1)["complex-sphere"]
    assert (row.source, row.variance) == ("bound", pytest.approx((4 / 3) ** 30 - 1))
    assert {row.source for row in kt.plan(bare, 0.1)} == {"unknown"}

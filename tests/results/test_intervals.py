import math

import numpy as np
import pytest

import kron_trace as kt
from kron_trace._results.intervals import Knowledge, judge
from kron_trace._results.tally import Tally
from kron_trace._support.accuracy import Accuracy
from kron_trace._vectors.scaled import Scaled
from tests import reference as ref


def ones(sites, **promises):
    return kt.Oracle(
        quadratic=lambda x: math.prod(abs(v.sum()) ** 2 for v in x), dims=[2] * sites, **promises
    )


def test_equal_samples_prove_nothing_and_never_stop_a_run():
    with pytest.warns(kt.UnreliableWarning, match="samples are equal"):
        estimate = kt.trace(
            ones(30, psd=True), probes="real-rademacher", queries=600, atol=1.0, seed=0
        )
    assert (estimate.value, estimate.queries, estimate.reliable, estimate.converged) == (
        0,
        600,
        False,
        False,
    )
    assert "unreliable" in str(estimate)


def test_the_exact_variance_sees_what_the_samples_miss():
    estimate = kt.trace(
        kt.instances.all_ones([2] * 30), probes="real-rademacher", queries=1000, seed=0
    )
    assert (estimate.value, estimate.error_source) == (0, "exact-variance")
    assert estimate.stderr == pytest.approx(2**30 * math.sqrt((2**30 - 1) / 1000))
    assert ref.covers(estimate, 2**30)


def test_a_heavy_tail_is_flagged_with_advice():
    with pytest.warns(kt.UnreliableWarning, match="aligned") as caught:
        estimate = kt.trace(ones(40, hermitian=True), probes="complex-sphere", queries=1000, seed=0)
    assert (estimate.reliable, estimate.error_source) == (False, "sample")
    assert caught[0].filename == __file__


def test_a_proven_bound_replaces_samples_that_cannot_be_trusted():
    identity = kt.Oracle(quadratic=lambda x: 8.0, dims=[2] * 3, psd=True)
    estimate = kt.trace(identity, probes="complex-sphere", queries=1000, seed=0)
    width = math.sqrt(((4 / 3) ** 3 - 1) / (1000 * 0.05))
    assert (estimate.error_source, estimate.reliable) == ("variance-bound", True)
    assert estimate.interval == pytest.approx((8 / (1 + width), 8 / (1 - width)))


def test_a_sample_interval_leans_towards_the_tail():
    estimate = kt.trace(ones(3, hermitian=True), probes="complex-sphere", queries=2000, seed=0)
    low, high = np.array(estimate.interval) - estimate.value
    assert (estimate.error_source, estimate.reliable) == ("sample", True)
    assert high > -low > 1.96 * estimate.stderr


@ref.quiet
@pytest.mark.parametrize("probes", ["complex-sphere", "dense"])
def test_a_single_sample_claims_nothing(probes):
    import scipy.sparse.linalg

    estimate = kt.trace(
        scipy.sparse.linalg.aslinearoperator(np.diag([1j, 2, 3])), probes=probes, queries=1
    )
    assert (estimate.reliable, estimate.stderr, estimate.interval) == (
        False,
        math.inf,
        (-math.inf, math.inf),
    )


def test_samples_that_refute_the_exact_variance_are_flagged():
    tally = Tally.of(Scaled.of(np.random.default_rng(0).normal(size=500)), True, Accuracy())
    assert judge(tally, Knowledge(variance=Scaled.of(0.01)), 0.95).reliable
    verdict = judge(tally, Knowledge(variance=Scaled.of(1e-8)), 0.95)
    assert not verdict.reliable
    assert "far more than the exact variance" in verdict.notes[0]

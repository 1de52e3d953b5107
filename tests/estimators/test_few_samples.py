"""Dense probes, where the samples are few, discrete or correlated."""

import math

import numpy as np
import pytest
import scipy.sparse.linalg
import scipy.stats

import kron_trace as kt
from kron_trace._estimators import xtrace
from kron_trace._results.responses import Responses
from kron_trace._vectors.batches import DenseBatch
from tests import reference as ref

pytestmark = ref.quiet


def assert_calibrated(matrix, truth, seeds, confidence=0.95, **options):
    """Every run is reliable, and an honest interval misses so often in one of 1,000 tests."""
    box = scipy.sparse.linalg.aslinearoperator(matrix)
    runs = [kt.trace(box, seed=seed, confidence=confidence, **options) for seed in range(seeds)]
    assert all(run.reliable for run in runs)
    wrong = sum(not ref.covers(run, truth) for run in runs)
    assert wrong <= scipy.stats.binom.isf(1e-3, seeds, 1 - confidence)


def with_block(block, size=400):
    noise = np.random.default_rng(0).normal(0, 1e-4, (size, size))
    matrix = np.eye(size) + noise - np.diag(noise.diagonal())
    matrix[:block, :block] += 30
    return matrix


@pytest.mark.parametrize(
    ("block", "options"),
    [
        (3, {"method": "hutchinson", "queries": 6}),
        (3, {"method": "median-of-means", "queries": 6, "probes": "real-rademacher"}),
        (3, {"method": "hutchinson", "queries": 12, "confidence": 0.999}),
        (4, {"method": "hutchinson", "queries": 12}),
    ],
)
def test_a_few_large_entries(block, options):
    assert_calibrated(with_block(block), 400 + 30 * block, 80, **options)


@pytest.mark.parametrize(("method", "queries"), [("hutch++", 18), ("na-hutch++", 24)])
def test_a_few_large_entries_that_a_sketch_misses(method, queries):
    block = scipy.sparse.block_diag([np.ones((3, 3)) * 30, scipy.sparse.csr_array((8000, 8000))])
    matrix = (block + 30 * scipy.sparse.eye_array(8003)).tocsr()
    assert_calibrated(matrix, 30 * 8006, 25, method=method, queries=queries)


def test_sixteen_probes_of_rank_one_at_high_confidence():
    # The samples are nearly squared normals, and the runs that miss are those with the least mean.
    vector = np.random.default_rng(0).normal(size=60)
    box = scipy.sparse.linalg.aslinearoperator(np.outer(vector, vector))
    options = {"probes": "dense", "queries": 16, "confidence": 0.999}
    runs = [kt.trace(box, seed=seed, **options) for seed in range(400)]
    assert all(run.reliable for run in runs)
    assert sum(not ref.covers(run, vector @ vector) for run in runs) <= 0.005 * len(runs)
    least_mean = scipy.stats.chi2.ppf(0.005, 16) / 16
    assert np.median([run.interval[1] / run.value for run in runs]) > 1 / least_mean


@pytest.mark.parametrize(("confidence", "enough"), [(0.95, 12), (0.999, 25)])
def test_without_responses_the_count_must_rule_out_a_constant_run(confidence, enough):
    matrix = with_block(3, 40)
    oracle = kt.Oracle(quadratic=lambda x: x[0] @ matrix @ x[0], dims=[40], hermitian=True)
    few, many = (
        kt.trace(oracle, probes="real-rademacher", queries=count, confidence=confidence, seed=0)
        for count in (enough - 1, enough)
    )
    assert (few.reliable, many.reliable) == (False, True)
    assert f"takes {enough}" in few.notes[-1]
    assert 0.75**enough < 1 - confidence


@pytest.mark.parametrize("entries", [[1.0, -1.0], [1, -1, 1j, -1j]])
def test_responses_estimate_the_norm_off_the_diagonal(entries):
    rng, count = np.random.default_rng(0), 20_000
    matrix, rows = ref.normal(rng, 6, 6) + 50 * np.eye(6), rng.choice(entries, (count, 6))
    probes = DenseBatch.of((2, 3), rows)
    variance = Responses.of(probes, probes.with_rows(rows @ matrix.T, 600)).variance
    norm = np.sum(abs(matrix) ** 2) - np.sum(abs(matrix.diagonal()) ** 2)
    # The relative variance of each response's part is below 2.
    assert variance.at(1200) == pytest.approx(
        norm * 4 / len(entries), rel=ref.SIGMAS * math.sqrt(2 / count)
    )


def test_responses_are_stored_and_pooled():
    stored = kt.load(ref.ROOT / "tests/data/result-v2-responses.json")
    assert kt.merge([stored]).interval == pytest.approx(stored.interval)
    matrix = np.eye(40)
    matrix[:3, :3] += 30
    box = scipy.sparse.linalg.aslinearoperator(matrix)
    runs = [kt.trace(box, probes="dense", queries=4, seed=seed) for seed in range(2)]
    assert not any(run.reliable for run in runs)
    assert kt.merge(runs).reliable


def projector(size, rank, dtype=float):
    basis = np.linalg.qr(ref.normal(np.random.default_rng(0), size, rank, dtype=dtype))[0]
    factor = scipy.sparse.linalg.aslinearoperator(basis)
    return factor @ factor.H


@pytest.mark.parametrize(
    ("size", "rank", "options"),
    [
        (1500, 50, {"queries": 100}),
        (100, 16, {"method": "xtrace", "queries": 30}),
        (100, 25, {"method": "xtrace", "queries": 50, "confidence": 0.999}),
        (100, 25, {"method": "xnystrace", "queries": 25, "confidence": 0.999}),
    ],
)
def test_a_projector_as_large_as_the_sketch(size, rank, options):
    assert_calibrated(projector(size, rank), rank, 30, **options)


def test_signs_can_hide_a_direction_from_a_small_sketch():
    # Six probes agree on two of four coordinates, up to a sign, in about one run of six.
    box = scipy.sparse.linalg.aslinearoperator(np.diag(1.0 * (np.arange(50) < 4)))
    runs = [kt.trace(box, method="xnystrace", queries=6, seed=seed) for seed in range(40)]
    short = [run for run in runs if run.value == pytest.approx(3)]
    assert short
    assert not any(run.reliable for run in short)


def test_leaving_out_two_probes_against_literal_loops(monkeypatch):
    seen, matrix, probes = [], ref.normal(np.random.default_rng(0), 20, 20), []
    monkeypatch.setattr(xtrace, "_covariance", lambda *arrays: seen.extend(arrays) or 0.0)
    box = scipy.sparse.linalg.LinearOperator(
        matrix.shape, lambda x: probes.append(x.ravel().copy()) or matrix @ x, dtype=complex
    )
    kt.trace(box, method="xtrace", queries=10, seed=0)
    probes = np.array([x for x in probes if np.allclose(abs(x), 1)][-5:]).T

    def sample(i, j):
        responses = matrix @ np.delete(probes, [i, j], axis=1)
        rest = np.eye(20) - responses @ np.linalg.pinv(responses)
        residual = rest @ matrix @ rest
        return np.trace(matrix - residual) + probes[:, i].conj() @ residual @ probes[:, i]

    values, changes, _ = seen
    expected = np.array([[sample(i, j) - sample(i, i) for j in range(5)] for i in range(5)])
    ref.assert_close(changes / values[0], expected / sample(0, 0))


@pytest.mark.parametrize(
    ("queries", "confidence", "method"),
    [(20, 0.95, "hutchinson"), (24, 0.95, "xtrace"), (40, 0.999, "hutchinson")],
)
def test_auto_takes_no_sketch_too_small_to_trust(queries, confidence, method):
    box = scipy.sparse.linalg.aslinearoperator(with_block(3))
    estimate = kt.trace(box, queries=queries, confidence=confidence, seed=0)
    assert (estimate.method, estimate.reliable) == (method, True)

"""Single precision in the samples of wide MPOs: where it serves, and what it may change."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import kron_trace as kt
from kron_trace._chains import kernel
from kron_trace._estimators import rough
from kron_trace._operators.coerce import as_engine
from kron_trace._probes.catalogue import fitted
from kron_trace._probes.kronecker import KRONECKER
from kron_trace._results.estimate import digits_of, evidence_of
from kron_trace._results.intervals import Knowledge, judge
from kron_trace._results.tally import Tally
from kron_trace._support.accuracy import Accuracy, Cause
from kron_trace._variance.basis import site_metrics
from kron_trace._vectors.batches import ProductBatch
from kron_trace._vectors.scaled import Scaled
from tests import reference as ref

DIMS = (2, 3, 2, 2, 3, 2)
ROUGH = Accuracy(1e-7, True, Cause.ROUGH_QUERIES)
SPHERE = {"probes": "complex-sphere", "seed": 0}


def random_cores(seed=0, dtype=complex):
    return ref.chain(np.random.default_rng(seed), DIMS, 8, 2, dtype)


def near_identity(spread):
    """One core throughout, so that its rounding adds up."""
    core = spread * ref.normal(np.random.default_rng(0), 8, 2, 2, 8, dtype=float)
    core[0, :, :, 0] += 1.1 * np.eye(2)
    return kt.MPO([core[:1], *[core] * 6, core[..., :1]])


def rounding(estimate):
    return evidence_of(estimate).tally.accuracy.error


def in_double(monkeypatch, operator, **options):
    with monkeypatch.context() as patch:
        patch.setattr(rough, "FIRST_ROUGH", math.inf)
        return kt.trace(operator, **options)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("probes", ["real-gaussian", "complex-sphere"])
def test_the_kernel_in_single_precision(dtype, probes):
    cores = random_cores(dtype=dtype)
    x = KRONECKER[probes].draw(np.random.default_rng(0), DIMS, 70)
    form = as_engine(kt.MPO(cores)).best_form(1, 1, True)
    rows = x.dense().values()
    expected = np.vecdot(rows, rows @ ref.dense_mpo(cores).T)
    error = abs(form.rough.run(x, x).value() - expected).max() / abs(expected).max()
    assert 1e-9 < error < 1e-5


@pytest.mark.parametrize("dims", [(2,), (2, 3), (2, 1, 2, 2, 3, 2, 2)])
@pytest.mark.parametrize("probes", ["real-gaussian", "complex-sphere"])
def test_bonds_that_are_wider_than_the_ends_need(dims, probes):
    cores = ref.chain(np.random.default_rng(0), dims, 40, 2)
    x = KRONECKER[probes].draw(np.random.default_rng(0), dims, 5)
    table = kernel.tabulate_single(as_engine(kt.MPO(cores)).mpo, probes == "real-gaussian")
    rows = x.dense().values()
    expected = np.vecdot(rows, rows @ ref.dense_mpo(cores).T)
    ref.assert_close(kernel.quadratic(table, x).value(), expected, 1e-5)
    assert max(table.bonds[1], table.bonds[-2]) <= 4


@pytest.mark.parametrize("bits", [12, 60, 200])
def test_a_part_that_shrinks_and_grows_again_is_not_lost(bits):
    shrink, grow = (
        np.einsum("ab,ij->aijb", np.diag([1, 2.0**b]), np.eye(2)) for b in (-bits, bits)
    )
    cores = [np.eye(2)[None, :, :, None].repeat(2, 3), *[shrink] * 4, *[grow] * 4]
    engine = as_engine(kt.MPO([*cores, cores[0].T]))
    x = KRONECKER["complex-sphere"].draw(np.random.default_rng(0), engine.dims, 5)
    table = kernel.tabulate(engine.mpo, False)
    single = kernel.tabulate_single(engine.mpo, False)
    assert (single is None) == (bits == 200)
    forms = kernel.rough_quadratic(single or table, table, x)
    ref.assert_close(forms.value(), [2 * 2**10] * 5, 1e-6)


@pytest.mark.parametrize("scale", [1, 1e-200])
def test_its_rounding_is_inside_the_interval_and_far_below_the_error_bar(monkeypatch, scale):
    operator = scale * (kt.MPO(random_cores()) + 2j * kt.MPO(random_cores(1)))
    single = kt.trace(operator, queries=2000, **SPHERE)
    exact = in_double(monkeypatch, operator, queries=2000, **SPHERE)
    added = (single.interval[1] - single.value).real - (exact.interval[1] - exact.value).real
    assert 0 < abs(single.value - exact.value) < added < 0.04 * single.stderr


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", ["real-rademacher", "complex-rademacher", "aligned"])
def test_the_predicted_rounding_against_every_probe(name, dtype):
    """A large part cancels, and is zero on most probes."""
    dims, rng = (2, 3, 2, 2), np.random.default_rng(0)
    ones = [np.ones((1, d, d, 1)) for d in dims]
    parts = (ref.chain(rng, dims, 8, 2, dtype), ones, [ones[0] / 3, ones[1] * 3, *ones[2:]])
    first, large, same = map(kt.MPO, parts)
    engine = as_engine(kt.MPO(as_engine(first + 1e3 * (large - same)).mpo.arrays))
    probes, units = fitted(engine, name), [1, -1] if "real" in name else [1, -1, 1j, -1j]
    sites = [np.array([(1, *x) for x in itertools.product(units, repeat=d - 1)]) for d in dims]
    if name == "aligned":
        sites = [site @ basis.T for site, basis in zip(sites, probes.bases)]
    choices = np.indices([len(site) for site in sites]).reshape(len(dims), -1)
    x = ProductBatch.from_sites([site[i].T * 1.0 for site, i in zip(sites, choices)])
    form, metrics = engine.best_form(1, 1, True), site_metrics(probes.fourth_moment(dims), dims)
    errors = form.rough.run(x, x).value() - form.run(x, x).value()
    predicted = float(form.rough.rounding(x, metrics))
    assert 2 < predicted / np.sqrt(np.mean(abs(errors) ** 2)) < 400


def test_heavy_tails_are_weighed_by_their_exact_variance(monkeypatch):
    """Rare samples carry the rounding, and a far larger error bar."""
    operator = kt.MPO(ref.chain(np.random.default_rng(0), (2,) * 800, 8, 2))
    single = kt.trace(operator, queries=500, **SPHERE)
    exact = in_double(monkeypatch, operator, queries=500, **SPHERE)
    assert rounding(single) > 0
    assert single.notes == exact.notes
    assert single.log_abs == pytest.approx(exact.log_abs, abs=1e-3)
    reaches = [digits_of(each).reach[1] for each in (single, exact)]
    assert 1 < float(reaches[0] / reaches[1]) < 1.02


def test_zeros_that_aligned_probes_round_do_not_cost_the_range():
    cores = ref.chain(np.random.default_rng(0), (2,) * 12, 40, 2, float)
    symmetric = kt.MPO([core + core.swapaxes(1, 2) for core in cores])
    assert rounding(kt.trace(symmetric, probes="aligned", queries=500, seed=0)) > 0


def test_single_precision_is_not_blamed_for_a_larger_rounding():
    tally = Tally.of(Scaled.of(1 + 1e-4 * np.cos(np.arange(500.0))), True, ROUGH)
    assert "merged runs" not in str(judge(tally, Knowledge(noise=1e-3), 0.95).notes)
    tally = replace(tally, accuracy=replace(ROUGH, error=1e-3))
    assert "merged runs" in str(judge(tally, Knowledge(), 0.95).notes)


def test_a_long_run_turns_to_double_precision():
    short, long = (kt.trace(near_identity(4e-3), queries=n, **SPHERE) for n in (1000, 40_000))
    assert 0 < rounding(long) < rounding(short) / 4
    assert rounding(long) * abs(long.value) < 0.04 * long.stderr


def cancelling():
    first, second = random_cores(), random_cores()
    second[2] = second[2] * (1 + 1e-6)
    return kt.MPO(first) - kt.MPO(second)


def cancelling_in_rare_samples():
    """Real signs give the all-ones matrices the weight zero, but once in 1024 samples."""
    rng, dims = np.random.default_rng(0), (2,) * 10
    ones = [core[:, :1, :1] * np.ones((2, 2, 1)) for core in ref.chain(rng, dims, 8, 2, float)]
    same = [3 * ones[0], ones[1] / 3, *ones[2:]]
    return kt.MPO(ref.chain(rng, dims, 8, 2, float)) + 1e7 * (kt.MPO(ones) - kt.MPO(same))


def cancelling_on_rare_probes(inside):
    """Spheres give a product of 1 + X a weight near 2^-30, and a mean of 1."""
    core = 0.02 * ref.normal(np.random.default_rng(0), 8, 2, 2, 8, dtype=float)
    core[0, :, :, 0] += np.eye(2)
    benign = kt.MPO([core[:1], *[core] * 28, core[..., :1]])
    ones = np.full((8, 2, 2, 8), 1 / 8)
    first, second = (kt.MPO([ones[:1] * x, *[ones] * 28, ones[..., :1] / x]) for x in (1, 3))
    total = benign + 1e7 * (first - second)
    return kt.MPO(as_engine(total).mpo.arrays) if inside else total


def cancelling_twice():
    """Each cancellation has a zero on its other side. Real signs meet both once in 2048 samples."""
    core = 0.02 * ref.normal(np.random.default_rng(0), 8, 2, 2, 8, dtype=float)
    core[0, :, :, 0] += np.eye(2)
    benign = kt.MPO([core[:1], *[core] * 22, core[..., :1]])
    pair = [1e8 * np.array([[1.1, 1.1]]), np.array([[1.9], [-1.9]])]
    bonds = [np.ones((1, 1))] * 3 + pair * 2 + [np.ones((1, 1))] * 17
    sites = [np.eye(2)] * 13 + [np.ones((2, 2))] * 11
    void = kt.MPO([np.einsum("ab,ij->aijb", *each) for each in zip(bonds, sites)])
    return kt.MPO(as_engine(benign + void).mpo.arrays)


def with_a_fading_string():
    """Most probes would have to be swept twice."""
    core = 0.01 * ref.normal(np.random.default_rng(0), 9, 2, 2, 9, dtype=float)
    core[8], core[..., 8] = 0, 0
    core[0, :, :, 0], core[8, :, :, 8] = np.eye(2), np.diag([1, -1])
    return kt.MPO([core[:1] + core[8:], *[core] * 118, core[..., :1] + core[..., 8:]])


def on_a_lattice():
    return kt.MPO([np.sign(core) * (abs(core) > 2) / 3 for core in random_cores(dtype=float)])


@pytest.mark.parametrize(
    ("build", "probes"),
    [
        (cancelling, "complex-sphere"),
        (cancelling_in_rare_samples, "real-rademacher"),
        (lambda: cancelling_on_rare_probes(False), "real-sphere"),
        (lambda: cancelling_on_rare_probes(True), "real-sphere"),
        (cancelling_twice, "real-rademacher"),
        (with_a_fading_string, "complex-sphere"),
        (on_a_lattice, "real-rademacher"),
        (lambda: near_identity(1e-7), "complex-sphere"),
        (lambda: near_identity(0), "complex-sphere"),
        (
            lambda: kt.MPO([core * np.eye(len(core[0]))[..., None] for core in random_cores()]),
            "complex-rademacher",
        ),
    ],
)
def test_double_precision_stays_where_it_is_needed(build, probes):
    operator = build()
    assert as_engine(operator).best_form(1, 1, True).rough
    assert rounding(kt.trace(operator, probes=probes, queries=500, seed=0)) == 0


def test_a_block_that_scatters_too_little_is_refused():
    engine = as_engine(near_identity(4e-3))
    batch = KRONECKER["complex-sphere"].draw(np.random.default_rng(0), engine.dims, 64)
    leave = rough.Rough(1e-6, math.log(1e-9), -math.inf, 128)
    assert leave.tally(engine, batch)
    assert leave.tally(engine, batch.take([0] * 64)) is None
    assert leave._replace(log_rounding=0.0).tally(engine, batch) is None


def test_digits_do_not_depend_on_workers_or_on_resumption(tmp_path):
    options = SPHERE | {"checkpoint": tmp_path / "run"}
    for queries in (100, 700, 9000):
        resumed = kt.trace(near_identity(4e-3), queries=queries, workers=1, **options)
    whole = kt.trace(near_identity(4e-3), queries=9000, workers=3, **SPHERE)
    assert rounding(whole) > 0
    assert (resumed.value, resumed.interval) == (whole.value, whole.interval)


def test_merging_and_saving_keep_the_rounding(tmp_path):
    operator = near_identity(4e-3)
    runs = [kt.trace(operator, probes="complex-sphere", queries=512, seed=s) for s in range(12)]
    runs[0].save(tmp_path / "run.json")
    merged = kt.merge([kt.load(tmp_path / "run.json"), *runs[1:]])
    assert rounding(merged) == pytest.approx(rounding(runs[0]), rel=0.01)
    assert rounding(merged) > 0


def test_public_forms_and_exact_traces_keep_every_digit():
    cores = random_cores()
    operator, matrix = kt.MPO(cores), ref.dense_mpo(cores)
    assert rounding(kt.trace(operator, queries=500, **SPHERE)) > 0
    factors = [ref.normal(np.random.default_rng(d), d) for d in DIMS]
    x = ref.kron(factors)
    ref.assert_close(operator.quadratic(factors), np.vdot(x, matrix @ x), 1e-13)
    ref.assert_close(kt.trace(operator).value, np.trace(matrix), 1e-13)

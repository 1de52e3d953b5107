import dataclasses
import math
import tracemalloc

import numpy as np
import pytest

import kron_trace as kt
from kron_trace._results.diagnostics import pareto_shape
from kron_trace._results.tally import GROUPS, Tally
from kron_trace._results.text import with_error
from kron_trace._running import options as _options
from kron_trace._support.accuracy import Accuracy
from kron_trace._vectors.scaled import Scaled
from tests import reference as ref
from tests import zoo

CHAIN = kt.models.ising(30) ** 2
TRACE = 59 * 2.0**30


@pytest.mark.parametrize("options", [{"queries": 5001}, {"rtol": 0.02}])
@pytest.mark.parametrize("probes", ["complex-sphere", "real-rademacher", "mps-2"])
def test_one_seed_gives_the_same_digits_for_any_workers(options, probes):
    runs = [kt.trace(CHAIN, probes=probes, seed=7, workers=n, **options) for n in (1, 2, 5)]
    assert runs[0] == runs[1] == runs[2]
    assert kt.trace(CHAIN, probes=probes, seed=8, **options).value != runs[0].value


def test_the_reported_seed_repeats_a_run():
    first = kt.trace(CHAIN, probes="real-sphere", queries=100)
    assert kt.trace(CHAIN, probes="real-sphere", queries=100, seed=first.seed) == first


def test_memory_does_not_grow_with_the_queries():
    def peak(queries):
        tracemalloc.start()
        kt.trace(CHAIN, probes="complex-sphere", queries=queries, seed=0, workers=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(100)
    assert peak(400_000) < 1.1 * peak(40_000)


@pytest.mark.parametrize("tolerance", [{"rtol": 0.01}, {"atol": 0.01 * TRACE}, {}])
def test_a_run_stops_near_its_tolerance(tolerance):
    estimate = kt.trace(CHAIN, probes="complex-sphere", seed=0, **tolerance)
    needed = kt.plan(CHAIN, 0.01)["complex-sphere"].queries
    assert estimate.converged
    assert (estimate.interval[1] - estimate.interval[0]) / 2 <= 0.01 * max(estimate.value, TRACE)
    assert 0.9 * needed < estimate.queries < 1.4 * needed
    ref.assert_consistent(estimate, TRACE)


def test_the_budget_wins_over_the_tolerance():
    estimate = kt.trace(CHAIN, probes="complex-sphere", rtol=1e-6, queries=777, seed=0)
    assert (estimate.queries, estimate.converged) == (777, False)


def test_an_unreachable_tolerance_ends_at_the_cap(monkeypatch):
    monkeypatch.setattr(_options, "MOST_QUERIES", 20_000)
    estimate = kt.trace(kt.models.ising(10), probes="complex-sphere", rtol=0.01, seed=0)
    assert (estimate.queries, estimate.converged) == (20_000, False)
    assert "default cap" in estimate.notes[-1]


def test_progress_goes_to_standard_error(capsys):
    kt.trace(CHAIN, probes="complex-sphere", queries=500, progress=True)
    shown = capsys.readouterr()
    assert ("500/500" in shown.err, shown.out) == (True, "")
    kt.trace(CHAIN, probes="complex-sphere", queries=500)
    assert not capsys.readouterr().err


def test_median_of_means():
    operator, matrix = zoo.build("mpo")
    options = {"probes": "real-gaussian", "queries": 4800, "seed": 0}
    median, mean = (
        kt.trace(operator, method=m, **options) for m in ("median-of-means", "hutchinson")
    )
    assert median.value != mean.value
    ref.assert_consistent(median, np.trace(matrix))


def test_pooled_tallies_equal_one_tally_of_everything():
    values = np.random.default_rng(0).lognormal(0, 2, 1000)
    parts = [
        Tally.of(Scaled.of(part, 5000), True, Accuracy()) for part in np.split(values, [1, 37, 700])
    ]
    pooled = sum(parts[1:], parts[0])
    values = values * 2.0 ** (5000 - pooled.exponent)
    expected = [values.mean(), *(np.sum((values - values.mean()) ** p) for p in (2, 3, 4))]
    assert pooled.moments[:, 0] == pytest.approx(expected)
    assert pooled.extremes[-100:, 0] == pytest.approx(np.sort(values)[-100:])
    assert pooled.median_of_means() == pytest.approx(
        np.median([values[g::GROUPS].mean() for g in range(GROUPS)])
    )


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.9])
def test_the_pareto_fit(shape):
    exceedances = np.sort((np.random.default_rng(0).random(4000) ** -shape - 1) / shape)
    assert pareto_shape(exceedances) == pytest.approx(
        shape, abs=ref.SIGMAS * (1 + shape) / math.sqrt(4000)
    )


@pytest.mark.parametrize(
    ("value", "error", "exponent", "text"),
    [
        (0.39882, 0.00412, 0, "0.3988(41)"),
        (-12.345, 0.0996, 0, "-12.35(10)"),
        (40719000.0, 123456.0, 0, "4.072(12)e+07"),
        (0.02, 3.1, 0, "0.0(31)"),
        (1.0, 0.01, 2000, "1.148(11)e+602"),
        (1 - 2j, 0.25, 0, "(1.00(25) - 2.00(25)j)"),
        (0.25, 0.0, 0, "0.25"),
    ],
)
def test_how_values_print(value, error, exponent, text):
    assert with_error(Scaled.of(value, exponent), Scaled.of(error, exponent)) == text


def test_an_estimate_is_frozen_and_escapes_its_notes():
    estimate = kt.trace(CHAIN, probes="complex-sphere", queries=100, seed=0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        estimate.value = 0
    assert (float(estimate), f"{estimate:.2e}") == (estimate.value, f"{estimate.value:.2e}")
    html = dataclasses.replace(estimate, notes=("<script>",))._repr_html_()
    assert "&lt;script&gt;" in html
    assert str(estimate) in html


def test_a_plan_for_an_absolute_tolerance_drops_the_default_relative_one():
    size, probes = abs(kt.trace(CHAIN).value), "complex-sphere"
    needed = kt.plan(CHAIN, atol=1e-3 * size)[probes].queries
    assert needed == pytest.approx(kt.plan(CHAIN, rtol=1e-3)[probes].queries, rel=0.01)
    assert needed == pytest.approx(100 * kt.plan(CHAIN)[probes].queries, rel=0.05)

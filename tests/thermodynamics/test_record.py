"""Observables and charges, and what a result's record gives afterwards."""

import csv
import functools
import json

import numpy as np
import pytest

import kron_trace as kt
from tests import reference as ref
from tests.thermodynamics import dense
from tests.thermodynamics.dense import HALF, Dense, assert_agrees, row

RING = dense.twisted_ring(6)
ASKED = {"observables": dense.random_observables(RING.dims), "charges": {"Sz": HALF}}
REFERENCE = Dense(RING, **ASKED)
METHODS = ["exact", "lanczos", "gibbs"]


@functools.cache
def run(method, seed=0):
    budget = {"queries": 8, "deflate": 0} if method == "lanczos" else {}
    return kt.thermal(RING, [0, 0.5, 3], method=method, seed=seed, **ASKED, **budget)


@pytest.mark.parametrize("method", METHODS)
def test_every_quantity_in_every_method(method):
    assert_agrees(run(method), REFERENCE)
    assert all(e.reliable and e.method == method for e in row(run(method), 2))
    assert [type(curve[0].value) for curve in run(method).observables.values()] == [float, complex]


@ref.quiet
@pytest.mark.parametrize("method", METHODS)
def test_other_temperatures_and_fields_after_loading(method, tmp_path):
    run(method).save(tmp_path / "result.json")
    loaded, queries = kt.load(tmp_path / "result.json"), RING.queries
    assert loaded == run(method)
    result = loaded.at([0.2, 1.3], {"Sz": 0.1}).at(fields={"Sz": 0.2})
    assert result == run(method).at([0.2, 1.3], {"Sz": 0.1 + 0.2})
    assert RING.queries == queries
    assert_agrees(result, REFERENCE, Sz=0.3)
    assert method == "gibbs" or max(e.stderr for e in row(result, 1)) < 0.3


@pytest.mark.parametrize("method", ["exact", "lanczos"])
def test_the_density_of_states(method):
    energies = np.linspace(-8, 7, 51)
    found = run(method).at(1, {"Sz": 0.4}).density_of_states(energies, 0.4)
    assert np.trapezoid([e.value for e in found], energies) == pytest.approx(64, rel=0.02)
    for energy, estimate in zip(energies, found):
        expected = REFERENCE.density(energy, 0.4, Sz=0.4)
        assert abs(estimate.value - expected) <= ref.SIGMAS * estimate.stderr + 1e-11 * expected


@pytest.mark.parametrize("deflate", [0, None])
@ref.quiet
def test_observables_down_to_the_ground_state(deflate):
    result = kt.thermal(RING, 1e4, method="lanczos", queries=16, deflate=deflate, seed=0, **ASKED)
    for estimate, expected in zip(row(result)[4:6], REFERENCE.at(1e4)[4:6]):
        assert estimate.value == pytest.approx(expected, abs=1e-6)
        assert estimate.stderr < 1e-3


def test_what_a_short_warm_run_cannot_support_is_flagged():
    result = kt.thermal(RING, 0.1, method="lanczos", queries=1, steps=5, deflate=0, seed=0, **ASKED)
    for words, ask in {
        "Pass more as steps": lambda: result.at(30).log_z,
        "too few vectors": lambda: result.at(3).energy,
        "did not follow its observables": lambda: result.at(30).observables["pair"],
        "do not resolve": lambda: result.density_of_states(0, 0.01),
    }.items():
        with pytest.warns(kt.UnreliableWarning, match=words):
            assert not ask()[0].reliable
    with pytest.raises(ValueError, match=r"fields names 'N'. The run's charges are \['Sz'\]"):
        result.at(1, {"N": 1})


@pytest.mark.parametrize("limit", [1e10, 3e5])
def test_a_replayed_recurrence_gives_the_same_observables(limit, monkeypatch):
    """With the least memory, only the β that were asked are followed."""
    asked = {"observables": {"pair": ASKED["observables"]["pair"]}, "deflate": 0, "queries": 2}
    call = functools.partial(
        kt.thermal, RING, [0.2, 0.6], method="lanczos", steps=20, seed=0, **asked
    )
    kept = call().observables["pair"]
    monkeypatch.setattr("kron_trace._thermodynamics.lanczos.work._KRYLOV_SHARE", 0)
    monkeypatch.setattr("kron_trace._thermodynamics.lanczos.crew.memory_limit", lambda: limit)
    assert [e.value for e in call().observables["pair"]] == pytest.approx(
        [e.value for e in kept], abs=1e-7
    )


def test_merged_runs_keep_their_observables_and_their_record():
    runs = [run("lanczos", seed) for seed in range(3)]
    merged = kt.merge(runs)
    assert_agrees(merged, REFERENCE)
    assert_agrees(merged.at(1, {"Sz": 0.3}), REFERENCE, Sz=0.3)
    ratios = [a.stderr / b.stderr for a, b in zip(row(merged, 1), row(runs[0], 1))]
    assert ratios == pytest.approx([3**-0.5] * 8, rel=0.3)
    with pytest.raises(ValueError, match="other options"):
        kt.merge([runs[0], runs[1].at(fields={"Sz": 0.1})])
    swapped = dict(
        zip(ASKED["observables"], [ASKED["observables"]["pair"] * 2, ASKED["observables"]["jump"]])
    )
    other = kt.thermal(
        RING, [0, 0.5, 3], queries=8, method="lanczos", seed=9, **ASKED | {"observables": swapped}
    )
    with pytest.raises(ValueError, match="other observables"):
        kt.merge([runs[0], other])


def test_runs_that_were_not_sampled_merge_into_the_best():
    assert kt.merge([run("lanczos"), run("exact"), run("gibbs")]) == run("exact")
    assert kt.merge([run("exact").energy[1]] * 2) == run("exact").energy[1]


def test_they_merge_at_other_temperatures_and_fields_too():
    later = [run(method).at(0.7, {"Sz": 0.2}) for method in ("lanczos", "gibbs", "exact")]
    assert kt.merge(later) == later[2]
    with pytest.raises(ValueError, match="fields"):
        kt.merge([later[2], run("gibbs").at(0.7)])


def test_the_table_the_csv_and_the_plot(tmp_path):
    result = run("lanczos")
    assert str(result).split("\n")[0].split()[-6:] == [
        "pair",
        "jump",
        "charge",
        "Sz",
        "susceptibility",
        "Sz",
    ]
    result.to_csv(tmp_path / "table.csv")
    last = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))[-1]
    assert complex(last["jump"]) == result.observables["jump"][2].value
    assert float(last["susceptibility_Sz_low"]) == result.susceptibility["Sz"][2].interval[0]
    for name, curve in (("pair", result.observables["pair"]), ("charge", result.charge["Sz"])):
        assert list(kt.plot.thermal(result, name).lines[0].get_ydata()) == [e.value for e in curve]


def test_a_damaged_record_is_refused(tmp_path):
    run("lanczos").save(path := tmp_path / "result.json")
    data = json.loads(path.read_text())
    array = data["background"]["record"]["arrays"]["alphas"]
    array["data"] = array["data"][:40] + "AAAA" + array["data"][44:]
    path.write_text(json.dumps(data))
    with pytest.raises(ValueError, match="damaged"):
        kt.load(path)


@pytest.mark.parametrize("name", ["result-v3-thermal.json", "result-v3-cooled.json"])
def test_the_stored_samples(name):
    result = kt.load(ref.ROOT / "tests/data" / name)
    chain, asked = kt.models.heisenberg(6), {"observables": {"Z": kt.PauliSum({"Z0": 1}, 6)}}
    assert_agrees(result.at(0.7, {"Sz": 0.2}), Dense(chain, **asked, charges={"Sz": HALF}), Sz=0.2)
    with pytest.raises(ValueError, match="only its own betas"):
        kt.load(ref.ROOT / "tests/data/result-v2-thermal.json").at(1)


def test_sandviks_ring_of_16():
    """Energy, heat capacity and susceptibility for each site, from his exact diagonalisation."""
    table = {
        0.1: (-0.442896785, 0.097897824, 0.073202301),
        0.2: (-0.429245887, 0.175964396, 0.117932328),
        0.3: (-0.406837803, 0.271822096, 0.129372280),
    }
    ring = kt.models.heisenberg(16, periodic=True)
    result = kt.thermal(
        ring, [1 / t for t in table], charges={"Sz": HALF}, method="lanczos", seed=0
    )
    curves = zip(result.energy, result.heat_capacity, result.susceptibility["Sz"])
    for estimates, values in zip(curves, table.values()):
        for estimate, value in zip(estimates, values):
            assert abs(estimate.value - 16 * value) <= ref.SIGMAS * estimate.stderr + 16e-9
            assert estimate.stderr < 16 * 0.005


@pytest.mark.parametrize("name", ["h2o_symmer.json", "h2o.fcidump"])
@pytest.mark.filterwarnings("ignore:.*Jordan-Wigner")
def test_water_with_ten_electrons(name):
    water = kt.load(ref.real_input(name))
    result = kt.thermal(water, [0, 0.1, 1, 10], charges={"N": [0, 1]}, sector={"N": 10})
    expected = [np.log(1001), 13.594328666, 79.278217809, 750.224036403]
    assert [e.value for e in result.log_z] == pytest.approx(expected, abs=1e-6)

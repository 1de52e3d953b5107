"""Observables whose squares, or whose values, are beyond the range of a float."""

import math
import shutil

import numpy as np
import pytest
import scipy.linalg
from scipy.sparse.linalg import aslinearoperator

import kron_trace as kt
from tests import reference as ref

DIMS = (2,) * 4
H = kt.models.heisenberg(4) + kt.PauliSum({"Y1": 0.4, "Z0 X2": 0.3}, 4)
CORES = ref.chain(np.random.default_rng(0), DIMS, 3, legs=2)
TERMS = {"ZZII": 1, "IXYI": 0.5j}
SAMPLED = {"method": "lanczos", "deflate": 0}
FORMS = {
    "mpo": kt.MPO(CORES),
    "matrix": kt.as_operator(ref.dense_mpo(CORES), DIMS),
    "paulis": kt.PauliSum(TERMS),
}


def mean(matrix, beta):
    state = scipy.linalg.expm(-beta * H.to_dense())
    return np.trace(state @ matrix) / state.trace()


def assert_scaled(estimate, truth, log_scale, tolerance):
    assert estimate.reliable
    assert abs(estimate.phase * math.exp(estimate.log_abs - log_scale) / truth - 1) <= tolerance


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("power", [300, 700, -700])
def test_a_mean_at_any_scale_and_from_a_file(form, power, tmp_path):
    observable = FORMS[form] * 2.0**power * 2.0**power
    kt.thermal(H, 1, observables={"O": observable}).save(tmp_path / "result.json")
    result = kt.load(tmp_path / "result.json")
    for beta, each in ((1, result), (3, result.at(3))):
        truth = mean(FORMS[form].to_dense(), beta)
        assert_scaled(each.observables["O"][0], truth, 2 * power * math.log(2), 1e-9)


@pytest.mark.parametrize("method", ["exact", "lanczos", "gibbs"])
def test_a_cold_gibbs_mpo_as_the_observable(method):
    other = kt.models.ising(4)
    least = np.linalg.eigvalsh(other.to_dense())[0]
    truth = mean(scipy.linalg.expm(-200 * (other.to_dense() - least * np.eye(16))), 1)
    observables = {"g": kt.gibbs(other, 200)}
    (found,) = kt.thermal(H, 1, observables=observables, method=method, seed=0).observables["g"]
    assert found.relative_error < 0.2
    assert_scaled(found, truth, -200 * least, 4 * found.relative_error + 1e-9)


def test_runs_in_other_units_do_not_merge():
    runs = [
        kt.thermal(H, 1, observables={"O": FORMS["paulis"] * size}, queries=2, seed=seed, **SAMPLED)
        for seed, size in enumerate((2.0**600, 2.0**700, 2.0**600))
    ]
    with pytest.raises(ValueError, match="other observables"):
        kt.merge(runs[:2])
    (merged,) = kt.merge(runs[::2]).observables["O"]
    truth = mean(ref.dense_paulis(TERMS.items()), 1)
    assert abs(merged.value / 2.0**600 - truth) <= 4 * merged.stderr / 2.0**600 + 1e-9


def test_an_overflow_behind_a_black_box_is_flagged():
    huge = aslinearoperator(FORMS["matrix"].to_dense() * 1e200)
    with pytest.warns(kt.UnreliableWarning, match="range of a float"):
        result = kt.thermal(H, 1, observables={"O": huge}, method="exact")
    assert result.log_z[0].reliable
    assert not result.observables["O"][0].reliable


@pytest.mark.parametrize("begun_without_units", [False, True])
def test_a_checkpoint_resumes_as_it_was_begun(begun_without_units, tmp_path):
    chain, path = kt.models.heisenberg(8) + kt.PauliSum({"X0": 0.3}, 8), tmp_path / "run.npz"
    pair = kt.PauliSum({"Z0 Z1": 1e147}, 8)
    options = {"observables": {"o": pair}, "method": "lanczos", "seed": 0, "checkpoint": path}
    if begun_without_units:
        shutil.copy(ref.ROOT / "tests/data/checkpoint-v3-thermal-huge.npz", path)
    else:
        kt.thermal(chain, 1, queries=4, **options)
    (found,) = kt.thermal(chain, 1, queries=16, **options).observables["o"]
    state = scipy.linalg.expm(-chain.to_dense())
    assert found.reliable
    assert abs(found.value - np.trace(state @ pair.to_dense()) / state.trace()) <= 4 * found.stderr

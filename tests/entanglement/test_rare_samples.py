"""Born sampling where a narrow bulk hides the samples that matter."""

import functools
import math
import shutil

import numpy as np
import pytest
import scipy.sparse.linalg
import scipy.stats

import kron_trace as kt
from kron_trace._entanglement.born import BornSamples
from kron_trace._operators.coerce import as_engine
from tests import reference as ref

SEEDS = 30
MOST_WRONG = scipy.stats.binom.isf(1e-3, SEEDS, 0.05)
DIMS = [2] * 12


def sparse_chain(field, couplings):
    """An open chain of 12 spins: `field` times X on each, and these Pauli pairs on each bond."""

    def placed(block, site):
        before, after = 2**site, 2 ** (12 - site) // len(block)
        factors = scipy.sparse.eye_array(before), block, scipy.sparse.eye_array(after)
        return functools.reduce(functools.partial(scipy.sparse.kron, format="csr"), factors)

    bond = ref.dense_paulis(couplings.items())
    fields = sum(placed(field * ref.PAULI["X"], site) for site in range(12))
    return fields + sum(placed(bond, site) for site in range(11))


def evolved(hamiltonian, start, time):
    vector = 1.0 * (np.arange(2**12) == start) + 0j
    return scipy.sparse.linalg.expm_multiply(-1j * time * hamiltonian, vector)


def entropy(vector, order, sites):
    return math.log(ref.power_trace(ref.reduced(vector, DIMS, sites), order)) / (1 - order)


def test_the_entropy_of_a_short_quench():
    vector = evolved(sparse_chain(-1, {"ZZ": -1}), 0, 0.2)
    state, truth = kt.MPS.from_dense(vector, DIMS), entropy(vector, 3, range(4, 8))
    assert truth == pytest.approx(3.01e-4, abs=1e-6)
    for seed in range(SEEDS):
        estimate = kt.renyi_entropy(state, 3, range(4, 8), method="born", queries=3000, seed=seed)
        assert estimate.reliable
        assert ref.covers(estimate, truth)
        assert estimate.interval[1] < 0.01


def test_a_gapped_ground_state_stops_only_within_its_tolerance():
    hamiltonian = sparse_chain(-8, {"ZZ": -1})
    vector = scipy.sparse.linalg.eigsh(hamiltonian, 1, which="SA", v0=np.ones(2**12))[1][:, 0]
    state, truth = kt.MPS.from_dense(vector, DIMS), entropy(vector, 2, [3, 4, 6])
    runs = [
        kt.renyi_entropy(state, 2, [3, 4, 6], method="born", rtol=0.8, seed=seed)
        for seed in range(SEEDS)
    ]
    assert all(run.converged for run in runs)
    assert sum(not ref.covers(run, truth) for run in runs) <= MOST_WRONG


def test_a_rare_charge_sector_does_not_read_as_zero():
    vector = evolved(sparse_chain(0, dict.fromkeys(["XX", "YY", "ZZ"], 0.25)), 0b010101010101, 0.1)
    rho = ref.reduced(vector, DIMS, range(3, 8))
    truth = (rho @ rho).diagonal().real[np.bitwise_count(np.arange(32)) == 2].sum()
    assert truth == pytest.approx(1.24e-5, abs=1e-7)
    state = kt.MPS.from_dense(vector, DIMS)
    for seed in range(5):
        sector = kt.charge_moments(state, 2, range(3, 8), method="born", queries=6000, seed=seed)[2]
        assert ref.covers(sector, truth)
        assert sector.stderr > truth
        assert sector.error_source == "variance-bound"
        assert "rare samples" in sector.notes[-1]


@pytest.mark.parametrize("confidence", [0.95, 0.999])
@pytest.mark.parametrize("weight", [1e-5, 1e-3, 1e-2])
def test_a_rare_branch_of_a_cat_state(weight, confidence):
    vector = np.zeros(36, complex)
    vector[[0, -1]] = math.sqrt(1 - weight), 1j * math.sqrt(weight)
    state = kt.MPS.from_dense(vector, (2, 3, 2, 3))
    options = {"method": "born", "queries": 300, "confidence": confidence}
    runs = [kt.moment(state, 3, [1, 2], [2], seed=seed, **options) for seed in range(SEEDS)]
    wrong = sum(not ref.covers(run, (1 - weight) ** 3 + weight**3) for run in runs)
    assert wrong <= scipy.stats.binom.isf(1e-3, SEEDS, 1 - confidence)


@pytest.mark.parametrize("order", [2, 3, 5])
def test_samples_are_unbiased_and_never_leave_their_range(order):
    dims, count = (2, 3, 2, 2, 3), 20_000
    cores = ref.chain(np.random.default_rng(order), dims, 2)
    rho = kt.partial_transpose(kt.partial_trace(kt.MPS(cores), over=[0, 2]), [1])
    samples = BornSamples(as_engine(rho).purified, order)(np.random.default_rng(0), count).value()
    truth = ref.power_trace(ref.reduced(ref.dense_state(cores), dims, [1, 3, 4], [3]), order)
    assert abs(samples).max() <= 1 + 1e-12
    assert abs(samples.mean() - truth) <= ref.SIGMAS * samples.std() / math.sqrt(count)


@pytest.mark.parametrize("version", [1, 2])
def test_stored_runs_merge_and_resume(version, tmp_path):
    middle = np.array([[[1.0, 0], [0, 2]], [[0, 1], [1, 0]]])
    cores = [np.diag([3.0, 1.0])[None], middle, np.eye(2)[..., None]]
    truth = ref.power_trace(ref.reduced(ref.dense_state(cores), [2] * 3, [1]), 2)
    run = functools.partial(kt.moment, kt.MPS(cores), 2, [1], method="born")
    path = shutil.copy(ref.ROOT / f"tests/data/checkpoint-v{version}-born.npz", tmp_path)
    stored = kt.load(ref.ROOT / f"tests/data/result-v{version}-born.json")
    resumed = run(queries=1024, checkpoint=path)
    for estimate in (resumed, kt.merge([stored, run(queries=768, seed=12)])):
        assert estimate.queries == 1024
        ref.assert_consistent(estimate, truth)
    # The samples of version 1 had no limit, so they must not be judged as if they had.
    with np.load(path) as arrays:
        assert ("limit" in arrays) == (version == 2)

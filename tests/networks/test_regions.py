"""Regions of network states by compression, against their dense matrices."""

import math
import pickle

import numpy as np
import pytest
import quimb.tensor as qtn

import kron_trace as kt
from benchmarks.networks import CENTRE, cubic_graph, ising, lattice, random_network
from kron_trace._entanglement.regions import region_of
from kron_trace._operators.coerce import as_engine
from tests import reference as ref

TIGHT = {"method": "compress", "rtol": 1e-7, "seed": 0}


@pytest.fixture(autouse=True)
def every_network_is_wide(monkeypatch):
    """No state is turned into an MPS, and no norm is contracted in passing."""
    monkeypatch.setattr("kron_trace._operators.network._LARGEST_AS_MPS", 0)
    monkeypatch.setattr("kron_trace._support.costs.BRIEF", 0)


def with_matrices(tn):
    """The state, and a function from sites to their normalised matrix."""
    vector = tn.to_dense([tn.site_ind(site) for site in tn.sites], optimize="greedy").ravel()
    dims = [tn.phys_dim(site) for site in tn.sites]
    return tn, lambda sites, swapped=(): ref.reduced(vector, dims, sites, swapped)


def entropy(matrix, order=1):
    values = np.linalg.eigvalsh(matrix)
    values = values[values > 1e-14]
    return -values @ np.log(values) if order == 1 else math.log(sum(values**order)) / (1 - order)


@pytest.fixture(scope="module")
def peps():
    return with_matrices(qtn.PEPS.rand(4, 3, 2, seed=0, dtype="complex128"))


@pytest.mark.parametrize("sites", [[4], [4, 5, 7, 8], [0, 11], [0, 2, 7, 9], range(1, 10)])
def test_entropies_of_any_sites(peps, sites):
    state, matrix = peps
    for order in (0.5, 1, 3):
        estimate = kt.renyi_entropy(state, order, sites, base=2, **TIGHT)
        assert estimate.method == "compress"
        ref.assert_close(estimate.value, entropy(matrix(sites), order) / math.log(2), 1e-7)


def test_a_partial_transpose(peps):
    state, matrix = peps
    estimate = kt.moment(state, 3, [1, 4, 9], [4], **TIGHT)
    ref.assert_close(estimate.value, ref.power_trace(matrix([1, 4, 9], [4]), 3), 1e-7)


def test_the_negativity_of_a_small_region_and_of_a_whole_state(peps):
    state, matrix = peps
    truth = math.log(abs(np.linalg.eigvalsh(matrix([3, 4, 5, 7], [4, 7]))).sum())
    ref.assert_close(kt.log_negativity(state, [3, 5], [4, 7], **TIGHT).value, truth, 1e-7)
    whole = kt.log_negativity(state, [4, 7], sorted({*range(12)} - {4, 7}), **TIGHT)
    ref.assert_close(whole.value, entropy(matrix([4, 7]), 0.5), 1e-7)


def test_the_ppt_test_and_charge_sectors(peps):
    state, matrix = peps
    p2, p3 = (ref.power_trace(matrix([3, 4], [4]), order) for order in (2, 3))
    ref.assert_close(kt.ppt_test(state, [3, 4], [4], **TIGHT).margin.value, p2**2 - p3, 1e-5)
    sectors = kt.charge_moments(state, 2, [3, 4], **TIGHT)
    truth = np.bincount([0, 1, 1, 2], (matrix([3, 4]) @ matrix([3, 4])).diagonal().real)
    assert [sectors[q].value for q in range(3)] == pytest.approx(truth, abs=1e-7)


def test_a_state_on_another_graph():
    rng = np.random.default_rng(0)
    state, matrix = with_matrices(random_network(cubic_graph(12, rng), rng, 0, 2, 1, True))
    ref.assert_close(
        kt.renyi_entropy(state, 1, [2, 9], **TIGHT).value, entropy(matrix([2, 9])), 1e-7
    )


def test_large_regions_go_by_replicas(monkeypatch):
    monkeypatch.setattr("kron_trace._entanglement.networks._LARGEST_REGION", 4)
    monkeypatch.setattr("kron_trace._entanglement.networks._SMALL_REGION", 4)
    (state, matrix), sites = with_matrices(qtn.PEPS.rand(3, 3, 2, seed=2)), [0, 1, 3, 8]
    ref.assert_close(
        kt.renyi_entropy(state, 2, sites, **TIGHT).value, entropy(matrix(sites), 2), 1e-7
    )
    thin, matrix = with_matrices(qtn.PEPS.rand(2, 2, 2, seed=1, dtype="complex128"))
    moment = kt.moment(thin, 3, [0, 1, 2], [1], **TIGHT)
    ref.assert_close(moment.value, ref.power_trace(matrix([0, 1, 2], [1]), 3), 1e-7)


def test_mutual_information_and_spectrum(peps):
    state, matrix = peps
    truth = entropy(matrix([0])) + entropy(matrix([4, 5])) - entropy(matrix([0, 4, 5]))
    ref.assert_close(kt.mutual_information(state, [0], [4, 5], **TIGHT).value, truth, 1e-6)
    values = np.linalg.eigvalsh(matrix([3, 4, 7]))[::-1]
    spectrum = kt.entanglement_spectrum(state, [3, 4, 7], **TIGHT)
    assert spectrum.converged
    assert spectrum.missing < 1e-7
    assert (spectrum.values <= values).all()
    assert (values <= spectrum.values + spectrum.missing).all()


def test_a_product_of_pepos_as_a_density_operator():
    tn = qtn.PEPO.rand(3, 2, 2, seed=0, dtype="complex128")
    A = kt.as_operator(tn)
    matrix = ref.traced(A.to_dense() @ A.to_dense().conj().T, [2] * 6, [1, 4])
    estimate = kt.renyi_entropy(A @ A.H, 1, [1, 4], **TIGHT)
    ref.assert_close(estimate.value, entropy(matrix / matrix.trace()), 1e-7)


def test_what_is_no_state_is_refused():
    with pytest.raises(ValueError, match="must be Hermitian"):
        kt.moment(qtn.PEPO.rand(4, 4, 2, seed=0), 2, [5, 6], **TIGHT)
    state = qtn.PEPS.rand(4, 4, 2, seed=0)
    state[1, 1].modify(apply=np.zeros_like)
    with pytest.raises(ValueError, match="zero norm"):
        kt.moment(state, 2, [5], **TIGHT)
    signs = kt.KronProduct([np.diag([3, -1]), *[np.eye(2)] * 19])
    with pytest.raises(ValueError, match="negative eigenvalue"):
        kt.renyi_entropy(
            signs @ kt.as_operator(ising(lattice(4, 5), lambda _: 0.3)), 1, [0], **TIGHT
        )


def test_a_deferred_norm_serves_exact_work_and_travels(peps):
    state, matrix = peps
    ref.assert_close(kt.moment(state, 2, [0, 4]).value, ref.power_trace(matrix([0, 4]), 2))
    norm = pickle.loads(pickle.dumps(region_of(as_engine(state), [0])[1]))
    ref.assert_close(norm.value(), state.norm() ** 2)


def test_auto_reaches_the_centre_of_a_wide_peps():
    estimate = kt.moment(qtn.PEPS.rand(10, 10, 2, seed=1), 2, CENTRE, rtol=0.01, seed=0)
    assert (estimate.method, estimate.converged) == ("compress", True)
    assert ref.covers(estimate, 0.13067)  # by quimb's contract_boundary at bond 32

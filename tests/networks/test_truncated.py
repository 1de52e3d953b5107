"""Traces of networks by compression, against dense matrices, closed forms and quimb."""

import math

import numpy as np
import pytest
import quimb.tensor as qtn

import kron_trace as kt
from benchmarks.networks import cubic_graph, ising, lattice, random_network
from kron_trace._networks.ordering import Shape
from kron_trace._operators.coerce import as_engine
from kron_trace._support.planning import planned
from tests import reference as ref

COMPLEX = {"dtype": "complex128"}


def dense(tn):
    rows, columns = ([name(site) for site in tn.sites] for name in (tn.upper_ind, tn.lower_ind))
    return tn.to_dense(rows, columns, optimize="greedy") * 1.0


def exactly(tn):
    """The trace by quimb's own contraction."""
    closed = tn.reindex({tn.lower_ind(site): tn.upper_ind(site) for site in tn.sites})
    return closed.contract(output_inds=(), optimize="greedy")


def compressed(operator, **options):
    return kt.trace(operator, method="compress", seed=0, **{"rtol": 1e-9} | options)


def with_hyperedge():
    """Three sites share one bond, and a fourth has none."""
    rng = np.random.default_rng(0)
    tensors = [qtn.Tensor(ref.normal(rng, 3, d, d), ("h", f"k{d}", f"b{d}")) for d in (2, 3, 4)]
    tensors.append(qtn.Tensor(ref.normal(rng, 5, 5), ("k5", "b5"), "last"))
    names = {"site_tag_id": "I{}", "upper_ind_id": "k{}", "lower_ind_id": "b{}"}
    return qtn.TensorNetwork(tensors).view_as(
        qtn.TensorNetworkGenOperator, sites=(2, 3, 4, 5), **names
    )


def on_edges(edges):
    return random_network(edges, np.random.default_rng(1), 0.3, is_complex=True)


NETWORKS = {
    "open": lambda: qtn.PEPO.rand(4, 5, 2, seed=0, **COMPLEX),
    "real": lambda: qtn.PEPO.rand(5, 3, 3, phys_dim=3, seed=0),
    "one row": lambda: qtn.PEPO.rand(1, 4, 3, seed=0),
    "torus": lambda: qtn.PEPO.rand(3, 4, 2, cyclic=True, seed=0, **COMPLEX),
    "cube": lambda: on_edges(lattice(3, 3, 2)),
    "graph": lambda: on_edges(cubic_graph(16, np.random.default_rng(0))),
    "apart": lambda: on_edges([(0, 1), (1, 2), (2, 0), (3, 4)]),
    "no bonds": lambda: random_network([(0, 1), (1, 2)], np.random.default_rng(0), 0, bond=1),
    "one site": lambda: with_hyperedge().select("last").view_like(with_hyperedge(), sites=(5,)),
    "hexagons": lambda: on_edges(qtn.edges_2d_hexagonal(3, 3)),
    "hyperedge": with_hyperedge,
}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_large_enough_bond_gives_the_trace(name):
    tn = NETWORKS[name]()
    estimate = compressed(tn)
    assert estimate.converged
    assert estimate.error_source == "truncation"
    ref.assert_close(estimate.value, exactly(tn), 1e-9)


def test_sums_products_and_transposes():
    rng = np.random.default_rng(0)
    first, second = (qtn.PEPO.rand(2, 3, 2, seed=seed, **COMPLEX) for seed in (1, 2))
    cores, factors = ref.chain(rng, [2] * 6, 4, legs=2), [ref.normal(rng, 2, 2) for _ in range(6)]
    A, B, M, K = (
        kt.as_operator(first),
        kt.as_operator(second),
        kt.MPO(cores),
        kt.KronProduct(factors),
    )
    a, b, m, k = dense(first), dense(second), ref.dense_mpo(cores), ref.kron(factors)
    flipped = ref.transposed(a, [2] * 6, [1, 5])
    for operator, matrix in (
        (K @ A @ B.H, k @ a @ b.conj().T),
        (A**3, a @ a @ a),
        ((A + 2j * K) @ (M - B), (a + 2j * k) @ (m - b)),
        (kt.partial_transpose(A, [1, 5]) @ B - M, flipped @ b - m),
        (
            kt.partial_trace(A, [0, 4]) ** 2,
            np.linalg.matrix_power(ref.traced(a, [2] * 6, [0, 4]), 2),
        ),
    ):
        ref.assert_close(compressed(operator).value, np.trace(matrix), 1e-8)


def test_layers_that_are_too_thick_to_fuse_are_taken_in_turn(monkeypatch):
    monkeypatch.setattr("kron_trace._networks.graph._LARGEST_FUSED", 2**5)
    tn = qtn.PEPO.rand(2, 3, 2, seed=3, **COMPLEX)
    matrix = dense(tn)
    ref.assert_close(
        compressed(kt.as_operator(tn) ** 3).value, np.trace(matrix @ matrix @ matrix), 1e-8
    )


def test_a_wide_product_has_exact_traces_and_partial_traces():
    edges = lattice(4, 5)
    A, B = (kt.as_operator(ising(edges, lambda _, j=j: j, 0.1)) for j in (0.2, 0.3))
    both = ising(edges, lambda _: 0.5, 0.2)
    estimate = kt.trace(A @ B)
    assert estimate.method == "exact"
    ref.assert_close(estimate.value, exactly(both))
    pair = [(0, 0), (2, 3)]
    ref.assert_close(*(kt.partial_trace(x, pair).to_dense() for x in (A @ B, both)))


def test_auto_compresses_a_lattice_and_agrees_with_quimb():
    estimate = kt.trace(ising(lattice(20, 20), lambda _: 0.4), rtol=1e-4, seed=0)
    closed = qtn.TN2D_classical_ising_partition_function(20, 20, 0.4)
    digits, power = closed.contract_boundary(6, cutoff=0.0, strip_exponent=True)
    assert (estimate.method, estimate.converged) == ("compress", True)
    assert abs(estimate.log_abs - math.log(digits) - power * math.log(10)) < 1e-4


def test_a_hopeless_lattice_is_not_searched():
    shape = Shape(*qtn.TN2D_rand(30, 30, 2).get_inputs_output_size_dict())
    assert planned(lambda: shape.plan(2**27), 0.01) is None
    assert planned(lambda: shape.plan(2**27), 0.5).entries == 2**31


def test_sweeps_beat_a_greedy_order_on_a_strip():
    tn = qtn.PEPO.rand(7, 12, 2, seed=0, **COMPLEX)
    ref.assert_close(kt.trace(tn, method="exact").value, exactly(tn))


@pytest.mark.parametrize("edges", [lattice(8, 8), lattice(3, 3, 3)])
def test_scale_and_a_lopsided_gauge_change_nothing(edges):
    tn, rng = ising(edges, lambda _: 0.3), np.random.default_rng(0)
    truth = math.log(exactly(tn)) + 700 * math.log(10)
    tn.exponent = 700
    for count, (a, b) in enumerate(edges):
        gauge = np.diag([1e-9, 1e9]) if count % 2 else np.diag([1, 30]) @ rng.normal(size=(2, 2))
        tn.insert_gauge(gauge, tn.site_tag(a), tn.site_tag(b))
    estimate = compressed(tn, rtol=1e-5)
    assert estimate.converged
    assert abs(estimate.log_abs - truth) < 1e-5


@pytest.mark.parametrize("edges", [lattice(3, 3), lattice(2, 2, 2)])
def test_a_traceless_network(edges):
    A = kt.as_operator(ising(edges, lambda _: 0.3))
    flip = kt.KronProduct([ref.PAULI["X"], *[np.eye(2)] * (len(A.dims) - 1)])
    assert compressed(A @ flip, atol=1e-9).value == 0


def test_a_starved_bond_is_flagged_where_signs_cancel():
    tn = qtn.PEPO.rand(10, 10, 3, seed=0)
    with pytest.warns(kt.UnreliableWarning):
        assert not compressed(tn, max_bond=8).reliable


@ref.quiet
def test_a_climb_that_leads_nowhere_ends_early(monkeypatch):
    monkeypatch.setattr("kron_trace._estimators.networks.NetworkLadder.patience", 0.01)
    estimate = compressed(qtn.PEPO.rand(10, 10, 3, seed=0), rtol=1e-12)
    assert not estimate.converged
    assert "out of reach" in estimate.notes[-1]


def test_the_memory_limit_stops_the_climb(monkeypatch):
    operator = as_engine(qtn.PEPO.rand(10, 10, 3, seed=0, loc=0.5))
    monkeypatch.setenv("KRON_TRACE_MEMORY_GB", "0.002")
    estimate = compressed(operator, rtol=1e-14)
    assert not estimate.converged
    assert "would not fit in memory" in estimate.notes[-1]

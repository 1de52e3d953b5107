"""The logarithmic negativity: exact, from the heaviest states, and from the nearest sites."""

import math
import tracemalloc

import numpy as np
import pytest
import quimb.tensor as qtn
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import kron_trace as kt
from benchmarks import negativity
from kron_trace._chains import algebra
from kron_trace._chains.staircase import Staircase
from kron_trace._chains.three_sides import REST, A, B, ThreeSides
from kron_trace._chains.two_sides import TwoSides
from kron_trace._vectors.cores import Cores
from tests import reference as ref
from tests.entanglement import dense

DIMS = (2, 3, 2, 2, 3, 2, 2)
CORES = dense.decaying(np.random.default_rng(0), DIMS, 4, 0.6)
ROOT = dense.decaying(np.random.default_rng(1), DIMS, 2, 0.9, legs=2)
PURE, MIXED = dense.density(CORES), ref.dense_mpo(ROOT) @ ref.dense_mpo(ROOT).conj().T
STATES = {
    "MPS": (kt.MPS(CORES), PURE),
    "vector": (ref.dense_state(CORES), PURE),
    "matrix": (MIXED, MIXED),
    "purification": (dense.purification(ROOT), MIXED),
    "MPO": (dense.squared(ROOT) * 1e200 * 1e200, MIXED),
    "product": (kt.MPO(ROOT) @ kt.MPO(ROOT).H, MIXED),
}
PAIRS = [
    ([1, 2], [3, 4]),
    ([5, 6], [0, 1, 3]),
    ([1, 4], [2, 3]),
    ([0, 2, 4], [1, 3, 6]),
    ([0, 3, 4], [1, 2, 5, 6]),
]
BELL = [np.eye(2)[None], np.eye(2)[..., None]]


def trace_norm(block):
    values = np.linalg.eigvalsh(block.matrix)
    return 1 - 2 * values[values < 0].sum()


@pytest.mark.parametrize("form", STATES)
@pytest.mark.parametrize("method", ["auto", "compress"])
def test_against_dense_results(form, method):
    state, matrix = STATES[form]
    for a, b in PAIRS:
        found = kt.log_negativity(state, a, b, 2, method=method, dims=DIMS, atol=1e-6)
        truth = dense.log_negativity(matrix, DIMS, a, b) / math.log(2)
        assert (found.converged, found.reliable) == (True, True)
        assert method == "compress" or found.error_source == found.method == "exact"
        assert found.value == pytest.approx(truth, abs=1e-6)
        assert dense.covers(found, truth)


def test_a_network_by_the_names_of_its_sites():
    peps = qtn.PEPS.rand(2, 3, 2, seed=0, dtype=complex)
    vector = peps.to_dense().ravel()
    truth = dense.log_negativity(np.outer(vector, vector.conj()), [2] * 6, [0, 3], [1, 5])
    for method in ("exact", "compress"):
        found = kt.log_negativity(peps, [(0, 0), (1, 0)], [(0, 1), (1, 2)], method=method)
        assert found.value == pytest.approx(truth, abs=1e-9)


def test_a_pure_state_needs_only_its_schmidt_values():
    found = kt.log_negativity(kt.MPS(BELL * 100), range(0, 200, 2), range(1, 200, 2), base=2)
    assert (found.value, found.method) == (pytest.approx(100), "exact")


@pytest.mark.parametrize("share", [0, 0.2, 1 / 3, 0.5, 1])
def test_werner_states(share):
    singlet = np.array([0, 1, -1, 0]) / 2**0.5
    rho = share * np.outer(singlet, singlet) + (1 - share) * np.eye(4) / 4
    found = kt.log_negativity(rho, [0], [1], dims=[2, 2], rtol=1e-6)
    assert found.value == pytest.approx(math.log(max((1 + 3 * share) / 2, 1)), abs=1e-14)
    assert found.converged


@pytest.mark.parametrize("method", ["auto", "compress"])
@pytest.mark.parametrize("tolerance", [{}, {"rtol": 1e-3}])
def test_no_negativity_is_a_converged_zero(method, tolerance):
    middle = np.einsum("ab,bc->abc", np.eye(2), np.eye(2))
    ghz = kt.MPS([BELL[0], *[middle] * 58, BELL[1]])
    for a, b in [(range(1, 30), range(30, 60)), (range(0, 60, 3), range(1, 60, 3))]:
        found = kt.log_negativity(ghz, a, b, method=method, **tolerance)
        assert (found.converged, found.reliable, found.interval[0]) == (True, True, 0)
        assert found.interval[1] < 1e-6


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    sites=st.lists(st.tuples(st.integers(1, 3), st.integers(0, 2)), max_size=4).flatmap(
        lambda sites: st.permutations([*sites, (2, A), (3, B), (2, REST)])
    ),
    width=st.integers(1, 6),
    ratio=st.sampled_from([1, 0.3, 1e-3]),
    bond=st.integers(1, 6),
    seed=st.integers(0, 2**32),
)
def test_proven_bounds_never_miss(sites, width, ratio, bond, seed):
    dims, sides = zip(*sites)
    cores = dense.decaying(np.random.default_rng(seed), dims, width, ratio)
    a, b = ([i for i, own in enumerate(sides) if own == side] for side in (A, B))
    truth = math.exp(dense.log_negativity(dense.density(cores), dims, a, b))
    rho = dense.reduced(dense.density(cores), dims, a + b)
    mpo = algebra.from_matrix(rho * -3, tuple(dims[i] for i in sorted(a + b)))
    kept = [side for side in sides if side != REST]
    for method in (ThreeSides(Cores.of(cores), sides, 1), TwoSides(mpo, kept, 1)):
        block = method.block(bond)
        assert len(block.matrix) <= method.needs(bond)[2] <= bond**2
        assert trace_norm(block) - block.feigned - 1e-12 <= truth <= method.ceiling() + 1e-12


def test_cutting_the_rest_feigns_no_more_than_is_allowed_for():
    """This isotropic state is only just separable, so its heaviest eigenvectors alone are not."""
    entangled = np.eye(4).ravel() / 2
    weights, vectors = np.linalg.eigh(0.2 * np.outer(entangled, entangled) + 0.8 * np.eye(16) / 16)
    amplitudes = (vectors * weights**0.5).reshape(4, 4, 16).transpose(0, 2, 1)
    cores = Cores.of([np.eye(4)[None], amplitudes, np.eye(4)[..., None]])
    block = ThreeSides(cores, [A, REST, B], 1).block(3)
    assert trace_norm(block) - block.feigned <= 1 < trace_norm(block) - 0.01


@pytest.mark.parametrize("bond", [1, 2, 3])
def test_a_starved_bond_gives_a_bound_that_prints_as_one(bond):
    a, b = [0, 2, 4], [1, 3, 6]
    found = kt.log_negativity(kt.MPS(CORES), a, b, method="compress", max_bond=bond)
    assert str(found).startswith(">= ")
    assert (found.reliable, found.converged, found.value) == (True, False, found.interval[0])
    assert dense.covers(found, dense.log_negativity(PURE, DIMS, a, b))


def werner_pairs(count, share):
    """Mixed pairs on the sites (0, 1), (2, 3), ..., and the negativity of each."""
    singlet = np.array([0, 1, -1, 0]) / 2**0.5
    rho = share * np.outer(singlet, singlet) + (1 - share) * np.eye(4) / 4
    return algebra.from_matrix(rho, (2, 2)).values() * count, math.log((1 + 3 * share) / 2)


def test_a_high_entropy_is_met_by_the_nearest_sites():
    cores, each = werner_pairs(30, 0.5)
    found = kt.log_negativity(kt.MPO(cores), range(31), range(31, 60), rtol=1e-4)
    assert (found.method, found.converged) == ("compress", True)
    assert dense.covers(found, each)


def test_a_pair_beyond_the_nearest_sites_is_not_overlooked():
    cores, each = werner_pairs(30, 0.5)
    first, last = werner_pairs(1, 0.8)[0]
    carried = [np.einsum("ab,lxyr->alxybr", np.eye(4), core) for core in cores]
    nested = [first, *(x.reshape(4 * x.shape[1], 2, 2, -1) for x in carried), last]
    found = kt.log_negativity(kt.MPO(nested), range(32), range(32, 62), max_bond=16, rtol=0.01)
    assert found.value == pytest.approx(each)
    assert str(found).startswith(">= ")
    assert dense.covers(found, each + werner_pairs(1, 0.8)[1])


def test_a_lazy_product_that_is_too_wide_to_multiply_out():
    """Werner pairs again, as the square of their root, whose bonds have states to spare."""
    cores, each = werner_pairs(1, 0.5)
    root = algebra.from_matrix(scipy.linalg.sqrtm(ref.dense_mpo(cores)).real, (2, 2)).values() * 20
    rng, padded = np.random.default_rng(0), []
    gauges = [np.eye(1), *(np.linalg.qr(rng.normal(size=(24, 24)))[0] for _ in root[1:]), np.eye(1)]
    for core, left, right in zip(root, gauges, gauges[1:]):
        parts = left[:, : len(core)], core, right[:, : core.shape[3]]
        padded.append(np.einsum("al,lxyr,br->axyb", *parts, optimize=True))
    state = kt.MPO(padded) @ kt.MPO(padded)
    found = kt.log_negativity(state, range(5, 21), range(21, 36), rtol=1e-3, seed=0)
    assert any("first cut to an MPO" in note for note in found.notes)
    assert found.converged
    assert dense.covers(found, each)
    third = kt.moment(state, 3, [20, 21], [21], "compress", rtol=1e-8, seed=0)
    assert third.value == pytest.approx(3 * (3 / 8) ** 3 - (1 / 8) ** 3)


def test_the_central_charge_of_the_xx_chain():
    """Two adjacent intervals that grow with the chain gain `c / 4 × log` of its length.

    Corrections of order 1 / length are some 5% here, and the tolerance is worth as much again.
    """
    assert negativity.central_charge((16, 24), rtol=0.005) == pytest.approx(1, abs=0.1)


def test_the_staircase_keeps_heavy_pairs_and_counts_the_rest():
    first, second = 0.7 ** np.arange(30), 0.5 ** np.arange(20)
    stairs, best = Staircase(first, second, 100), np.sort(np.outer(first, second), None)
    assert len({*zip(*stairs.pairs)}) == stairs.size <= 100
    assert stairs.weights.sum() + stairs.lost == pytest.approx(best.sum())
    assert stairs.lost < 2 * best[:-100].sum()


@pytest.mark.parametrize("sides", ["raaaaabbbbbr", "aaaarrrbbbbr", "rabababababr"])
def test_a_block_holds_no_more_memory_than_it_announces(sides):
    cores = Cores.of(ref.chain(np.random.default_rng(0), [3] * 12, 16))
    method = ThreeSides(cores, ["abr".index(side) for side in sides], 2)
    tracemalloc.start()
    method.block(12)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < method.needs(12)[1]


def test_the_digits_do_not_depend_on_the_workers():
    one, two = (
        kt.log_negativity(kt.MPS(CORES), [0, 1], [3, 4, 5], method="compress", workers=n, seed=0)
        for n in (1, 2)
    )
    assert one == two


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"a": [0, 1], "b": [1, 2]}, "in both a and b"),
        ({"a": [], "b": [1]}, "a is empty"),
        ({"a": [0], "b": [1], "base": 1}, "base"),
        ({"a": [0], "b": [1], "method": "born"}, "method"),
        ({"a": [0], "b": [1], "method": "exact", "max_bond": 4}, "cuts no bond"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        kt.log_negativity(kt.MPS(CORES), **arguments)


def test_a_state_s_own_negative_eigenvalues_are_no_entanglement():
    found = kt.log_negativity(np.diag([0.5, 0.3, 0.201, -0.001]), [0], [1], dims=[2, 2])
    assert (found.interval[0], found.error_source) == (0, "truncation")
    with pytest.raises(ValueError, match="not a state"):
        kt.log_negativity(np.diag([1.0, 0.3, 0.2, -0.5]), [0], [1], dims=[2, 2])

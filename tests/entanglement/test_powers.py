"""Moments of whole order from ρ as an MPO, whole, transposed and split by charge."""

import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kron_trace as kt
from kron_trace._chains import algebra
from kron_trace._chains.region import Region
from kron_trace._chains.region_mpo import projected_state
from kron_trace._entanglement.powers import power_ladder
from kron_trace._entanglement.regions import region_of
from kron_trace._entanglement.state_mpos import product_mpo, state_mpo
from kron_trace._operators.coerce import as_engine
from kron_trace._operators.views import Traced, Transposed
from kron_trace._running.ladder import climb
from kron_trace._running.options import Options
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled
from tests import reference as ref
from tests.entanglement import dense

DIMS = (2, 3, 2, 2, 3, 2, 2)
CORES = dense.decaying(np.random.default_rng(0), DIMS, 4, 0.5)
ROOT = dense.decaying(np.random.default_rng(1), DIMS, 2, 0.5, legs=2)
MIXED = ref.dense_mpo(ROOT) @ ref.dense_mpo(ROOT).conj().T
STATES = {
    "MPS": (kt.MPS(CORES), dense.density(CORES)),
    "purification": (dense.purification(ROOT), MIXED),
    "MPO": (dense.squared(ROOT) * 1e200, MIXED),
    "product": (kt.MPO(ROOT) @ kt.MPO(ROOT).H, MIXED),
}
REGIONS = [([0, 2, 4, 6], [2, 4]), ([1, 2, 3, 5], [1]), (range(7), [0, 1, 5]), ([3, 4], [4])]


def moment(matrix, order):
    return np.trace(np.linalg.matrix_power(matrix, order)).real


def by_mpo(state, order, sites, max_bond=None, base=None, **options):
    """The ladder alone, which `method="compress"` would race against the spectrum's."""
    run = Options.checked({"seed": 0} | options)
    source = state_mpo(*region_of(as_engine(state), sites))
    return climb(power_ladder(source, order, base, run), run, max_bond, lambda found: found[0])


def sectors(matrix, sites, order, charges):
    totals = sum(np.meshgrid(*(charges[site] for site in sites), indexing="ij")).ravel()
    diagonal = np.linalg.matrix_power(dense.reduced(matrix, DIMS, sites), order).diagonal().real
    return {total: diagonal[totals == total].sum() for total in np.unique(totals)}


@pytest.mark.parametrize("form", STATES)
class TestAgainstDenseResults:
    @pytest.mark.parametrize(("region", "order"), list(zip(REGIONS, [3, 4, 2, 5])))
    def test_transposed_moments(self, form, region, order):
        state, matrix = STATES[form]
        found = kt.moment(state, order, *region, "compress", rtol=1e-8, seed=0)
        truth = moment(dense.reduced(matrix, DIMS, *region), order)
        assert (found.method, found.converged, found.reliable) == ("compress", True, True)
        assert found.value == pytest.approx(truth, rel=1e-8)
        assert dense.covers(found, truth, 1e-14 * truth)

    @pytest.mark.parametrize("order", [2, 3])
    def test_entropies(self, form, order):
        state, matrix = STATES[form]
        truth = np.log2(moment(dense.reduced(matrix, DIMS, [0, 2, 4, 5]), order)) / (1 - order)
        found = by_mpo(state, order, [0, 2, 4, 5], base=2, atol=1e-8)
        assert found.converged
        assert dense.covers(found, truth)

    @pytest.mark.parametrize("order", [1, 2, 3])
    def test_charge_sectors(self, form, order):
        state, matrix = STATES[form]
        charges = [[0.5, -0.5] if d == 2 else [2, 0, -1] for d in DIMS]
        found = kt.charge_moments(state, order, [0, 1, 3, 4], charges, "compress", rtol=1e-8)
        truth = sectors(matrix, [0, 1, 3, 4], order, charges)
        assert {q: e.value for q, e in found.items()} == pytest.approx(truth, abs=1e-9)
        assert all(dense.covers(found[q], truth[q]) for q in truth)


def test_the_ppt_test_takes_a_bond():
    state, matrix = STATES["MPS"]
    rho = dense.reduced(matrix, DIMS, [1, 2, 3, 4], [3, 4])
    margin = moment(rho, 2) ** 2 - moment(rho, 3)
    test = kt.ppt_test(state, [1, 2, 3, 4], [3, 4], "compress", max_bond=64, rtol=1e-6, seed=0)
    assert (test.p3.method, test.entangled) == ("compress", margin > 0)
    assert dense.covers(test.margin, margin)


@pytest.mark.parametrize("method", ["exact", "born"])
def test_methods_that_cut_nothing_refuse_a_bond(method):
    with pytest.raises(ValueError, match="cuts no bond"):
        kt.charge_moments(kt.MPS(CORES), 2, [0, 1], method=method, max_bond=4)
    with pytest.raises(ValueError, match="cuts no bond"):
        kt.ppt_test(kt.MPS(CORES), [0, 1], [1], method, max_bond=4)


def test_a_wide_product_is_traced_before_it_is_cut():
    product = as_engine(kt.MPO(ROOT) @ kt.MPO(ROOT).H * 3)
    rho = Traced(Transposed(Traced(product, (0, 1, 2, 4, 6)), (1, 2, 4)), (0, 1, 3, 4))
    source = product_mpo(rho, Scaled.of(3 * np.trace(MIXED).real))
    near = source.at(16, 0, np.random.default_rng(0))
    found = algebra.to_matrix(near.word[0]) * near.unit.value()
    assert found == pytest.approx(dense.reduced(MIXED, DIMS, [0, 1, 4, 6], [1, 6]), abs=1e-12)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    sites=st.lists(st.tuples(st.integers(1, 3), st.integers(-1, 1)), min_size=1, max_size=6),
    width=st.integers(1, 5),
    ratio=st.sampled_from([1, 0.3, 1e-3]),
    bond=st.integers(1, 12),
    seed=st.integers(0, 2**32),
)
def test_the_mpo_is_a_projection_whose_loss_is_bounded(sites, width, ratio, bond, seed):
    dims, labels = zip(*sites, (2, 1))
    cores = dense.decaying(np.random.default_rng(seed), dims, width, ratio)
    keep, swapped = (tuple(i for i, x in enumerate(labels) if x in y) for y in ((1, -1), (-1,)))
    region, rho = Region(Cores.of(cores), keep, swapped), dense.density(cores)
    rho = dense.reduced(rho, dims, keep, swapped)
    mpo, _, ceiling = projected_state(region.chain, region.chain_labels, bond)
    matrix = algebra.to_matrix(mpo)
    assert mpo.bond <= bond
    assert np.vdot(matrix, rho - matrix) == pytest.approx(0, abs=1e-13)
    assert np.linalg.norm(rho - matrix) ** 2 <= float(ceiling) + 1e-14


@ref.quiet
@pytest.mark.parametrize("bond", [1, 2, 4, 8])
def test_a_starved_purity_keeps_its_proven_end(bond):
    truth = moment(dense.reduced(STATES["MPS"][1], DIMS, [0, 2, 4, 6]), 2)
    purity = by_mpo(kt.MPS(CORES), 2, [0, 2, 4, 6], bond, rtol=1e-9)
    entropy = by_mpo(kt.MPS(CORES), 2, [0, 2, 4, 6], bond, math.e, rtol=1e-9)
    assert not purity.converged
    assert purity.interval[0] <= purity.value < truth
    assert entropy.interval[1] >= entropy.value > -math.log(truth)


def with_rare_branch(cores, amplitude, digit):
    """The normalised MPS, plus a little of the product state with this digit on every site."""
    wider = []
    for core in Region(Cores.of(cores), tuple(range(len(cores)))).window.cores:
        wider.append(np.pad(core, [(0, 1), (0, 0), (0, 1)]))
        wider[-1][-1, digit, -1] = 1
    wider[0], wider[-1] = wider[0][:1] + amplitude * wider[0][1:], wider[-1].sum(2, keepdims=True)
    return kt.MPS(wider)


def test_a_starved_lazy_product_allows_for_its_factors_errors():
    g = kt.MPO(kt.gibbs(kt.models.heisenberg(24, delta=0), 1.5, max_bond=40).cores)
    coarse, fine = (by_mpo(g @ g, 2, range(0, 24, 2), bond, rtol=1e-12) for bond in (24, 48))
    assert coarse.reliable
    assert fine.stderr < coarse.stderr / 10
    assert dense.covers(coarse, fine.value, 0)


def test_a_rare_branch_that_carries_the_purity_is_kept():
    cores = ref.chain(np.random.default_rng(0), [2] * 80, 8, dtype=float)
    state, sites = with_rare_branch(cores, 0.03, 0), range(0, 80, 2)
    truth = kt.renyi_entropy(state, 2, sites, method="exact").value
    assert truth < kt.renyi_entropy(kt.MPS(cores), 2, sites, method="exact").value - 2
    found = by_mpo(state, 2, sites, 24, math.e, atol=1e-6)
    assert truth <= found.value < truth + 0.02


@ref.quiet
@pytest.mark.parametrize("order", [2, 3])
def test_a_rare_sector_that_was_cut_away_is_not_reported_as_known(order):
    cores = dense.decaying(np.random.default_rng(2), [3] * 12, 4, 0.4)
    for core in cores:
        core[:, 2] = 0
    state, sites = with_rare_branch(cores, 1e-2, 2), range(0, 12, 2)
    truth = kt.charge_moments(state, order, sites, method="exact")
    assert truth[12].value == pytest.approx((1e-4 / (1 + 1e-4)) ** order, rel=1e-3)
    found = kt.charge_moments(state, order, sites, method="compress", max_bond=6, rtol=1e-9, seed=0)
    assert found[3].reliable
    assert all(dense.covers(e, truth[q].value, 1e-15) for q, e in found.items() if e.reliable)
    assert min(estimate.interval[0] for estimate in found.values()) == 0


def test_a_purity_far_below_the_smallest_float():
    pair = [np.eye(3)[None], np.eye(3)[..., None]]
    found = by_mpo(kt.MPS(pair * 700), 2, range(0, 1400, 2), rtol=1e-6)
    assert found.log_abs == pytest.approx(-700 * math.log(3), abs=1e-9)


def test_the_digits_do_not_depend_on_the_workers():
    state, region = kt.MPS(CORES), REGIONS[0]
    for order in (2, 4):
        one, two = (
            kt.moment(state, order, *region, "compress", max_bond=12, workers=n, seed=1)
            for n in (1, 2)
        )
        assert one == two


@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_run_holds_no_more_memory_than_it_announces(order):
    state = kt.MPS(ref.chain(np.random.default_rng(0), [2] * 14, 24))
    source = state_mpo(*region_of(as_engine(state), range(2, 14, 2)))
    ladder = power_ladder(source, order, None, Options(workers=1))
    tracemalloc.start()
    ladder.read(32, 0, np.random.default_rng(0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ladder.bytes(32) / 8 < peak < ladder.bytes(32)


def test_auto_compresses_every_second_site_of_the_heisenberg_chain():
    state = kt.load(ref.real_input("heisenberg_64_mps.npz"))
    found = kt.renyi_entropy(state, 2, range(0, 64, 2), atol=0.05, seed=0)
    assert (found.method, found.converged) == ("compress", True)
    assert dense.covers(found, 15.980237122)

"""Spectra by one-sided cuts, and the entropies that they bound."""

import math
import tracemalloc

import numpy as np
import pytest
import quimb.tensor as qtn
from hypothesis import given, settings
from hypothesis import strategies as st

import kron_trace as kt
from benchmarks import free_fermions
from kron_trace._chains.one_sided import Floors
from kron_trace._chains.region import Region
from kron_trace._entanglement.floors import EntropyLadder, entropy_range
from kron_trace._running.options import Options
from kron_trace._vectors.cores import Cores
from tests import reference as ref

DIMS = (2, 3, 2, 2, 3, 2, 2, 2, 3, 2)
CORES = ref.chain(np.random.default_rng(0), DIMS, 5)
STATE, VECTOR = kt.MPS(CORES), ref.dense_state(CORES)
REGIONS = [[3, 4, 5, 6], [0, 1, 2], [9], [1, 2, 6, 7], [0, 2, 4, 6, 8], [0, 1, 4, 5, 9], range(10)]
ORDERS = [0.1, 0.5, 1 - 1e-9, 1, 1.5, 2, 3, 40.5, math.inf]


def schmidt_weights(vector, dims, sites):
    matrix = np.moveaxis(vector.reshape(dims), sorted(sites), range(len(sites)))
    values = np.linalg.svd(matrix.reshape(math.prod(dims[s] for s in sites), -1), compute_uv=False)
    return values[values > 1e-14 * values[0]] ** 2 / (values @ values)


def entropy(weights, order):
    logs = np.log(weights)
    if order == math.inf:
        return -logs.max()
    if abs(order - 1) < 1e-6:  # the first two terms of its series
        return -weights @ logs - (order - 1) / 2 * (weights @ logs**2 - (weights @ logs) ** 2)
    return np.log(np.sum(weights**order)) / (1 - order)


def nearly_covers(estimate, truth):
    """But for the rounding of the dense reference."""
    slack = 1e-14 * (1 + abs(truth))
    return estimate.interval[0] - slack <= truth <= estimate.interval[1] + slack


def is_proven(estimate):
    return any("proven" in note for note in estimate.notes)


@pytest.mark.parametrize("sites", REGIONS)
class TestAgainstDenseResults:
    @pytest.mark.parametrize("method", ["auto", "exact", "compress"])
    def test_the_whole_spectrum(self, sites, method):
        found = kt.entanglement_spectrum(STATE, sites, method, atol=1e-10)
        assert (found.converged, found.method) == (True, method.replace("auto", "exact"))
        assert found.values == pytest.approx(schmidt_weights(VECTOR, DIMS, sites), abs=1e-11)
        assert found.missing < 1e-10

    def test_every_order(self, sites):
        weights = schmidt_weights(VECTOR, DIMS, sites)
        for order in ORDERS:
            found = kt.renyi_entropy(STATE, order, sites, 2, method="compress", atol=1e-6)
            assert (found.converged, found.error_source) == (True, "truncation")
            assert nearly_covers(found, entropy(weights, order) / math.log(2))
        found = kt.moment(STATE, 2.5, sites, method="compress", rtol=1e-8)
        assert found.value == pytest.approx(np.sum(weights**2.5), rel=1e-8)


@st.composite
def starved(draw):
    """A chain with falling or flat Schmidt values, in a skewed gauge, a region, and a low bond."""
    dims = draw(st.lists(st.sampled_from([1, 2, 2, 2, 3, 7]), min_size=2, max_size=9))
    dims = dims[: np.searchsorted(np.cumprod(dims), 1500)]
    rng, bond = np.random.default_rng(draw(st.integers(0, 2**30))), draw(st.integers(1, 7))
    cores = ref.chain(rng, dims, bond, dtype=draw(st.sampled_from([float, complex])))
    fall, skew = draw(st.sampled_from([1, 0.3, 0.01])), draw(st.sampled_from([1.0, 1e3]))
    cores = [core * fall ** np.arange(core.shape[2]) for core in cores]
    cores = [
        core * skew ** np.subtract.outer(range(len(core)), range(core.shape[2]))[:, None]
        for core in cores
    ]
    sites = draw(st.sets(st.integers(0, len(dims) - 1), min_size=1))
    return cores, dims, sorted(sites), draw(st.integers(1, 8))


@ref.quiet
@settings(max_examples=80)
@given(starved(), st.sampled_from(ORDERS) | st.floats(0.5, 6).map(lambda x: round(x, 1)))
def test_a_proven_interval_never_misses(case, order):
    cores, dims, sites, bond = case
    weights, state = schmidt_weights(ref.dense_state(cores), dims, sites), kt.MPS(cores)
    found = kt.entanglement_spectrum(state, sites, "compress", max_bond=bond, atol=1e-12)
    assert found.values.sum() + found.missing == pytest.approx(1, abs=1e-14)
    gaps = np.r_[weights, np.zeros(len(found.values))][: len(found.values)] - found.values
    assert ((gaps >= 0) & (gaps <= found.missing + 1e-15)).all()
    estimate = kt.renyi_entropy(state, order, sites, method="compress", max_bond=bond, atol=1e-9)
    assert is_proven(estimate) or order >= 2
    assert nearly_covers(estimate, entropy(weights, order)) or not is_proven(estimate)


@pytest.mark.parametrize("order", ORDERS)
def test_both_ends_are_the_entropies_of_possible_spectra(order):
    floors = Floors(np.array([0.5, 0.25, 0.04, 0.01]), True)
    ends = entropy_range(floors, math.log(7), order)
    spectra = np.array([0.7, 0.25, 0.04, 0.01]), np.array([0.5, 0.25, *[0.05] * 5])
    assert ends == pytest.approx([entropy(weights, order) for weights in spectra], rel=1e-12)


@pytest.mark.parametrize(("missing", "proof_only"), [(0.005, False), (0.1, True)])
def test_the_change_between_bonds_counts_only_if_no_eigenvalue_can_hide(missing, proof_only):
    """Beside 100 equal values, one of 0.1 would double the purity, and one of 0.005 add 0.25%."""
    region = Region(Cores.of(ref.chain(np.random.default_rng(0), [9] * 9, 9)), (1, 3, 5, 7))
    ladder = EntropyLadder(region, 2, None, Options(rtol=0.01))
    ladder.reading(Floors(np.full(100, (1 - missing) / 100), True))
    assert ladder.proof_only == proof_only


def test_a_starved_bond_loses_weight_and_says_so():
    found = kt.entanglement_spectrum(STATE, [1, 2, 6, 7], "compress", max_bond=3)
    assert 0.01 < found.missing < 1
    assert not found.converged
    assert "Raise max_bond" in found.notes[-1]
    assert f"{found.values[0]:.6g}" in str(found)


@pytest.mark.parametrize(("order", "moment_sign"), [(0.5, ">="), (3, "<=")])
def test_an_extensive_entropy_prints_as_a_bound(order, moment_sign):
    """Its rank is beyond the range of a float."""
    pairs = kt.MPS([np.eye(32)[None], np.eye(32)[..., None]] * 220)
    options = {"sites": range(0, 440, 2), "method": "compress", "max_bond": 1}
    found = kt.renyi_entropy(pairs, order, base=2, **options)
    assert (found.reliable, found.converged) == (True, False)
    assert str(found).startswith(">= ")
    assert found.value == found.interval[0] < 1100 <= found.interval[1] < 1100.001
    assert str(kt.moment(pairs, order, **options)).startswith(moment_sign)


@pytest.mark.parametrize("order", [0.5, 1, 2.5, math.inf])
def test_order_two_bounds_what_has_no_spectrum_in_reach(order):
    """Forty mixed pairs of sites as a density MPO, whose entropies add up."""
    factor = ref.normal(np.random.default_rng(0), 4, 4)
    weights = np.linalg.svd(factor, compute_uv=False) ** 2 / np.linalg.norm(factor) ** 2
    pair = (factor @ factor.conj().T).reshape(2, 2, 2, 2).transpose(0, 2, 1, 3)
    state = kt.MPO([pair.reshape(1, 2, 2, 4), np.eye(4).reshape(4, 2, 2, 1)] * 40)
    found = kt.renyi_entropy(state, order, range(80), seed=0)
    share = 1 if order < 2 else 1 / (2 - 2 / order)
    assert (str(found)[:2], found.converged) == (">=", False)
    assert found.value == pytest.approx(40 * entropy(weights, 2) * share, rel=0.02)
    assert ref.covers(found, 40 * entropy(weights, order))
    with pytest.raises(MemoryError):
        kt.renyi_entropy(state, order, range(80), method="exact")


def test_the_xx_chain_against_free_fermions():
    state, interval = kt.MPS(free_fermions.xx_ground_state(32, 48)), range(9, 22)
    for order in (0.5, 1, 2, math.inf):
        found = kt.renyi_entropy(state, order, interval, method="compress", rtol=0.003)
        assert found.converged
        # The MPS lacks a weight of 1e-7, which order 1/2 feels by its root.
        slack = 3e-3 if order < 1 else 1e-5
        truth = free_fermions.interval_entropy(32, interval, order)
        assert found.interval[0] - slack < truth < found.interval[1] + slack


@pytest.mark.parametrize("form", ["vector", "purification", "mpo", "matrix"])
@pytest.mark.parametrize("method", ["auto", "compress"])
def test_every_form_of_a_state(form, method):
    dims, cores = DIMS[:6], ref.chain(np.random.default_rng(1), DIMS[:7], 3)
    mixed = kt.partial_trace(kt.MPS(cores), over=[6])
    state = {
        "vector": ref.dense_state(cores),
        "purification": mixed,
        "mpo": kt.MPO(mixed),
        "matrix": mixed.to_dense(),
    }[form]
    options = {"method": method, "dims": DIMS[:7] if form == "vector" else dims, "atol": 1e-8}
    a, b, ab = (
        schmidt_weights(ref.dense_state(cores), DIMS[:7], x) for x in ([1], [3, 5], [1, 3, 5])
    )
    assert kt.entanglement_spectrum(state, [1, 3, 5], **options).values == pytest.approx(
        ab, abs=1e-8
    )
    found = kt.mutual_information(state, [1], [5, 3], **options)
    assert found.value == pytest.approx(entropy(a, 1) + entropy(b, 1) - entropy(ab, 1), abs=1e-8)


@pytest.mark.parametrize("bond", [8, 16])
def test_a_gibbs_state_passes_its_truncation_on(bond):
    hamiltonian, dims = kt.models.heisenberg(8), [2] * 8
    energies, basis = np.linalg.eigh(hamiltonian.to_dense())
    rho = (basis * np.exp(-0.5 * energies)) @ basis.conj().T / np.exp(-0.5 * energies).sum()
    a, b, ab = (np.linalg.eigvalsh(ref.traced(rho, dims, x)) for x in ([2, 3], [4], [2, 3, 4]))
    state = kt.gibbs(hamiltonian, 0.5, max_bond=bond)
    found = kt.entanglement_spectrum(state, [2, 3, 4])
    assert 1e-9 < abs(found.values - ab[::-1]).max() <= found.missing < 10 * state.truncation_error
    assert not kt.entanglement_spectrum(state, [2, 3, 4], atol=1e-9).converged
    shared = entropy(a, 1) + entropy(b, 1) - entropy(ab, 1)
    assert ref.covers(kt.mutual_information(state, [2, 3], [4]), shared)


def test_a_bound_stays_one_when_a_truncation_widens_it():
    found = kt.renyi_entropy(kt.gibbs(kt.models.ising(20), 0.5), 1, range(18), seed=0)
    assert "truncation_error" in found.notes[-1]
    assert (str(found)[:2], found.value) == (">=", found.interval[0])


def test_a_network_by_the_names_of_its_sites():
    peps = qtn.PEPS.rand(3, 3, 2, dtype="complex128", seed=1)
    vector = np.asarray(peps.to_dense()).ravel()
    a, b, ab = (schmidt_weights(vector, [2] * 9, x) for x in ([1], [5, 8], [1, 5, 8]))
    assert kt.entanglement_spectrum(peps, [(0, 1), 5, 8]).values == pytest.approx(ab)
    found = kt.mutual_information(peps, [(0, 1)], [(1, 2), (2, 2)])
    assert found.value == pytest.approx(entropy(a, 1) + entropy(b, 1) - entropy(ab, 1))


def test_the_digits_do_not_depend_on_the_workers():
    one, two = (
        kt.entanglement_spectrum(STATE, [1, 2, 6, 7], "compress", max_bond=6, workers=workers)
        for workers in (1, 2)
    )
    assert np.array_equal(one.values, two.values)


def test_it_keeps_to_the_memory_limit(monkeypatch):
    state = kt.MPS(ref.chain(np.random.default_rng(0), [2] * 40, 12))
    monkeypatch.setenv("KRON_TRACE_MEMORY_GB", "0.02")
    tracemalloc.start()
    found = kt.entanglement_spectrum(state, [*range(8, 16), *range(24, 32)], "compress")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "would not fit in memory" in found.notes[-1]
    assert peak < 2e7


def test_a_low_memory_limit_lowers_the_first_bond(monkeypatch):
    state = kt.MPS(ref.chain(np.random.default_rng(0), [2] * 40, 32, dtype=float))
    monkeypatch.setenv("KRON_TRACE_MEMORY_GB", "0.004")
    found = kt.renyi_entropy(state, 1, range(10, 30), method="compress")
    assert "would not fit in memory" in found.notes[-1]


class TestMutualInformation:
    def expected(self, a, b, order):
        parts = [entropy(schmidt_weights(VECTOR, DIMS, x), order) for x in (a, b, [*a, *b])]
        return parts[0] + parts[1] - parts[2]

    @pytest.mark.parametrize("order", [0.5, 1, 2, math.inf])
    @pytest.mark.parametrize(("a", "b"), [([0, 4], [2, 7, 8]), (range(4), range(4, 10))])
    def test_small_cases_are_exact(self, a, b, order):
        found = kt.mutual_information(STATE, a, b, order, 2)
        assert (found.error_source, found.converged) == ("exact", True)
        assert found.value == pytest.approx(self.expected(a, b, order) / math.log(2), abs=1e-11)

    @pytest.mark.parametrize(("method", "order"), [("compress", 1), ("compress", 0.5), ("born", 2)])
    def test_the_tolerance_applies_to_the_difference(self, method, order):
        a, b = [1, 2, 3], [5, 6]
        found = kt.mutual_information(STATE, a, b, order, method=method, rtol=0.2, seed=0)
        assert found.converged
        assert max(abs(end - found.value) for end in found.interval) <= 0.2 * found.value
        assert nearly_covers(found, self.expected(a, b, order))

    def test_a_starved_bond_gives_a_bound(self):
        found = kt.mutual_information(STATE, [1, 2, 3], [5, 6], method="compress", max_bond=2)
        assert not found.converged
        assert str(found)[:2] in (">=", "<=")
        assert ref.covers(found, self.expected([1, 2, 3], [5, 6], 1))

    @pytest.mark.parametrize("method", ["auto", "compress"])
    def test_independent_regions_have_none_within_rounding(self, method):
        rng = np.random.default_rng(0)
        state = kt.MPS([*ref.chain(rng, [2] * 4, 3), *ref.chain(rng, [3] * 4, 3)])
        found = kt.mutual_information(state, [0, 2], [5, 6], method=method)
        assert found.converged
        assert found.interval[0] == 0 <= found.value <= found.interval[1] < 1e-10

    def test_a_budget_is_shared_and_resumed(self, tmp_path):
        options = {"method": "born", "queries": 6000, "checkpoint": tmp_path / "run"}
        first, again = (kt.mutual_information(STATE, [1], [2, 3], 2, **options) for _ in range(2))
        assert first.queries == 6000
        ref.assert_consistent(first, self.expected([1], [2, 3], 2))
        assert again == first


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kt.mutual_information(STATE, [1, 2], [2, 3]), "Site 2 is in both"),
        (lambda: kt.mutual_information(STATE, [1], []), "b is empty"),
        (lambda: kt.mutual_information(STATE, [1], [2], method="born"), "whole order"),
        (lambda: kt.entanglement_spectrum(STATE, [1], "born"), "method"),
        (lambda: kt.entanglement_spectrum(STATE, [1], max_bond=0), "max_bond"),
        (lambda: kt.moment(STATE, 2, [1], method="born", max_bond=4), "cuts no bond"),
        (lambda: kt.moment(STATE, 2, [1], method="exact", max_bond=4), "cuts no bond"),
        (lambda: kt.moment(STATE, 2, [1], method="compress", probes="dense"), "draws no probes"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()

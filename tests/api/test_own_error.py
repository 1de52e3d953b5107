"""A Gibbs MPO's truncation reaches every estimate that is made from it."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.special

import kron_trace as kt
from tests import reference as ref

SITES, BETA = 8, 1.5
DIMS = (2,) * SITES
FIELDS = kt.PauliSum({"IIYIIIII": 0.4, "IIIIIZII": -0.3, "IXIYIIII": 0.2})
H = kt.models.heisenberg(SITES, delta=0.6) + FIELDS
RHO = kt.as_operator(scipy.linalg.expm(-BETA * H.to_dense()), DIMS)
NEAR, FAR = kt.PauliSum({"IIIZZIII": 1}), kt.PauliSum({"XIIIIIIX": 1})
UP = kt.KronProduct([np.diag([1, 0])] * SITES)


@pytest.fixture(scope="module")
def gibbs():
    return kt.gibbs(H, BETA, max_bond=10)


OPERATORS = {
    "itself": lambda g: g,
    "an observable": lambda g: NEAR @ g,
    "a distant correlation": lambda g: g @ FAR,
    "a dense factor": lambda g: FAR.to_dense() @ g,
    "a projector": lambda g: UP @ g,
    "a sum": lambda g: H - 2j * g + g / 3,
    "a difference": lambda g: g - RHO,
    "a power": lambda g: g**3,
    "an adjoint": lambda g: (NEAR @ g).H @ g,
    "an MPO": lambda g: kt.MPO(g) if hasattr(g, "cores") else g,
    "a copy": lambda g: kt.as_operator(pickle.loads(pickle.dumps(g)), psd=True),
    "a partial trace": lambda g: kt.partial_trace(g, [1, 2, 5]) ** 2,
    "no site left": lambda g: kt.partial_trace(g, []),
    "a transpose": lambda g: kt.partial_transpose(g, [0, 3]) @ g,
    "a function": lambda g: kt.matrix_function(kt.partial_trace(g, [2, 3, 4]), np.log),
}
QUANTITIES = {
    "a moment": lambda g: [kt.moment(g, 3, [1, 2, 5], [2])],
    "entropies": lambda g: [kt.renyi_entropy(g, n, iter([2, 3, 4])) for n in (0.5, 1, 2)],
    "mutual information": lambda g: [kt.mutual_information(g, [1, 2], [4])],
    "sectors": lambda g: list(kt.charge_moments(g, 2, [2, 3, 4]).values()),
    "ppt": lambda g: [vars(kt.ppt_test(g, [3, 4], [3]))[name] for name in ("p2", "p3", "margin")],
    "thermal": lambda g: list(kt.thermal(kt.partial_trace(g, [3, 4]), 0.01).log_z),
}


def half_width(estimate):
    return (estimate.interval[1] - estimate.interval[0]).real / 2


def assert_held(estimate, truth):
    assert estimate.reliable
    assert abs(estimate.value - truth) <= half_width(estimate)
    assert any("truncation_error" in note for note in estimate.notes)


@pytest.mark.parametrize("name", OPERATORS)
def test_exact_traces_hold_it(name, gibbs):
    estimate, truth = (kt.trace(OPERATORS[name](g)) for g in (gibbs, RHO))
    assert (estimate.method, estimate.error_source) == ("exact", "truncation")
    assert_held(estimate, truth.value)
    assert half_width(estimate) < 30 * gibbs.truncation_error * max(abs(truth.value), RHO.size * 5)


@pytest.mark.parametrize("name", QUANTITIES)
def test_other_quantities_hold_it(name, gibbs):
    for estimate, truth in zip(QUANTITIES[name](gibbs), QUANTITIES[name](RHO), strict=True):
        assert estimate.method == "exact"
        assert_held(estimate, truth.value)
        assert half_width(estimate) < 30 * gibbs.truncation_error


def test_the_exponential_of_a_truncated_operator(gibbs):
    weight = 3 / kt.trace(RHO).value
    truth = np.exp(-weight * np.linalg.eigvalsh(kt.partial_trace(RHO, [3, 4]).to_dense())).sum()
    assert_held(kt.trace(kt.gibbs(kt.partial_trace(gibbs, [3, 4]), weight)), truth)


def test_values_stay_those_of_the_mpo(gibbs):
    matrix = NEAR.to_dense() @ np.linalg.matrix_power(gibbs.to_dense(), 2)
    assert kt.trace(NEAR @ gibbs**2).value == pytest.approx(np.trace(matrix), rel=1e-12)


def test_an_observable_at_a_low_temperature():
    chain = kt.models.ising(SITES)
    truth = np.trace(NEAR.to_dense() @ scipy.linalg.expm(-3 * chain.to_dense()))
    assert_held(kt.trace(NEAR @ kt.gibbs(chain, 3, max_bond=8)), truth)


def test_the_entropy_of_a_state_whose_twins_are_too_negative():
    chain = kt.models.ising(SITES)
    weights = scipy.special.softmax(-8 * np.linalg.eigvalsh(chain.to_dense()))
    estimate = kt.renyi_entropy(kt.gibbs(chain, 8, max_bond=8), 1, range(SITES))
    assert_held(estimate, -weights @ np.log(weights))


def test_a_stored_result_keeps_its_systematic_error():
    runs = [kt.load(ref.ROOT / "tests/data/result-v2-systematic.json")]
    assert half_width(kt.merge(runs)) == pytest.approx(half_width(runs[0]))
    assert "truncation_error" in kt.merge(runs).notes[-1]


def test_the_width_does_not_grow_exponentially_along_a_chain():
    sites = 60
    energies = 2 * np.cos(np.pi * np.arange(1, sites + 1) / (sites + 1))
    hopping = sum(
        kt.PauliSum({"I" * i + 2 * axis + "I" * (sites - i - 2): 0.5 for i in range(sites - 1)})
        for axis in "XY"
    )
    gibbs = kt.gibbs(hopping, 0.5, cutoff=1e-5)
    for power, method in ((1, "exact"), (2, "exact"), (4, "compress")):
        estimate = kt.trace(gibbs**power, method=method, rtol=0.01, seed=0)
        assert_held(estimate, np.prod(2 * np.cosh(power * 0.5 * energies / 2)))
        assert half_width(estimate) < 0.01 * estimate.value
        assert (
            power == 4 or half_width(estimate) < 5 * power * gibbs.truncation_error * estimate.value
        )


@pytest.mark.parametrize("method", ["hutchinson", "xtrace"])
def test_it_does_not_shrink_on_merging_saved_runs(method, gibbs, tmp_path):
    own = half_width(kt.trace(gibbs))

    def merged(operator):
        for seed in range(4):
            run = kt.trace(operator, method=method, probes="dense", queries=60, seed=seed)
            run.save(tmp_path / f"{seed}.json")
        runs = [kt.load(tmp_path / f"{seed}.json") for seed in range(4)]
        return kt.merge([kt.merge(runs[:2]), kt.merge(runs[2:])])

    ours, plain = merged(gibbs), merged(kt.as_operator(kt.MPO(gibbs.cores), psd=True))
    assert ours.value == pytest.approx(plain.value)
    assert half_width(ours) - half_width(plain) == pytest.approx(own)


def test_a_sampled_moment_holds_it(gibbs):
    options = {"method": "kronecker", "queries": 2000, "seed": 0}
    ours, plain = (kt.moment(g, 2, [3, 4], **options) for g in (gibbs, kt.MPO(gibbs.cores)))
    assert (ours.value, ours.queries) == (plain.value, plain.queries)
    own = half_width(kt.moment(gibbs, 2, [3, 4]))
    assert own / 3 < half_width(ours) - half_width(plain) < 3 * own


def test_only_a_named_tolerance_can_be_missed(gibbs):
    assert kt.trace(gibbs).converged
    assert kt.trace(gibbs, rtol=0.5).converged
    missed = kt.trace(gibbs, rtol=1e-9)
    assert not missed.converged
    assert "own error" in missed.notes[-1]


@ref.quiet
def test_a_hopeless_truncation_is_flagged_and_proves_no_entanglement():
    gibbs = kt.gibbs(H, 6, max_bond=2)
    with pytest.warns(kt.UnreliableWarning, match="cannot be told"):
        assert not kt.trace(gibbs).reliable
    assert not kt.ppt_test(gibbs, [3, 4], [3]).entangled


def test_a_large_exact_term_adds_nothing(gibbs):
    assert half_width(kt.trace(gibbs + 1e6 * UP)) == pytest.approx(half_width(kt.trace(gibbs)))


def test_a_pole_that_the_truncation_reaches_is_flagged():
    hamiltonian = kt.models.heisenberg(8)
    with pytest.warns(kt.UnreliableWarning):
        kt.trace(kt.matrix_function(kt.gibbs(hamiltonian, 6, cutoff=1e-3), np.reciprocal))
    clear = kt.trace(kt.matrix_function(kt.gibbs(hamiltonian, 1), np.reciprocal))
    right = np.exp(np.linalg.eigvalsh(hamiltonian.to_dense())).sum()
    assert clear.reliable
    assert clear.interval[0] <= right <= clear.interval[1]


def test_a_rare_sector_allows_for_the_weight_that_leaked_into_it():
    hamiltonian = kt.models.heisenberg(8)
    energies = np.linalg.eigvalsh(hamiltonian.to_dense())
    all_up = np.exp(-6 * 7 / 4) / np.exp(-6 * energies).sum()
    sector = kt.charge_moments(kt.gibbs(hamiltonian, 6, cutoff=1e-3), 1, range(8))[0]
    assert sector.interval[0] <= all_up <= sector.interval[1]


def thermal_mean(hamiltonian, beta, matrix):
    state = scipy.linalg.expm(-beta * hamiltonian.to_dense())
    return np.trace(state @ matrix) / state.trace()


@pytest.mark.parametrize("method", ["exact", "lanczos", "gibbs"])
def test_the_mean_of_a_truncated_observable_holds_it(method, gibbs):
    names = ("itself", "a distant correlation")
    observables = {name: OPERATORS[name](gibbs) for name in names} | {"exact": NEAR}
    result = kt.thermal(H, 1, observables=observables, method=method, seed=0)
    for name in names:
        truth = thermal_mean(H, 1, OPERATORS[name](RHO).to_dense())
        assert_held(result.observables[name][0], truth)
    assert "truncation_error" not in str(result.observables["exact"][0].notes)


def test_a_truncated_observable_in_other_states_and_from_a_file(tmp_path):
    """Its mean is far below its norm, and a field raises it a thousandfold."""
    chain, other = kt.models.heisenberg(8), kt.models.ising(8)
    matrix = scipy.linalg.expm(-other.to_dense())
    observable = kt.gibbs(other, 1, max_bond=6) / matrix.trace()
    result = kt.thermal(chain, 2, observables={"g": observable}, charges={"Sz": [0.5, -0.5]})
    result.save(tmp_path / "result.json")
    total = kt.PauliSum({f"Z{site}": 0.5 for site in range(8)})
    for path in (tmp_path / "result.json", ref.ROOT / "tests/data/result-v4-thermal.json"):
        for beta, field in ((8, 0), (0.1, 0), (2, 4)):
            later = kt.load(path).at(beta, {"Sz": field})
            truth = thermal_mean(chain - field * total, beta, matrix / matrix.trace())
            assert_held(later.observables["g"][0], truth)
            assert half_width(later.log_z[0]) < 1e-9


def test_the_mean_of_a_hopelessly_truncated_observable_is_flagged():
    chain = kt.models.heisenberg(6)
    with pytest.warns(kt.UnreliableWarning, match="larger max_bond"):
        result = kt.thermal(chain, 1, observables={"g": kt.gibbs(chain, 1, max_bond=4)})
    assert result.log_z[0].reliable
    assert not result.observables["g"][0].reliable


@pytest.mark.parametrize("method", ["exact", "lanczos", "gibbs"])
def test_an_observable_in_which_the_truncated_mpo_cancels(method):
    """Twins share the error that breaks a symmetry, which is all that a commutator has left."""
    ring = kt.models.heisenberg(4, periodic=True)
    state = kt.gibbs(ring, 0.1, 64, cutoff=1e-5)
    other = kt.models.heisenberg(4) + kt.PauliSum({"Z0": 0.7, "X1 Y2": 1, "Y1 X2": -1}, 4)
    observables = {"commutator": 1j * (state @ ring - ring @ state), "skew": 1j * (state - state.H)}
    result = kt.thermal(other, 2, observables=observables, method=method, seed=0)
    for (mean,) in result.observables.values():
        assert mean.reliable
        assert abs(mean.value) <= half_width(mean)

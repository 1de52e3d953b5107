import csv
import math

import numpy as np
import pytest
import quimb.tensor as qtn
import scipy.linalg
import scipy.sparse

import kron_trace as kt
from tests import reference as ref

NAMES = ("log_z", "energy", "entropy", "heat_capacity")


def from_levels(energies, beta):
    weights = np.exp(-beta * (energies - energies.min()))
    log_z = math.log(weights.sum()) - beta * energies.min()
    mean = np.average(energies, weights=weights)
    return (
        log_z,
        mean,
        log_z + beta * mean,
        beta**2 * np.average((energies - mean) ** 2, weights=weights),
    )


def free_fermions(sites, beta):
    s = np.linalg.svd(np.eye(sites) + np.eye(sites, k=1), compute_uv=False)
    log_z, energy = np.log(2 * np.cosh(beta * s)).sum(), -s @ np.tanh(beta * s)
    return log_z, energy, log_z + beta * energy, np.sum((beta * s / np.cosh(beta * s)) ** 2)


def local_terms(qubits):
    """Complex, with terms on up to four sites and no symmetry."""
    rng = np.random.default_rng(0)
    spans = [(start, width) for width in (1, 2, 4) for start in range(qubits - width + 1)]
    return [
        (("I" * a + "".join(rng.choice(list("XYZ"), n))).ljust(qubits, "I"), rng.normal() / 2)
        for a, n in spans
    ]


@pytest.mark.parametrize("method", ["exact", "lanczos", "gibbs"])
def test_all_four_quantities_against_the_spectrum(method):
    terms, betas = [*local_terms(7), ("I" * 7, -80.0)], [4, 0, 0.3, 1, 0.3]
    energies = np.linalg.eigvalsh(ref.dense_paulis(terms))
    result = kt.thermal(kt.PauliSum(terms), betas, method=method, seed=0)
    assert result.betas == tuple(betas)
    for i, beta in enumerate(betas):
        for name, expected in zip(NAMES, from_levels(energies, beta)):
            estimate = getattr(result, name)[i]
            assert (estimate.method, estimate.reliable, estimate.converged) == (method, True, True)
            assert abs(estimate.value - expected) <= ref.SIGMAS * estimate.stderr + 1e-10


@ref.quiet
def test_deflation_keeps_low_temperatures_accurate_with_a_degenerate_ground_state():
    hamiltonian = kt.models.heisenberg(11)
    expected = from_levels(np.linalg.eigvalsh(hamiltonian.to_dense()), 50)[0]
    deflated, plain = (
        kt.thermal(hamiltonian, 50, queries=16, seed=0, deflate=n).log_z[0] for n in (None, 0)
    )
    assert deflated.value == pytest.approx(expected, abs=1e-6)
    assert deflated.stderr < 1e-6 < 0.01 < plain.stderr


@pytest.mark.parametrize(
    "hamiltonian",
    [
        qtn.MPO_ham_heis(10),
        qtn.MPO_ham_heis(6, S=1),
        scipy.sparse.diags_array(np.linspace(-3, 3, 1000)),
        kt.PauliSum({"": 2.0}, 10),
        kt.models.ising(10, h=0),
    ],
)
def test_other_kinds_of_hamiltonian(hamiltonian):
    expected = from_levels(np.linalg.eigvalsh(kt.as_operator(hamiltonian).to_dense()), 2)[0]
    estimate = kt.thermal(hamiltonian, [2], method="lanczos", seed=0).log_z[0]
    assert (estimate.method, estimate.converged) == ("lanczos", True)
    assert abs(estimate.value - expected) <= ref.SIGMAS * estimate.stderr + 1e-12


@pytest.mark.parametrize(
    ("name", "log_z"),
    [
        ("lih_symmer.json", [8.745734928542, 13.682209226189, 80.815029325207]),
        ("h2o_symmer.json", [15.570325140303, 80.361831451932, 750.333532043360]),
    ],
)
def test_molecules(name, log_z):
    result = kt.thermal(kt.load(ref.real_input(name)), [0.1, 1, 10])
    assert [estimate.value for estimate in result.log_z] == pytest.approx(log_z, abs=1e-9)


def test_the_twenty_site_ising_chain():
    result = kt.thermal(kt.models.ising(20), [0.3], queries=1, seed=0)
    for name, expected in zip(NAMES, free_fermions(20, 0.3)):
        ref.assert_consistent(getattr(result, name)[0], expected)


def test_the_hundred_site_ising_chain():
    result = kt.thermal(kt.models.ising(100), [0.5, 1])
    assert result.log_z[1].value == pytest.approx(141.219292840590, rel=1e-6)
    for i, beta in enumerate(result.betas):
        for name, expected in zip(NAMES, free_fermions(100, beta)):
            estimate = getattr(result, name)[i]
            assert estimate.error_source == "truncation"
            assert ref.covers(estimate, expected)
            assert estimate.relative_error < 1e-3


@ref.quiet
def test_too_small_a_bond_or_too_few_steps_show_in_the_result():
    cut = kt.thermal(kt.models.ising(30), [4], max_bond=4).log_z[0]
    assert not cut.converged
    assert not cut.reliable or ref.covers(cut, free_fermions(30, 4)[0])
    short = kt.thermal(kt.models.ising(12), [5], steps=4, deflate=0, queries=16, seed=0).log_z[0]
    assert (short.reliable, "steps" in short.notes[0]) == (False, True)


@pytest.mark.parametrize(
    ("beta", "max_bond"), [(0, None), (0.7, None), (-0.4, None), (3, None), (1, 6)]
)
def test_gibbs_against_expm(beta, max_bond):
    terms = [*local_terms(6), ("I" * 6, 3.0)]
    mpo, expected = (
        kt.gibbs(kt.PauliSum(terms), beta, max_bond),
        scipy.linalg.expm(-beta * ref.dense_paulis(terms)),
    )
    error = np.linalg.norm(mpo.to_dense() - expected) / np.linalg.norm(expected)
    assert error <= mpo.truncation_error < (1e-6 if max_bond is None else 100 * error)
    assert mpo.bond <= (max_bond or 64)


def test_probes_on_the_gibbs_operator_of_a_hundred_sites():
    mpo = kt.gibbs(kt.models.ising(100), 1)
    assert kt.trace(mpo).log_abs == pytest.approx(141.219292840590, abs=1e-5)
    assert 1.5e6 < kt.variance(mpo, "complex-sphere", relative=True) < 3e6
    assert kt.variance(mpo, kt.MPSProbes(16), relative=True) < 0.5
    estimate = kt.trace(mpo, method="hutchinson", queries=64, seed=0)
    assert estimate.probes == kt.plan(mpo).recommended == "mps-16"
    ref.assert_consistent(estimate, math.exp(141.219292840590))


def test_the_table_and_the_csv(tmp_path):
    result = kt.thermal(kt.models.ising(10), [0.5, 2], queries=20, seed=0)
    assert str(result.energy[1]) in str(result).splitlines()[2]
    assert str(result.energy[1]) in result._repr_html_()
    result.to_csv(tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert float(rows[1]["heat_capacity_high"]) == result.heat_capacity[1].interval[1]


def test_an_option_of_another_method_is_noted():
    result = kt.thermal(kt.models.heisenberg(4), 1, method="exact", steps=4, max_bond=4)
    assert result.notes == (
        "The exact method ignores steps, which is for lanczos.",
        "The exact method ignores max_bond, which is for gibbs.",
    )
    assert result.at(2).log_z[0].reliable

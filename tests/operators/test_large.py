"""Sizes at which nothing may be written out."""

import math
import tracemalloc

import numpy as np
import pytest

import kron_trace as kt
from kron_trace._chains.queries import chain_product
from kron_trace._operators.coerce import as_engine
from tests import reference as ref


def ising_moment(sites, power):
    """tr H^power / 2^k, from the free-fermion energies ±s."""
    energies = np.linalg.svd(np.eye(sites) + np.eye(sites, k=1), compute_uv=False)
    series = np.ones(1)
    for s in energies:
        cosh = [s**n / math.factorial(n) * (n % 2 == 0) for n in range(power + 1)]
        series = np.convolve(series, cosh)[: power + 1]
    return series[power] * math.factorial(power)


@pytest.mark.parametrize("power", [2, 4, 8])
def test_a_power_of_a_lattice_hamiltonian_is_not_expanded(power):
    operator = kt.models.ising(50) ** power
    expected = 2.0**50 * ising_moment(50, power)
    assert kt.trace(operator).value == pytest.approx(expected, rel=1e-10)
    ref.assert_consistent(
        kt.trace(operator, probes="complex-sphere", queries=2000, seed=0), expected
    )
    assert "_paulis" not in vars(as_engine(operator))


def test_a_power_of_a_grid_hamiltonian():
    bonds = 2 * 7 * 6
    operator = kt.models.heisenberg((7, 7)) ** 2
    expected = 2.0**49 * 3 * bonds / 16
    assert kt.trace(operator).value == pytest.approx(expected)
    ref.assert_consistent(
        kt.trace(operator, probes="complex-sphere", queries=200, seed=0), expected
    )


@pytest.mark.parametrize(
    ("sites", "scale"), [(2000, 1.0), (300, 10.0), (300, 0.1), (2000, -1e-200)]
)
@pytest.mark.parametrize("form", ["mpo", "product", "term"])
def test_scale_is_carried_apart(sites, scale, form):
    factor = scale * np.array([[1, 1e-3j], [-1e-3j, 1.002]])
    if form == "mpo":
        cores = [np.einsum("lr,ab->labr", np.eye(2), factor)] * sites
        operator = kt.MPO(
            [cores[0].sum(0, keepdims=True), *cores[1:-1], cores[-1].mean(3, keepdims=True)]
        )
    elif form == "product":
        operator = kt.KronProduct([factor] * sites)
    else:
        operator = kt.SumOfProducts([(1, dict.fromkeys(range(sites), factor))], [2] * sites)
    expected = sites * math.log(2.002 * abs(scale))
    exact = kt.trace(operator)
    assert (exact.log_abs, exact.phase) == (pytest.approx(expected, abs=1e-8), 1)
    sampled = kt.trace(operator, probes="complex-sphere", queries=200, seed=0)
    assert 0 < sampled.relative_error < 0.01
    assert abs(sampled.log_abs - expected) < ref.SIGMAS * sampled.relative_error
    assert "nan" not in f"{exact} {sampled}"
    assert "inf" not in f"{exact} {sampled}"


def test_a_projector_survives_beside_a_hamiltonian():
    projector = kt.KronProduct([np.diag([1.0, 0])] * 200)
    mpo = kt.MPO((kt.models.ising(200, h=0) + projector) @ kt.PauliSum({"X0 X199": 1}) ** 2)
    assert kt.trace(mpo).value == pytest.approx(1)


def test_a_reduced_state_of_bond_256_stays_factored():
    rng = np.random.default_rng(0)
    cores = ref.chain(rng, [2] * 22, 256, dtype=float)
    sites = [8, 9, 11, 12, 13, 14, 15, 16, 17]
    factors = [ref.normal(rng, 2) for _ in sites]
    tracemalloc.start()
    value = kt.partial_trace(kt.MPS(cores), sites).quadratic(factors)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    env = np.ones((1, 1))
    for site, core in enumerate(cores):
        slices = (
            [np.tensordot(factors[sites.index(site)].conj(), core, (0, 1))]
            if site in sites
            else core.swapaxes(0, 1)
        )
        env = sum(matrix.T @ env @ matrix.conj() for matrix in slices)
    ref.assert_close(value, env[0, 0])
    assert peak < 200e6


def test_every_query_of_a_reduced_state_too_large_for_its_matrix():
    rng = np.random.default_rng(1)
    dims = (2, 3, 2, 2, 2, 3, 2, 2, 2, 2, 2, 2, 2)
    cores = ref.chain(rng, dims, 3)
    vector = ref.dense_state(cores)
    for sites, swapped in (([1, 2, 3, 5, 6, 7, 8, 10, 11], [3, 5, 11]), (range(2, 12), [])):
        rho = kt.partial_trace(kt.MPS(cores), sites)
        rho = as_engine(kt.partial_transpose(rho, [list(sites).index(s) for s in swapped]))
        matrix = ref.reduced(vector, dims, sites, swapped) * np.vdot(vector, vector).real
        for probes in (kt.MPSProbes(1), kt.MPSProbes(2)):
            x, y = (probes.draw(rng, rho.dims, 3) for _ in range(2))
            expected = x.dense().values().conj() @ matrix @ y.dense().values().T
            ref.assert_close(rho.gram(x, y).value(), expected)
            ref.assert_close(rho.form(x, y).value(), expected.diagonal())
        ref.assert_close(rho.form(x.dense(), y.dense()).value(), expected.diagonal())


def test_a_molecule_as_an_mpo():
    hamiltonian = kt.load(ref.real_input("lih_symmer.json"))
    mpo = kt.MPO(hamiltonian)
    assert kt.trace(mpo @ mpo).value / 2**12 == pytest.approx(20.243792067336, rel=1e-11)
    assert kt.trace(hamiltonian**3).value / 2**12 == pytest.approx(-108.657382509436, rel=1e-11)


def test_an_mpo_times_dense_vectors_beyond_its_merged_ends():
    rng = np.random.default_rng(0)
    dims = (2, 3, 2, 2, 3, 2, 2, 2, 3, 2, 2, 2)
    mpo, x = as_engine(kt.MPO(ref.chain(rng, dims, 2, 2))), kt.MPSProbes(2).draw(rng, dims, 3)
    expected = chain_product(mpo.mpo, x).dense().values()
    ref.assert_close(mpo.apply(x.dense()).dense().values(), expected)


def test_the_square_of_a_molecule_as_pauli_strings():
    terms = ref.random_paulis(np.random.default_rng(0), 24, 400)
    operator = kt.PauliSum(terms) ** 2
    factors = [ref.normal(np.random.default_rng(site), 2) for site in range(24)]
    pairs = np.ones((len(terms), len(terms)), complex)
    for site, x in enumerate(factors):
        matrices = np.array([ref.PAULI[label[site]] for label, _ in terms])
        pairs *= (x.conj() @ matrices) @ (matrices @ x).T
    weights = np.array([value for _, value in terms])
    ref.assert_close(operator.quadratic(factors), weights @ pairs @ weights)
    assert "_expanded" in vars(as_engine(operator))

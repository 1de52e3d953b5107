import itertools
import math
import warnings

import numpy as np
import pytest
import quimb.tensor as qtn

import kron_trace as kt
from kron_trace._operators.coerce import as_engine
from tests import reference as ref

DIMS = (2, 3, 2, 2, 3, 2, 2)
REGIONS = [
    ([2, 3], []),
    ([0, 3, 6], []),
    ([1, 2, 4, 5], [4, 5]),
    ([0, 1, 4], [0, 4]),
    ([5, 6], [6]),
    (range(7), [2, 3]),
]


def random_state(dims, bond, seed=0):
    """Complex, not normalised, and near a product state, so that its moments are not tiny."""
    cores = ref.chain(np.random.default_rng(seed), dims, bond)
    for core in cores:
        core[0, 0, 0] += 3
    return kt.MPS(cores), ref.dense_state(cores)


STATE, VECTOR = random_state(DIMS, 3)


def expected_moment(order, sites, swapped=()):
    return ref.power_trace(ref.reduced(VECTOR, DIMS, sites, swapped), order)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize(("sites", "swapped"), REGIONS)
class TestAgainstDenseResults:
    def test_every_exact_route(self, order, sites, swapped):
        expected = expected_moment(order, sites, swapped)
        assert kt.moment(STATE, order, sites, swapped).value == pytest.approx(expected)
        rho = kt.partial_transpose(
            kt.partial_trace(STATE, sites), [list(sites).index(s) for s in swapped]
        )
        routes = [route for route in as_engine(rho**order).trace_routes() if route.seconds < 0.3]
        assert len(routes) >= 3
        for route in routes:
            assert float(route.run()) / np.vdot(VECTOR, VECTOR).real ** order == pytest.approx(
                expected
            )

    def test_born(self, order, sites, swapped):
        estimate = kt.moment(STATE, order, sites, swapped, "born", queries=30_000, seed=0)
        assert (
            abs(estimate.value - expected_moment(order, sites, swapped))
            <= ref.SIGMAS * estimate.stderr + 1e-12
        )
        assert estimate.stderr <= (30_000 // order) ** -0.5

    @ref.quiet
    def test_kronecker(self, order, sites, swapped):
        probes = "complex-sphere" if len(sites) < 4 else kt.MPSProbes(4)
        queries = 4000 if len(sites) < 4 else 1024
        estimate = kt.moment(STATE, order, sites, swapped, probes=probes, queries=queries, seed=0)
        assert estimate.method == "kronecker"
        ref.assert_consistent(estimate, expected_moment(order, sites, swapped))


@pytest.mark.parametrize("order", [0.5, 1, 2, 2.5, math.inf])
def test_real_orders_for_every_region(order):
    for size in range(1, 8):
        for sites in itertools.islice(itertools.combinations(range(7), size), 0, None, 3):
            values = np.linalg.eigvalsh(ref.reduced(VECTOR, DIMS, sites))
            values = values[values > 1e-14]
            special = {1: -values @ np.log(values), math.inf: -np.log(values.max())}
            expected = (
                special[order] if order in special else np.log(np.sum(values**order)) / (1 - order)
            )
            assert kt.renyi_entropy(STATE, order, sites, base=2).value == pytest.approx(
                expected / math.log(2), abs=1e-6
            )


def test_the_state_is_never_modified_and_its_scale_does_not_matter():
    cores = [1e3 * core for core in ref.chain(np.random.default_rng(0), [2] * 300, 2)]
    copies = [core.copy() for core in cores]
    state, small = kt.MPS(cores), kt.MPS([core * 1e-6 for core in cores])
    exact = kt.renyi_entropy(state, 3, range(100, 200))
    assert kt.renyi_entropy(small, 3, range(100, 200)).value == pytest.approx(exact.value)
    ref.assert_consistent(
        kt.renyi_entropy(state, 3, range(100, 200), method="born", queries=9000, seed=0),
        exact.value,
    )
    assert all(map(np.array_equal, cores + state.cores, copies * 2))


def test_the_entropy_interval_is_the_image_of_the_moment_interval():
    options = {"method": "born", "queries": 9000, "seed": 0}
    moment, entropy = (f(STATE, 3, [1, 2, 5], **options) for f in (kt.moment, kt.renyi_entropy))
    assert entropy.interval == pytest.approx([-math.log(end) / 2 for end in moment.interval[::-1]])
    stopped = kt.renyi_entropy(STATE, 2, [1, 2, 5], method="born", atol=0.01, seed=0)
    assert stopped.converged
    assert 0.01 < stopped.interval[1] - stopped.interval[0] <= 0.02


def test_a_tiny_moment_gives_a_bound_on_the_entropy():
    singlets = kt.MPS([np.eye(2)[None], np.array([[0, 1.0], [-1, 0]])[..., None]] * 40)
    options = {"sites": range(0, 80, 2), "method": "born", "queries": 4000, "seed": 0}
    moment, entropy = kt.moment(singlets, 2, **options), kt.renyi_entropy(singlets, 2, **options)
    assert (moment.value, moment.error_source) == (pytest.approx(0, abs=1e-20), "variance-bound")
    missable = 1 - 0.02 ** (1 / 2000)  # the chance of a sample that 2,000 draws miss 1 time in 50
    assert moment.interval == pytest.approx((0, missable))
    assert entropy.interval == pytest.approx((-math.log(missable), math.inf))
    assert "lower bound" in entropy.notes[-1]
    assert str(entropy) == ">= 6.238"
    assert kt.renyi_entropy(singlets, 2, range(0, 80, 2)).value == pytest.approx(40 * math.log(2))


@ref.quiet
@pytest.mark.parametrize("form", ["purification", "mpo", "matrix", "oracle"])
def test_mixed_states(form):
    rho = kt.partial_trace(STATE, over=[1, 4])
    matrix = rho.to_dense()
    given = {
        "purification": rho,
        "mpo": kt.MPO(rho),
        "matrix": matrix,
        "oracle": ref.oracle_of(matrix, rho.dims, psd=True),
    }
    expected = expected_moment(3, [0, 3, 5], [5])
    for method in ["exact", "kronecker"] + ["born"] * (form == "purification"):
        estimate = kt.moment(
            given[form], 3, [0, 2, 3], [3], method, dims=rho.dims, queries=640, seed=0
        )
        assert abs(estimate.value - expected) <= ref.SIGMAS * estimate.stderr + 1e-12


@ref.quiet
@pytest.mark.parametrize("method", ["exact", "born", "kronecker"])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_three_by_four_peps(method, order):
    peps = qtn.PEPS.rand(3, 4, 2, dtype="complex128", seed=1)
    for tensor in peps:
        tensor.data[(0,) * tensor.ndim] += 2 * abs(tensor.data).max()
    expected = ref.power_trace(
        ref.reduced(np.asarray(peps.to_dense()).ravel(), [2] * 12, [1, 6, 11], [6]), order
    )
    estimate = kt.moment(peps, order, [(0, 1), 6, (2, 3)], [(1, 2)], method, queries=3200, seed=0)
    assert abs(estimate.value - expected) <= ref.SIGMAS * estimate.stderr + 1e-12


@pytest.mark.xdist_group("quimb")  # whose kernels are then compiled once
def test_a_peps_too_large_for_a_state_vector():
    column = qtn.PEPS.rand(2, 2, 2, dtype="complex128", seed=0)
    peps = qtn.PEPS.product_state([[np.array([1, 2j])] * 6] * 5)
    gate = np.asarray(column.to_dense()).reshape(4, 4)
    peps.gate_(gate, [(2, 2), (2, 3)], contract="split")
    pair = gate @ np.kron([1, 2j], [1, 2j])
    expected = ref.power_trace(ref.reduced(pair, (2, 2), [0]), 2)
    assert kt.moment(peps, 2, range(15)).value == pytest.approx(expected)
    with pytest.raises(ValueError, match="needs an MPS"):
        kt.moment(peps, 2, range(15), method="born")


def test_a_network_too_wide_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"too wide.*tensor of .*\d+ entries"):
        kt.moment(qtn.PEPS.rand(10, 10, 5, seed=0), 2, [0, 1], method="exact")


def test_the_heisenberg_ground_state():
    state = kt.load(ref.real_input("heisenberg_64_mps.npz"))
    both = [*range(12, 28), *range(36, 52)]
    for order, sites, expected in (
        (2, range(16, 48), 0.398820239),
        (3, range(16, 48), 0.233991216),
        (2, both, 0.191579012),
    ):
        estimate = kt.moment(state, order, sites, method="born", rtol=0.03, seed=0)
        assert estimate.converged
        ref.assert_consistent(estimate, expected)
    assert kt.renyi_entropy(state, 1, range(32)).method == "exact"


@pytest.mark.xdist_group("quimb")  # whose kernels are then compiled once
def test_the_xx_chain_against_its_correlation_matrix():
    dmrg = qtn.DMRG2(
        qtn.MPO_ham_heis(20, j=(1, 1, 0)),
        bond_dims=[16, 32, 48],
        cutoffs=1e-12,
        p0=qtn.MPS_neel_state(20),
    )
    dmrg.solve(tol=1e-10, max_sweeps=12)
    modes = np.linalg.eigh(np.eye(20, k=1) + np.eye(20, k=-1))[1][:, :10]
    for sites in (range(10), range(6, 13)):
        nu = np.linalg.eigvalsh((modes @ modes.T)[np.ix_(sites, sites)]).clip(1e-15, 1 - 1e-15)
        von_neumann = -np.sum(nu * np.log(nu) + (1 - nu) * np.log(1 - nu))
        assert kt.renyi_entropy(dmrg.state, 1, sites).value == pytest.approx(von_neumann, abs=1e-4)
        for order in (2, 3):
            expected = np.log(nu**order + (1 - nu) ** order).sum() / (1 - order)
            assert kt.renyi_entropy(dmrg.state, order, sites).value == pytest.approx(
                expected, abs=1e-4
            )
            ref.assert_consistent(
                kt.renyi_entropy(dmrg.state, order, sites, method="born", rtol=0.03, seed=0),
                expected,
            )


@pytest.mark.parametrize(("weight", "entangled"), [(0.9, True), (0.2, False)])
@pytest.mark.parametrize("method", ["exact", "born"])
def test_the_ppt_test_on_werner_states(weight, entangled, method):
    singlet = np.array([0, 1, -1, 0]) / math.sqrt(2)
    rho = weight * np.outer(singlet, singlet) + (1 - weight) * np.eye(4) / 4
    state = kt.MPS.from_dense(np.linalg.cholesky(rho).ravel(), (2, 2, 4))
    test = kt.ppt_test(state, [0, 1], [1], method, queries=60_000, seed=0)
    p2, p3 = (ref.power_trace(ref.transposed(rho, (2, 2), [1]), n) for n in (2, 3))
    assert test.entangled == entangled
    assert abs(test.margin.value - (p2**2 - p3)) <= ref.SIGMAS * test.margin.stderr + 1e-12


def test_a_product_state_is_not_called_entangled_by_rounding():
    for seed in range(10):
        state = kt.MPS(ref.chain(np.random.default_rng(seed), DIMS, 1))
        assert not kt.ppt_test(state, [0, 1, 2], [2]).entangled


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("sites", [[0, 1, 2], [1, 3, 4, 6]])
def test_moments_resolved_by_charge(order, sites):
    from kron_trace._entanglement.sectors import exact_routes

    charges = [np.arange(d) - (d - 1) / 2 for d in DIMS]
    total = sum(np.ix_(*(charges[s] for s in sites))).ravel()
    diagonal = np.linalg.matrix_power(ref.reduced(VECTOR, DIMS, sites), order).diagonal().real
    expected = {q: diagonal[total == q].sum() for q in np.unique(total)}
    exact = kt.charge_moments(STATE, order, sites, charges)
    assert {q: e.value for q, e in exact.items()} == pytest.approx(expected)
    rho = kt.partial_trace(STATE, sites)
    for operator in (rho, kt.MPO(rho)):
        for route in exact_routes(
            as_engine(operator),
            as_engine(rho).trace_route().run(),
            order,
            [charges[s] for s in sites],
        ):
            ref.assert_close(route.run().value(), list(expected.values()))
    for q, estimate in kt.charge_moments(
        STATE, order, sites, charges, "born", queries=30_000, seed=0
    ).items():
        ref.assert_consistent(estimate, expected[q])


def test_born_sampling_of_a_pure_region_is_known_to_be_exact():
    estimate = kt.moment(STATE, 2, range(7), method="born", seed=0)
    assert (estimate.value, estimate.stderr, estimate.converged) == (pytest.approx(1), 0, True)


def test_a_plain_vector_without_dims_is_not_silently_unentangled():
    bell = np.array([1, 0, 0, 1j]) / 2**0.5
    for vector in (bell, bell[:, None], bell.tolist()):
        with pytest.warns(UserWarning, match="one site of dimension 4.*Pass dims"):
            kt.renyi_entropy(vector, 1, [0])
    with warnings.catch_warnings(action="error"):
        assert kt.renyi_entropy(bell, 1, [0], dims=(2, 2)).value == pytest.approx(np.log(2))
        assert kt.renyi_entropy(np.eye(4), 1, [0]).value == pytest.approx(np.log(4))

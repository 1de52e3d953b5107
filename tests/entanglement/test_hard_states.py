"""States on which an interval is easily too narrow: flat spectra, low ranks and exact zeros."""

import math

import numpy as np
import pytest

import kron_trace as kt
from tests import reference as ref
from tests.entanglement import dense

pytestmark = pytest.mark.filterwarnings("ignore::kron_trace.UnreliableWarning")


def paired(ratios, order):
    """Pairs `|00> + ratio |11>` as a vector, with its sites taken in this order."""
    state = np.ones(())
    for ratio in ratios:
        state = np.multiply.outer(state, np.diag([1, ratio]))
    return state.transpose(order).ravel()


@pytest.mark.parametrize("method", ["exact", "compress"])
@pytest.mark.parametrize("seed", range(4))
def test_rounding_in_a_long_stretch_is_not_entanglement(method, seed):
    """A product state, in a gauge whose bonds are wider than it needs."""
    rng, dims = np.random.default_rng(seed), [2, 3, 2, 2, 2, 2, 2, 2]
    vector = ref.dense_state(ref.chain(rng, dims, 1, 1))
    found = kt.log_negativity(vector, range(1, 7), [7], dims=dims, method=method)
    assert found.interval[0] == 0


@pytest.mark.parametrize("amplitude", [1e-9, 1e-8, 1e-7])
def test_a_tiny_negativity_across_a_long_stretch_is_exact(amplitude):
    rng, dims = np.random.default_rng(0), [2] * 8
    first, second = (ref.dense_state(ref.chain(rng, dims, 1, 1)) for _ in range(2))
    vector = first / np.linalg.norm(first) + amplitude * second / np.linalg.norm(second)
    truth = dense.log_negativity(np.outer(vector, vector.conj()), dims, range(1, 7), [7])
    assert dense.covers(kt.log_negativity(vector, range(1, 7), [7], dims=dims), truth)


@pytest.mark.parametrize("seed", [0, 12, 37])  # the last two hide much in their furthest sites
def test_the_nearest_sites_of_a_state_of_low_rank(seed):
    rng, dims = np.random.default_rng(seed), [2] * 10
    cores = dense.decaying(rng, dims, 4, 0.3)
    a, b = range(1, 5), range(5, 9)
    found = kt.log_negativity(kt.MPS(cores), a, b, method="compress", max_bond=8, atol=0.03)
    assert dense.covers(found, dense.log_negativity(dense.density(cores), dims, a, b))


def test_a_starved_power_of_a_flat_spectrum_is_not_trusted():
    singlets = kt.MPS([np.eye(2)[None], np.array([[0, 1], [-1, 0]])[..., None]] * 4)
    options = {"transposed": [5], "method": "compress", "seed": 0}
    starved = kt.moment(singlets, 4, range(2, 6), max_bond=3, **options)
    assert not starved.reliable or dense.covers(starved, 1 / 4)
    assert kt.moment(singlets, 4, range(2, 6), **options).value == pytest.approx(1 / 4)


def test_a_third_moment_that_does_not_move_with_the_bond():
    order = [0, 1, 5, 6, 2, 7, 4, 3, 8, 10, 13, 11, 9, 12]
    vector, cores = paired([0.03, 0.5, 1, 0.03, 0.03, 0.1, 1], order), []
    rest = vector[None] / np.linalg.norm(vector)
    factor = rest.reshape(2, 256, 32).swapaxes(0, 1).reshape(256, -1)
    rho = (factor @ factor.T).reshape([16] * 4).swapaxes(1, 3).reshape(256, 256)
    for _ in order:
        left, sizes, right = np.linalg.svd(rest.reshape(2 * len(rest), -1), full_matrices=False)
        kept = sizes > 1e-13
        cores.append(left[:, kept].reshape(len(rest), 2, -1))
        rest = sizes[kept, None] * right[kept]
    found = kt.moment(
        kt.MPS(cores), 3, range(1, 9), range(5, 9), "compress", rtol=0.02, max_bond=16
    )
    assert found.reliable
    assert dense.covers(found, np.trace(rho @ rho @ rho))


def test_a_hot_chain_s_bounds_print_as_bounds_and_stay_above_zero():
    """The XX chain, whose entropies are those of its correlation matrix."""
    state = kt.gibbs(kt.models.heisenberg(18, delta=0), 1.0, cutoff=1e-4)
    levels, modes = np.linalg.eigh((np.eye(18, k=1) + np.eye(18, k=-1)) / 2)
    correlations = modes / (1 + np.exp(levels)) @ modes.T

    def entropy(start, stop):
        filled = np.linalg.eigvalsh(correlations[start:stop, start:stop])
        return -sum(x * math.log(x) for x in (*filled, *(1 - filled)))

    whole = kt.renyi_entropy(state, 1, range(1, 17), seed=0)
    assert abs(whole.value - entropy(1, 17)) < whole.stderr
    shared = kt.mutual_information(state, range(1, 9), range(9, 17), seed=0)
    assert str(shared).startswith("<= ")
    assert 0 <= shared.interval[0] < entropy(1, 9) + entropy(9, 17) - entropy(1, 17) < shared.value
    assert kt.log_negativity(state, range(1, 9), range(9, 17), seed=0).interval[0] == 0


@pytest.mark.parametrize("method", ["auto", "compress"])
def test_the_negativity_of_sides_whose_dimensions_are_beyond_a_float(method):
    """One Bell pair between the ends of a chain of idle sites."""
    idle = np.einsum("lr,s->lsr", np.eye(2), np.arange(1.0, 9))
    state = kt.MPS([np.eye(2)[None], *[idle] * 800, np.eye(2)[..., None]])
    found = kt.log_negativity(state, range(400), range(402, 802), base=2, method=method)
    assert found.value == pytest.approx(1)


def test_the_negativities_of_independent_parts_add_up():
    rng, dims = np.random.default_rng(0), [2, 3, 2, 2]
    parts = [ref.chain(rng, dims, 3, 1) for _ in range(30)]
    a, b = [*range(0, 120, 4), *range(3, 120, 4)], range(1, 100, 4)
    truth = sum(dense.log_negativity(dense.density(x), dims, [0, 3], [1]) for x in parts[:25])
    state = kt.MPS([core for part in parts for core in part])
    found = kt.log_negativity(state, a, b)
    assert (found.method, found.value) == ("exact", pytest.approx(truth, rel=1e-12))
    assert kt.log_negativity(state, range(50), range(52, 120)).interval == (0, 0)

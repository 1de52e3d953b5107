"""Products that are fused into one MPO, on chains so long that a drift of scale would show."""

import math

import numpy as np
import pytest

import kron_trace as kt
from tests import reference as ref

SITES = 200
FIELDS = np.random.default_rng(0).normal(size=SITES)
FIELD = kt.PauliSum({f"Z{site}": h for site, h in enumerate(FIELDS)}, SITES)


def test_samples_of_a_shifted_hamiltonians_power():
    """The binomial theorem gives the trace from those of the plain powers."""
    chain = kt.models.ising(SITES, 0.7)
    moments = [kt.trace(chain**j).value for j in range(7)]
    truth = sum(math.comb(6, j) * moments[j] * SITES ** (6 - j) for j in range(7))
    power = (chain + SITES * chain**0) ** 6
    estimate = kt.trace(power, probes="complex-sphere", queries=200, seed=0)
    assert estimate.relative_error < 0.05
    ref.assert_consistent(estimate, truth)


def form(chain, factors):
    """`x^H A x` from plain cores."""
    row = np.ones(1)
    for core, x in zip(chain, factors):
        row = row @ np.einsum("i,aijb,j->ab", x.conj(), core, x)
    return row[0]


def partner(kind, rng):
    unitary = np.linalg.qr(ref.normal(rng, 2, 2))[0]
    if kind == "a hopping":
        return kt.PauliSum({f"X{i} Y{i + 2}": rng.normal() for i in range(SITES - 2)}, SITES)
    if kind == "a unitary":
        return kt.KronProduct([unitary] * SITES)
    if kind == "a projector":
        return kt.KronProduct([np.outer(unitary[0], unitary[0].conj()) * 2**0.5] * SITES)
    core = 0.2 * ref.normal(rng, 2, 2, 2, 2)
    core[0, :, :, 0] += 0.9 * np.eye(2)
    return kt.MPO([core[:1], *[core] * (SITES - 2), core[..., :1]])


@pytest.mark.parametrize("kind", ["a hopping", "a unitary", "a projector", "a dense MPO"])
@pytest.mark.parametrize("seed", range(2))
def test_the_fused_cube_is_the_product_of_its_cores(kind, seed):
    rng = np.random.default_rng(seed)
    operator = FIELD + partner(kind, rng)
    cubes = [
        np.einsum("aijb,cjkd,eklf->aceilbdf", c, c, c, optimize=True).reshape(len(c) ** 3, 2, 2, -1)
        for c in kt.MPO(operator).cores
    ]
    factors = [x / np.linalg.norm(x) for x in ref.normal(rng, SITES, 2)]
    ref.assert_close(form(kt.MPO(operator**3).cores, factors), form(cubes, factors), 1e-7)


@pytest.mark.parametrize("step", [1e-3, 1e-5])
def test_the_variance_of_a_squared_difference(step):
    chain = kt.models.ising(SITES)
    difference = kt.MPO(chain + step * FIELD) - kt.MPO(chain)
    found, expected = (kt.variance(a**2, "complex-sphere") for a in (difference, step * FIELD))
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("site", [0, 59])
@pytest.mark.parametrize("method", ["exact", "compress"])
def test_a_state_beside_a_traceless_term_at_either_end(site, method):
    state = kt.KronProduct([np.diag([0.7, 0.3])] * 60)
    total = state + kt.PauliSum({f"Z{site}": 1}, 60)
    for operator in (state**0 @ total, kt.MPO(total)):
        assert kt.trace(operator, method=method, seed=0).value == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_a_faint_summand_that_a_projector_picks_out(seed):
    """H² flips at most two spins, so only the summand joins all up to all down."""
    rng, sites = np.random.default_rng(seed), 70
    chain = kt.models.ising(sites) + kt.PauliSum({f"Z{i}": 0.3 for i in range(sites)}, sites)
    faint = [abs(core) / 3 for core in ref.chain(rng, [2] * sites, 2, legs=2, dtype=float)]
    truth = np.linalg.multi_dot([core[:, 0, 1] for core in faint]).item()
    up, flip = (kt.KronProduct([m] * sites) for m in (np.diag([1, 0]), np.eye(2)[::-1]))
    operator = up @ (chain @ chain + kt.MPO(faint)) @ flip
    assert kt.trace(kt.MPO(operator)).value / truth == pytest.approx(1)
    assert kt.trace(operator, method="compress", seed=0).value / truth == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_a_fused_product_of_dense_mpos_keeps_its_trace(seed):
    rng = np.random.default_rng(seed)
    first, second = (kt.MPO(ref.chain(rng, [2] * 70, 2, legs=2, dtype=float)) for _ in range(2))
    total, chain = kt.MPO(first + second), kt.MPO(kt.models.heisenberg(70))
    row = np.ones(1)
    for a, h in zip(total.cores, chain.cores):
        row = row @ np.einsum("aijb,cjkd,ekif->acebdf", a, a, h).reshape(len(row), -1)
    assert kt.trace(kt.MPO(total**2 @ chain)).value / row[0] == pytest.approx(1)

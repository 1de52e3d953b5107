"""Exact charge sectors that are tiny or absent, against closed forms."""

import math

import numpy as np
import pytest
import scipy.linalg

import kron_trace as kt
from tests.exact_arithmetic import assert_holds, assert_point


def test_the_tails_of_a_charge_distribution_keep_their_digits():
    chance, count = 1e-9, 50
    state = kt.MPS([np.sqrt([1 - chance, chance])[None, :, None]] * count)
    for charge, estimate in kt.charge_moments(state, 1, range(count)).items():
        rest = (count - charge) * math.log1p(-chance) + charge * math.log(chance)
        assert estimate.log_abs == pytest.approx(
            math.log(math.comb(count, charge)) + rest, abs=1e-9
        )
        assert estimate.relative_error < 1e-10


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("form", ["mps", "mpo", "matrix"])
def test_no_sector_is_negative(order, form):
    weights, count = np.array([1, 1e-5]) / (1 + 1e-5), 6
    state = kt.MPS([np.diag(np.sqrt(weights))[None], np.eye(2)[..., None]] * count)
    rho = kt.partial_trace(state, range(0, 2 * count, 2))
    given = {"mps": rho, "mpo": kt.MPO(rho), "matrix": rho.to_dense()}[form]
    for q, estimate in kt.charge_moments(given, order, range(count), dims=rho.dims).items():
        expected = math.comb(count, q) * (weights[0] ** (count - q) * weights[1] ** q) ** order
        assert_holds(estimate, expected)
        assert 0 <= estimate.interval[0] <= estimate.value


@pytest.mark.parametrize("order", [1, 2])
def test_sectors_that_a_state_lacks_are_exactly_zero(order):
    neel = kt.MPS([np.eye(2)[i % 2][None, :, None] for i in range(30)])
    for charge, estimate in kt.charge_moments(neel, order, range(3, 23)).items():
        assert_point(estimate, charge == 10)


def test_a_forbidden_sector_in_a_mixed_gauge():
    hamiltonian = kt.models.heisenberg(8).to_dense()
    vector = scipy.linalg.expm(-0.3j * hamiltonian)[:, 0b01010101]
    for charge, estimate in kt.charge_moments(vector, 1, range(8), dims=[2] * 8).items():
        assert_holds(estimate, charge == 4)

"""A jump of f at an eigenvalue is decided by rounding, so no result is sure of it."""

import numpy as np
import pytest

import kron_trace as kt

HOPPING = kt.PauliSum({"XXI": 1, "YYI": 1, "IXX": 1, "IYY": 1})  # ±√8 twice, and 0 four times


@pytest.mark.filterwarnings("ignore::kron_trace.UnreliableWarning")
@pytest.mark.parametrize(
    ("f", "right"), [(lambda x: x > 0, 2), (lambda x: x <= 0, 6), (np.sign, 0)]
)
def test_zero_modes_on_a_jump(f, right):
    estimate = kt.trace(kt.matrix_function(HOPPING, f))
    assert not estimate.reliable
    assert estimate.interval[0] <= right <= estimate.interval[1]


@pytest.mark.parametrize("level", range(1, 20))
def test_one_level_on_a_jump(level):
    rng = np.random.default_rng(level)
    basis, _ = np.linalg.qr(rng.normal(size=(20, 20)) + 1j * rng.normal(size=(20, 20)))
    matrix = (basis * np.arange(20)) @ basis.conj().T
    with pytest.warns(kt.UnreliableWarning):
        kt.trace(kt.matrix_function(matrix, lambda x: x >= level))


def test_a_threshold_clear_of_the_rounding_is_exact():
    estimate = kt.trace(kt.matrix_function(HOPPING, lambda x: x > 1e-12))
    assert (estimate.value, estimate.stderr, estimate.reliable) == (2, 0, True)


def test_an_exact_zero_gets_the_value_at_zero():
    with pytest.warns(kt.UnreliableWarning):
        assert kt.trace(kt.matrix_function(np.diag([-1.0, 0, 0, 2]), np.sign)).value == 0

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kron_trace._vectors.scaled import Scaled

numbers = st.tuples(st.integers(-(2**20), 2**20), st.integers(-5000, 5000))


def exact(number):
    mantissa = Fraction(float(number.mantissa))
    return mantissa and mantissa * Fraction(2) ** int(number.exponent)


@given(numbers, numbers)
def test_arithmetic_matches_fractions_far_beyond_floats(a, b):
    x, y = Scaled.of(*a), Scaled.of(*b)
    p, q = (mantissa * Fraction(2) ** exponent for mantissa, exponent in (a, b))
    assert exact(x * y) == p * q
    assert abs(exact(x + y) - (p + q)) <= max(abs(p), abs(q)) / 2**52
    assert abs(exact(x.sqrt()) ** 2 - abs(p)) <= abs(p) / 2**50


def test_long_products_do_not_underflow():
    factors = Scaled.of(np.full(5000, 0.5j))
    assert factors.prod().log_abs() == pytest.approx(-5000 * math.log(2))
    products = factors.segment_products(np.array([0, 0, 3, 5000]))
    assert products.log_abs() == pytest.approx(np.array([0, -3, -4997]) * math.log(2))
    assert np.sign(products.mantissa) == pytest.approx([1, -1j, 1j])


def test_python_integers_of_any_size():
    assert Scaled.of(-(3**2000)).log_abs() == pytest.approx(2000 * math.log(3))


@pytest.mark.parametrize("power", [0, 1, 2, 7])
def test_powers_go_entry_by_entry(power):
    values = np.array([0, -3, 0.5 + 2j])
    found = Scaled.of(values, 3000) ** power
    assert Scaled.of(found, -3000 * power).value() == pytest.approx(values**power)

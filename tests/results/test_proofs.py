"""Estimated intervals beside what is known for certain."""

import math

import pytest

from kron_trace._results.digits import Digits
from kron_trace._results.estimate import estimate_of
from kron_trace._results.proofs import at_least_as_wide, within_proof
from kron_trace._vectors.scaled import Scaled


def estimate(value, half, exponent=0):
    value, half = Scaled.of(value, exponent), Scaled.of(half, exponent)
    digits = Digits.around(value, half * 0.5, half, half)
    return estimate_of(digits, confidence=0.95, error_source="truncation", method="compress")


@pytest.mark.parametrize(
    ("ends", "value", "interval"),
    [
        ((0.0, math.inf), 2, (1.5, 2.5)),
        ((1.75, 2.25), 2, (1.75, 2.25)),
        ((3.0, 9.0), 3, (3, 3.5)),
        ((-1.0, 1.0), 1, (0.5, 1)),
    ],
)
def test_a_proof_clips_the_interval_and_moves_a_value_that_it_rules_out(ends, value, interval):
    result = within_proof(estimate(2.0, 0.5), *map(Scaled.of, ends))
    assert (result.value, result.interval) == (value, interval)


def test_a_proof_holds_beyond_the_range_of_a_float():
    result = within_proof(estimate(2.0, 0.5, -5000), Scaled.of(3.0, -5000), Scaled.of(math.inf))
    assert math.isclose(result.log_abs, math.log(3) - 5000 * math.log(2))


def test_an_interval_only_widens():
    assert at_least_as_wide(estimate(2.0, 0.5), Scaled.of(0.25)).interval == (1.5, 2.5)
    wider = at_least_as_wide(estimate(2.0, 0.5), Scaled.of(1.0))
    assert (wider.interval, wider.stderr) == ((1, 3), 0.5)

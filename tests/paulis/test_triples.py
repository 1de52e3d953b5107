"""The trace of three Pauli sums, without the product of two."""

import numpy as np
import pytest

import kron_trace as kt
from kron_trace._operators.coerce import as_engine
from kron_trace._paulis import triples
from kron_trace._paulis.triples import trace_of_three
from tests import reference as ref
from tests.exact_arithmetic import assert_point


def tracked(listed, qubits=None):
    return as_engine(kt.PauliSum(listed, qubits)).tracked_paulis


def spread_out(listed, sites):
    """The same strings on these sites of a longer chain."""
    return [
        (" ".join(f"{p}{site}" for p, site in zip(label, sites) if p != "I"), value)
        for label, value in listed
    ]


@pytest.mark.parametrize("lengths", [(40, 20, 10), (10, 40, 20), (20, 10, 40)])
@pytest.mark.parametrize("sites", [(0, 1, 2, 3), (0, 63, 64, 199)])
def test_three_complex_sums_in_their_order(lengths, sites):
    rng = np.random.default_rng(0)
    lists = [ref.random_paulis(rng, 4, length, complex) for length in lengths]
    a, b, c = map(ref.dense_paulis, lists)
    found = trace_of_three([tracked(spread_out(own, sites), sites[-1] + 1) for own in lists])
    assert found.value() == pytest.approx((a @ b @ c).trace() * 2.0 ** (sites[-1] - 3), rel=1e-12)
    assert found.slight


def test_equal_fingerprints_are_not_taken_for_equal_strings(monkeypatch):
    monkeypatch.setattr(triples, "_fingerprints", lambda masks: np.zeros(len(masks), np.int64))
    listed = ref.random_paulis(np.random.default_rng(1), 4, 30, complex)
    expected = np.linalg.matrix_power(ref.dense_paulis(listed), 3).trace()
    assert trace_of_three([tracked(listed)] * 3).value() == pytest.approx(expected, rel=1e-12)


def test_terms_that_cancel_leave_an_error():
    third = 1 / 3
    sums = [{"X": 1, "Y": 1}, {"X": third, "Y": np.nextafter(third, 1)}, {"Z": 0.7}]
    found = trace_of_three([tracked(own) for own in sums])
    assert (
        abs(found.value() - 1.4j * (np.nextafter(third, 1) - third)) <= float(found.error) < 1e-14
    )


def test_the_cube_of_many_random_strings():
    """Random strings close no triple, but each planted one counts in its 6 orders."""
    rng = np.random.default_rng(0)
    labels = ["".join(row) for row in rng.choice(list("IXYZ"), (5000, 30))]
    listed = [(label, rng.normal()) for label in labels]
    planted = [("Z0 Z1", 0.3), ("Z1 Z29", -0.7), ("Z0 Z29", 1.1)]
    listed += [
        ("".join("Z" if f"Z{i}" in own.split() else "I" for i in range(30)), v)
        for own, v in planted
    ]
    estimate = kt.trace(kt.PauliSum(listed) ** 3)
    assert_point(estimate, 6 * 0.3 * -0.7 * 1.1 * 2**30)


def test_an_odd_power_that_vanishes_by_symmetry_is_exactly_zero():
    assert_point(kt.trace(kt.models.ising(100, 0.7) ** 5), 0)

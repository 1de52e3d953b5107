"""Lanczos's error reaches every estimate that rests on it."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import kron_trace as kt
from tests import reference as ref

SPECTRUM = np.linspace(-4, 4, 9000) + 1e-4
DIAGONAL = scipy.sparse.diags_array(SPECTRUM)  # signs have no variance on it, so only Lanczos errs
IDENTITY = scipy.sparse.eye_array(len(SPECTRUM))


def rough(function, rtol=1e-3):
    return kt.matrix_function(DIAGONAL, function, rtol=rtol)


def slow(x):
    return 1 / (x + 4.5)


CASES = {
    "alone": (lambda: rough(slow), slow),
    "of both signs": (lambda: rough(lambda x: slow(x) - 0.354), lambda x: slow(x) - 0.354),
    "less a number": (lambda: rough(slow) - 0.354 * IDENTITY, lambda x: slow(x) - 0.354),
    "a difference": (lambda: rough(slow) - rough(slow, 1e-9), lambda x: 0 * x),
    "a square": (lambda: rough(slow) ** 2, lambda x: slow(x) ** 2),
}


@pytest.mark.parametrize("name", CASES)
def test_the_interval_holds_it_also_where_terms_cancel(name):
    build, function = CASES[name]
    estimate = kt.trace(build(), probes="dense", queries=32, seed=0)
    truth = function(SPECTRUM).sum()
    assert estimate.reliable
    assert abs(estimate.value - truth) > 1e-7
    assert ref.covers(estimate, truth)
    assert np.ptp(estimate.interval) < 4e-3 * (slow(SPECTRUM) ** 2).sum() * 2
    assert any("Lanczos" in note for note in estimate.notes)


@pytest.mark.parametrize("method", ["hutchinson", "xtrace"])
def test_a_factor_that_keeps_only_the_error(method):
    top = SPECTRUM > 3.9
    operator = kt.as_operator(scipy.sparse.diags_array(1.0 * top)) @ rough(lambda x: np.exp(-3 * x))
    estimate = kt.trace(operator, method=method, probes="dense", queries=32, seed=0)
    truth = np.exp(-3 * SPECTRUM[top]).sum()
    assert truth < abs(estimate.value - truth) <= np.diff(estimate.interval)[0].real / 2


def test_it_does_not_count_beside_a_larger_exact_term():
    operator = rough(slow) + 1e6 * IDENTITY
    estimate = kt.trace(operator, probes="dense", queries=32, seed=0)
    assert ref.covers(estimate, (slow(SPECTRUM) + 1e6).sum())
    assert np.ptp(estimate.interval) < 2e-3 * slow(SPECTRUM).sum()


def test_an_exact_trace_from_inexact_products():
    rng = np.random.default_rng(0)
    values = rng.uniform(-4, 4, 60)
    matrix = ref.with_spectrum(rng, values)
    function = kt.matrix_function(matrix, slow, rtol=1e-2)
    estimate = kt.trace(function @ aslinearoperator(matrix), method="exact")
    truth = slow(values) @ values
    assert 1e-9 < abs(estimate.value - truth) <= abs(np.diff(estimate.interval)[0].real) / 2


def partition_function(sites, h, beta):
    """Of the Ising ring in a strong field, by free fermions."""
    even, odd = (np.pi * (2 * np.arange(sites) + shift) / sites for shift in (1, 0))
    terms = []
    for momenta, sign in ((even, 1), (odd, -1)):
        x = beta * np.sqrt(1 + h * h - 2 * h * np.cos(momenta))
        terms += [np.prod(2 * np.cosh(x)), sign * np.prod(2 * np.sinh(x))]
    return sum(terms) / 2


@ref.quiet
def test_xnystrace_with_kronecker_probes_is_not_held_back_by_lanczos_or_says_so():
    ring, truth = kt.models.ising(12, h=10, periodic=True), partition_function(12, 10, 0.5)
    sharp, blurred = (
        kt.trace(
            kt.matrix_function(ring, lambda x: np.exp(-0.5 * x), **options),
            method="xnystrace",
            probes="real-sphere",
            queries=60,
            seed=0,
        )
        for options in ({}, {"rtol": 1e-4})
    )
    # The sketch spans the ground state and the first band, and the second holds 2e-6 of the trace.
    assert sharp.value == pytest.approx(truth, rel=2e-6)
    assert "Lanczos" not in "".join(sharp.notes)
    assert "Lanczos" in "".join(blurred.notes)
    assert "probes" not in "".join(blurred.notes)


def test_the_warning_points_at_the_caller():
    with pytest.warns(kt.UnreliableWarning) as caught:
        kt.trace(kt.matrix_function(DIAGONAL, np.sign, steps=4), probes="dense", queries=16)
    assert caught[0].filename == __file__

"""What `auto` picks for a ground state, whose exact contraction takes some tens of seconds."""

import pytest

import kron_trace as kt
from kron_trace._entanglement import moments
from kron_trace._entanglement.exact import Found
from kron_trace._results.digits import Digits
from kron_trace._vectors.scaled import Scaled
from tests import reference as ref

ONE, TWO = range(16, 48), [*range(12, 28), *range(36, 52)]


@pytest.fixture(scope="module")
def state():
    return kt.load(ref.real_input("heisenberg_64_mps.npz"))


@pytest.mark.parametrize(
    ("function", "order", "sites", "expected"),
    [
        (kt.moment, 2, ONE, 0.398820239),
        (kt.moment, 3, ONE, 0.233991216),
        (kt.moment, 2, TWO, 0.191579012),
        (kt.renyi_entropy, 1, ONE, 1.528950),
    ],
)
def test_a_tolerance_is_met_by_compression(state, function, order, sites, expected):
    found = function(state, order, sites, rtol=0.02, seed=0)
    assert (found.method, found.converged) == ("compress", True)
    assert "Chose compress" in found.notes[0]
    assert ref.covers(found, expected)


def test_with_no_tolerance_an_exact_value_stays_exact(state, monkeypatch):
    planned = moments.exact_route

    def not_run(*arguments):
        return planned(*arguments)._replace(run=lambda: Found(Digits.exact(Scaled.of(1.0))))

    monkeypatch.setattr(moments, "exact_route", not_run)
    assert kt.renyi_entropy(state, 1, ONE).method == "exact"
    assert kt.renyi_entropy(state, 1, ONE, queries=100).method == "exact"
    assert kt.renyi_entropy(state, 1, range(32), rtol=0.1).method == "exact"


def test_a_budget_or_a_checkpoint_asks_for_sampling(state, tmp_path):
    assert kt.moment(state, 2, ONE, queries=1000, seed=0).method == "born"
    begun = kt.moment(
        state, 2, ONE, method="born", queries=1024, seed=1, checkpoint=tmp_path / "run"
    )
    resumed = kt.moment(state, 2, ONE, rtol=0.05, checkpoint=tmp_path / "run")
    assert (resumed.method, resumed.seed, resumed.converged) == ("born", begun.seed, True)
    ref.assert_consistent(resumed, 0.398820239)

"""The choice among methods, on made-up ones whose costs and errors are known."""

import math

import pytest

from kron_trace._results.digits import Digits
from kron_trace._results.estimate import estimate_of
from kron_trace._running.options import Options
from kron_trace._running.race import Sampler, race
from kron_trace._support.routes import Route
from kron_trace._vectors.scaled import Scaled
from tests.running.test_ladder import Decaying

OPTIONS = Options.checked({"seed": 0, "rtol": 0.01})


def one_within(half, method, queries=0):
    digits = Digits.around(*map(Scaled.of, (1.0, half / 2, half, half)))
    kind = {"error_source": "sample", "method": method, "queries": queries}
    return [estimate_of(digits, confidence=0.95, **kind)]


def exact(seconds):
    return Route(seconds, lambda: one_within(0.0, "exact"))


def sampler(variance, seconds, budgets):
    def run(options):
        budgets.append(options.queries)
        queries = options.queries or min(4 * variance / options.rtol**2, options.budget(seconds))
        return one_within(2 * math.sqrt(variance / queries), "born", round(queries))

    return Sampler("born", seconds, 1000, run, lambda found: OPTIONS.excess(found[0]))


def winner(route, ladders, sampling=None):
    found = race(route, ladders, sampling, OPTIONS, None, list)
    return found and found[0]


def test_a_ladder_that_converges_leaves_the_others_untouched():
    budgets = []
    found = winner(exact(30), [Decaying(lambda bond: bond**-3.0)], sampler(1, 1e-4, budgets))
    assert (found.method, found.converged, budgets) == ("compress", True, [])


@pytest.mark.parametrize(("variance", "method"), [(1, "born"), (100, "exact")])
def test_a_stalled_ladder_is_left_after_a_short_trial(variance, method):
    ladder, budgets = Decaying(lambda bond: 0.5 * bond**-0.1), []
    found = winner(exact(30), [ladder], sampler(variance, 1e-4, budgets))
    assert found.method == method
    assert budgets == [1000] + [None] * (method == "born")
    assert sum(map(ladder.seconds, ladder.bonds)) <= 0.1 * (30 if method == "exact" else 4)
    assert "compression was not heading" in found.notes[0]


def test_a_pilot_hands_back_to_a_ladder():
    budgets = []
    found = winner(
        exact(math.inf), [Decaying(lambda bond: 30 / bond**2)], sampler(1e4, 1e-7, budgets)
    )
    assert (found.method, found.converged, budgets) == ("compress", True, [1000])
    assert "a pilot of 1000 queries" in found.notes[0]
    assert found.queries == 1000


def test_a_pilot_is_counted_with_its_run():
    found = winner(exact(30), [], sampler(1, 1e-4, []))
    assert (found.method, found.queries) == ("born", 1000 + 40_000)


@pytest.mark.parametrize(("seconds", "starts"), [(1, True), (100, False)])
@pytest.mark.parametrize("max_bond", [1, 16])
def test_a_capped_bond_starts_no_dear_ladder_once_there_is_a_bound(max_bond, seconds, starts):
    cheap, other = Decaying(lambda bond: 0.5, proves=1.5), Decaying(lambda bond: 0.1)
    cheap.proof_only, other.seconds = True, lambda bond: seconds
    assert race(None, [cheap, other], None, OPTIONS, max_bond, list)
    assert bool(other.bonds) == starts


def test_the_quicker_of_two_ladders_wins():
    slow, quick = Decaying(lambda bond: 0.5 * bond**-0.5), Decaying(lambda bond: 30 / bond**2)
    assert winner(None, [slow, quick]).converged
    assert max(slow.bonds) < max(quick.bonds)


@pytest.mark.parametrize(("variance", "method"), [(100, "born"), (1e5, "compress")])
def test_with_nothing_in_reach_the_nearest_miss_is_given(variance, method):
    ladder = Decaying(lambda bond: 0.2 * bond**-0.1, proves=1.0)
    ladder.proof_only = True
    found = winner(exact(1e4), [ladder], sampler(variance, 1e-4, []))
    assert found.method == method
    assert sum(map(ladder.seconds, ladder.bonds)) <= 10


def test_a_sampler_with_no_rival_needs_no_pilot():
    budgets = []
    assert winner(exact(math.inf), [], sampler(1, 1e-4, budgets)).method == "born"
    assert budgets == [None]
    assert winner(exact(1e4), []) is None

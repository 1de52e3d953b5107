"""The loop that raises a bond, on made-up methods whose errors are known."""

import math

import pytest

from kron_trace._results.settling import Reading
from kron_trace._running.ladder import Climb, Ladder, bonds_up_to, climb
from kron_trace._running.options import Options
from kron_trace._support.pulse import pulse
from kron_trace._vectors.scaled import Scaled


class Decaying(Ladder):
    """The true value is 1, and the error at each bond is given."""

    def __init__(self, error, knows=True, proves=None):
        self.error, self.knows, self.proves, self.bonds = error, knows, proves, []

    def read(self, bond, run, rng):
        pulse()
        self.bonds.append(bond)
        error = self.error(bond) * rng.uniform(0.9, 1.1)
        value, dropped = Scaled.of(1 - error), Scaled.of(40 * error) if self.knows else None
        proven = self.proves and (value, value + self.proves * error)
        return [Reading(value, Scaled.of(1e-15), dropped, proven)]

    def seconds(self, bond):
        return 1e-6 * bond**3

    def bytes(self, bond):
        return 1e3 * bond**2


def climbed(ladder, max_bond=None, **options):
    return climb(ladder, Options.checked({"seed": 0} | options), max_bond, lambda found: found[0])


def test_a_low_cap_still_gives_several_bonds():
    assert bonds_up_to(8, 50) == [8, 12, 16, 24, 32, 50]
    assert bonds_up_to(8, 7) == [2, 3, 4, 7]
    assert bonds_up_to(8, 1) == [1]


@pytest.mark.parametrize("knows", [True, False])
@pytest.mark.parametrize("error", [lambda b: b**-3.0, lambda b: math.exp(-b / 4)])
def test_the_interval_holds_the_limit(error, knows):
    estimate = climbed(Decaying(error, knows), rtol=1e-5)
    assert (estimate.reliable, estimate.converged) == (True, True)
    assert estimate.interval[0] < 1 < estimate.interval[1] < 1 + 2e-5
    assert "estimated from the change" in estimate.notes[0]


def test_a_weight_that_does_not_fall_is_flagged():
    estimate = climbed(Decaying(lambda bond: 0.01 * bond**-0.1), 32)
    assert (estimate.reliable, estimate.converged) == (False, False)
    assert "Raise max_bond" in estimate.notes[-1]


@pytest.mark.parametrize(("looseness", "proven"), [(2, True), (1e4, False)])
def test_a_proof_is_used_where_it_is_narrow(looseness, proven):
    estimate = climbed(Decaying(lambda bond: bond**-4.0, proves=looseness))
    assert ("proven" in estimate.notes[0]) == proven
    assert estimate.interval[0] < 1 < estimate.interval[1]


def test_it_stops_at_once_where_nothing_is_cut():
    ladder = Decaying(lambda bond: 0.0)
    assert climbed(ladder, rtol=1e-12).converged
    assert ladder.bonds == [8, 8]


def test_it_keeps_to_the_memory_and_the_time(monkeypatch):
    ladder = Decaying(lambda bond: 1 / bond)
    assert "pass it as max_bond" in climbed(ladder, rtol=1e-9).notes[-1]
    monkeypatch.setenv("KRON_TRACE_MEMORY_GB", "0.002")
    ladder.bonds.clear()
    assert "Bond 48 would not fit" in climbed(ladder, rtol=1e-9).notes[-1]
    assert max(ladder.bonds) == 32


def test_ctrl_c_gives_the_last_finished_bond():
    def error(bond):
        if bond > 24:
            raise KeyboardInterrupt
        return bond**-3.0

    with pytest.raises(KeyboardInterrupt) as stop:
        climbed(Decaying(error), rtol=1e-9)
    result = stop.value.result
    assert not result.converged
    assert "12, 16, 24" in result.notes[0]
    assert result.interval[0] < 1 < result.interval[1]


def test_a_paused_climb_foresees_its_cost():
    options = Options.checked({"seed": 0, "rtol": 1e-5})
    state = Climb(Decaying(lambda bond: bond**-2.5), options, None)
    state.rise(list, pause=lambda: state.spent > 0.03)
    assert not state.ended
    assert not state.estimates()[0].converged
    foreseen = state.spent + state.forecast()
    state.rise(list)
    assert state.estimates()[0].converged
    assert 1 / 4 < foreseen / state.spent < 4  # within a bond


def test_an_error_that_hardly_falls_is_seen_to_be_out_of_reach():
    state = Climb(
        Decaying(lambda bond: 0.1 * bond**-0.3), Options.checked({"seed": 0, "rtol": 1e-4}), None
    )
    state.rise(list, pause=lambda: state.spent > 0.03)
    assert state.forecast() == math.inf

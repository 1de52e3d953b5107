"""A quick part of the calibration benchmark."""

import itertools

import pytest
import scipy.stats

from benchmarks import calibration
from tests import reference as ref

SEEDS = 40
# Intervals that miss 5% of the time exceed this count in fewer than one of 1,000 tests.
MOST_WRONG = scipy.stats.binom.isf(1e-3, SEEDS, 0.05)
GROUPS = {
    "benign": lambda: calibration.hutchinson_cases("Wishart product, 3 sites"),
    "borderline": lambda: calibration.hutchinson_cases("Gibbs, 20 sites"),
    "hopeless": lambda: calibration.hutchinson_cases("all ones, 30 sites"),
    "low rank": lambda: calibration.low_rank_cases(3, 120),
    "born": lambda: itertools.islice(calibration.entanglement_cases(), 1, 6, 2),
    "thermal": lambda: itertools.islice(calibration.thermal_cases(), 1, 4, 2),
}


@ref.quiet
@pytest.mark.parametrize("group", GROUPS)
def test_reliable_intervals_hold_the_truth(group):
    for case in GROUPS[group]():
        wrong, flagged, _ = case.measure(SEEDS)
        assert wrong * SEEDS <= MOST_WRONG, case.name
        assert not case.benign or flagged <= 0.1, case.name

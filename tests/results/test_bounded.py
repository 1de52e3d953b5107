import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

from kron_trace._results.bounded import bounded_interval
from kron_trace._results.diagnostics import allowed_misses
from kron_trace._results.tally import Tally
from kron_trace._support.accuracy import Accuracy
from kron_trace._vectors.scaled import Scaled


def tally_of(samples, limit=1.0):
    return replace(Tally.of(Scaled.of(samples), True, Accuracy()), limit=limit)


@pytest.mark.parametrize("confidence", [0.95, 0.999])
@pytest.mark.parametrize("ones", [0, 1, 7, 500])
def test_zeros_and_ones_give_the_binomial_bound(ones, confidence):
    above = bounded_interval(tally_of(1.0 * (np.arange(1000) < ones)), confidence).above
    exact = scipy.stats.beta.isf(allowed_misses(confidence) / 2, ones + 1, 1000 - ones)
    assert above.reach == pytest.approx(exact - ones / 1000, rel=0.01)


def test_the_ends_against_drawn_weights():
    rng = np.random.default_rng(0)
    samples = 1 - 2 * rng.beta(0.3, 6, 60)
    weights = rng.dirichlet(np.ones(61), 40_000)
    _, below, above = bounded_interval(tally_of(samples), 0.95)
    for end, side in ((-1, below), (1, above)):
        deviations = end * (weights @ np.r_[samples, end] - samples.mean())
        drawn = np.quantile(deviations, 1 - allowed_misses(0.95) / 2)
        assert side.reach == pytest.approx(drawn, rel=0.05)


@pytest.mark.parametrize("confidence", [0.95, 0.999, 0.99999])
def test_coverage_by_enumeration_of_a_rare_value(confidence):
    hits = np.arange(41)
    runs = [np.where(np.arange(200) < hit, -1.0, 0.9) for hit in hits]
    sides = [(run.mean(), bounded_interval(tally_of(run), confidence)) for run in runs]
    low, high = np.array([(mean - s.below.reach, mean + s.above.reach) for mean, s in sides]).T
    for chance in np.geomspace(1e-4, 0.07, 60):
        truth = 0.9 - 1.9 * chance
        covered = (low <= truth) & (truth <= high)
        assert scipy.stats.binom.pmf(hits, 200, chance) @ covered >= confidence


def test_without_a_limit_a_missed_sample_can_take_the_whole_second_moment():
    # A sample of 1/sqrt(chance) has that second moment, and 1,000 draws miss it 1 time in 40.
    chance = 1 - 0.025 ** (1 / 1000)
    above = bounded_interval(tally_of(np.zeros(1000), math.inf), 0.95).above
    assert math.sqrt(chance) <= above.reach <= 1.1 * math.sqrt(chance)

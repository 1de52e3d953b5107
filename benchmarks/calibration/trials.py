"""Families of random cases, and their scores.

To add a family, decorate a function in any module of `families/` with `@family(cases=...)`. It
draws one problem from a generator, and returns a `Trial`.
"""

import importlib
import pkgutil
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from benchmarks.harness import Figure

SEED_SETS = {"tuning": 1, "fresh": 2}
TARGETS = {0.95: 0.06, 0.999: 0.005}  # the confidence, and the most silent misses allowed
RUNS_OF_EACH_CASE = 4
_REFERENCE_ERROR = 1e-12  # relative, of a true value from dense linear algebra
_FAMILIES = {}


@dataclass
class Trial:
    """One problem. `run(seed=, confidence=)` gives an estimate of `truth`, or a list of each."""

    description: str
    run: Callable
    truth: complex | list[complex]

    def outcomes(self, seed, confidence):
        result = self.run(seed=seed, confidence=confidence)
        several = isinstance(self.truth, list)
        return list(zip(result, self.truth, strict=True)) if several else [(result, self.truth)]


def holds(estimate, truth):
    """Whether the interval, or for a complex value the disc, holds the truth."""
    (low, high), slack = estimate.interval, _REFERENCE_ERROR * abs(truth)
    if isinstance(estimate.value, complex):
        return abs(estimate.value - truth) <= (high - low).real / 2 + slack
    return low - slack <= truth.real <= high + slack


@dataclass
class Score:
    """One family at one confidence. The estimates of one run share that run's weight."""

    name: str
    confidence: float
    runs: int = 0
    wrong: float = 0.0
    flagged: float = 0.0
    misses: list[str] = field(default_factory=list)

    def add(self, trial, seed):
        outcomes = trial.outcomes(seed, self.confidence)
        missed = [(e, truth) for e, truth in outcomes if e.reliable and not holds(e, truth)]
        self.runs += 1
        self.wrong += len(missed) / len(outcomes)
        self.flagged += np.mean([not estimate.reliable for estimate, _ in outcomes])
        self.misses += [f"{trial.description}, seed {seed}: {e} for {t:.6g}" for e, t in missed]

    def figure(self):
        wrong, flagged = self.wrong / self.runs, self.flagged / self.runs
        target = TARGETS[self.confidence]
        return Figure(
            f"{self.name}, {100 * self.confidence:g}%",
            f"{wrong:.2%} wrong, {flagged:.0%} flagged, of {self.runs} runs",
            f"{100 * target:g}%",
            wrong <= target,
        )


@dataclass
class Family:
    draw: Callable  # from a generator to a Trial
    cases: int

    def scores(self, seeds="tuning", share=1.0):
        """A score for each confidence. Each case has a stream of its own."""
        name = self.draw.__name__
        scores = [Score(name, confidence) for confidence in TARGETS]
        for case in range(max(round(share * self.cases), 1)):
            rng = np.random.default_rng([SEED_SETS[seeds], zlib.crc32(name.encode()), case])
            trial = self.draw(rng)
            for seed in rng.integers(2**31, size=RUNS_OF_EACH_CASE).tolist():
                for score in scores:
                    score.add(trial, seed)
        return scores


def family(cases):
    """Register the decorated function as a family with so many cases."""

    def register(draw):
        _FAMILIES[draw.__name__] = Family(draw, cases)
        return draw

    return register


def families():
    """Every family, by name."""
    package = importlib.import_module("benchmarks.calibration.families")
    for module in pkgutil.iter_modules(package.__path__):
        importlib.import_module(f"{package.__name__}.{module.name}")
    return _FAMILIES


def figures():
    for each in families().values():
        yield from map(Score.figure, each.scores())

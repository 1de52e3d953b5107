"""The commonest job: the mean of one quantity."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kron_trace._results.conclusions import concluded
from kron_trace._results.estimate import Estimate
from kron_trace._results.evidence import Evidence
from kron_trace._results.intervals import Knowledge
from kron_trace._results.tally import Tally
from kron_trace._running.run import Job
from kron_trace._support.accuracy import listening
from kron_trace._vectors.scaled import Scaled


@dataclass(frozen=True)
class Tallied:
    """Sums up a block where it was drawn, so that only a summary travels."""

    draw: Callable[[np.random.Generator, int], Scaled]
    real: bool = True
    limit: float = math.inf  # on the modulus of a sample

    def __call__(self, rng: np.random.Generator, count: int) -> Tally:
        with listening() as accuracy:
            samples = self.draw(rng, count)
        return replace(Tally.of(samples, self.real, accuracy), limit=self.limit)


@dataclass(kw_only=True)
class Average(Job[Tally, Estimate]):
    knowledge: Knowledge
    notes: Sequence[str] = ()
    entropy: tuple[float, float] | None = None
    summary: type[Tally] = Tally

    def estimates(self, summary: Tally, queries: int) -> list[Estimate]:
        evidence = Evidence(
            self.subject, (self.options.seed,), summary, self.knowledge, self.entropy
        )
        names = {name: self.subject.settings[name] for name in ("method", "probes")}
        return [concluded(evidence, self.options.confidence, self.notes, queries=queries, **names)]

    def result(self, estimates: list[Estimate]) -> Estimate:
        return estimates[0]

"""What a run knows at any moment, and the result that this comes to."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kron_trace._results.estimate import Estimate
from kron_trace._running.progress import unfinished
from kron_trace._support.types import Array
from kron_trace._thermodynamics.lanczos import allotment
from kron_trace._thermodynamics.lanczos.forecast import Forecast, vector_seconds
from kron_trace._thermodynamics.lanczos.store import Progress
from kron_trace._thermodynamics.result import Thermal
from kron_trace._thermodynamics.sectors.spaces import Space
from kron_trace._thermodynamics.spectra.knots import Knots
from kron_trace._thermodynamics.spectra.record import Spectral
from kron_trace._thermodynamics.spectra.runs import Run


@dataclass(frozen=True, eq=False)
class Known:
    """A view of the sectors' progress, which the run goes on changing."""

    forecast: Forecast
    knots: Knots
    progress: list[Progress]

    @property
    def is_surveyed(self) -> bool:
        return bool(self.progress) and all(p.pilot or p.levels for p in self.progress)

    @property
    def is_short(self) -> bool:
        return any(p.vectors < p.target for p in self.progress if not p.levels)

    @property
    def pilots(self) -> dict[int, Run]:
        """Of the sectors that are sampled."""
        return {i: p.pilot for i, p in enumerate(self.progress) if p.pilot and not p.levels}

    @property
    def vectors(self) -> Array:
        """`(sector,)`."""
        return np.array([p.vectors for p in self.progress])

    @property
    def shares(self) -> Array:
        """`(sector,)` of a query, which is one vector in each that is sampled."""
        sizes = np.array([p.sector.size * (not p.levels) for p in self.progress], float)
        return np.asarray(sizes / (sizes.sum() or 1))

    @property
    def queries(self) -> int:
        return max(round(float(self.shares @ self.vectors)), 1)

    def steps(self) -> dict[Space, int]:
        """For each space, the most that its pilots took."""
        steps: dict[Space, int] = {}
        for p in self.progress:
            taken = self.forecast.given_steps or (len(p.pilot.alphas) if p.pilot else 1)
            steps[p.sector.space] = max(steps.get(p.sector.space, 1), taken)
        return steps

    def seconds(self) -> Array:
        """`(sector,)` for a vector."""
        observables = len(self.forecast.problem.operators) - 1
        seconds = {s: vector_seconds(s, n, observables, s.lanes) for s, n in self.steps().items()}
        return np.array([seconds[p.sector.space] for p in self.progress])

    def record(self) -> Spectral:
        problem, options = self.forecast.problem, self.forecast.options
        found = [each for p in self.progress if (each := p.findings())]
        record = Spectral.of(problem, found, self.knots, options, "lanczos")
        return replace(record, queries=self.queries, seeds=[options.seed])

    def goals(self) -> list[allotment.Goal]:
        return allotment.goals(self.record().gathered, self.knots.asked, self.forecast.options)

    def result(self, finish: Callable[[Estimate], Estimate]) -> Thermal:
        record, options = self.record(), self.forecast.options
        betas = self.forecast.problem.questions.betas
        columns = [record.column(beta, {}) for beta in betas.tolist()]
        met = record.is_exact or max(options.excess(column[0]) for column in columns) <= 1
        ended = finish is unfinished
        return record.result(
            betas,
            [[finish(options.concluded(e, met or ended)) for e in each] for each in columns],
        )

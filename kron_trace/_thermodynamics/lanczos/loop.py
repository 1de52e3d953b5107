"""The run itself: a pilot in each sector, deflation where it pays, and vectors until the tolerance.

A vector's stream depends on its sector and its number alone, and every decision on earlier results
alone. So the digits do not depend on the workers or on interruptions.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from kron_trace._running.checkpoint import Checkpoint, State
from kron_trace._running.progress import salvaging, unfinished
from kron_trace._support import costs
from kron_trace._support.types import Array
from kron_trace._thermodynamics.lanczos import allotment, store, targets
from kron_trace._thermodynamics.lanczos.allotment import DIAGONALISED
from kron_trace._thermodynamics.lanczos.crew import Crew, Results, items_of
from kron_trace._thermodynamics.lanczos.deflation import Filter, low_states
from kron_trace._thermodynamics.lanczos.forecast import Forecast, pilot_lanes, vector_seconds
from kron_trace._thermodynamics.lanczos.known import Known
from kron_trace._thermodynamics.lanczos.work import Item, Kind, Part, Work, allowed_gap
from kron_trace._thermodynamics.result import Thermal
from kron_trace._thermodynamics.sectors.layouts import Layout, diagonalising_seconds
from kron_trace._thermodynamics.sectors.problem import SMALL
from kron_trace._thermodynamics.sectors.spaces import Space
from kron_trace._thermodynamics.spectra.knots import Knots
from kron_trace._thermodynamics.spectra.runs import Run

_TINY = 32  # states, which are diagonalised even under a budget
_RESOLVING_STEPS = 48  # taken where they cost little, for colder β and the density of states
_SAME_STATES = 1e-9

Runner = Callable[[Sequence[Item]], Results]


def layout_number(layout: Layout) -> int:
    return zlib.crc32(layout.name.encode())


class Loop:
    def __init__(
        self, forecast: Forecast, layout: Layout, deflate: int | None, checkpoint: Checkpoint
    ) -> None:
        self._forecast, self._layout, self._deflate = forecast, layout, deflate
        self._problem, self._options = forecast.problem, forecast.options
        self._checkpoint, self._crew = checkpoint, Crew(self._problem, layout, self._options)
        self._planned, self._least_steps, self._counted = False, self._affordable_steps(), 0
        knots = Knots(np.unique(self._problem.questions.betas))
        if self._crew.observables and self._crew.tabulates:
            knots = Knots.around(knots.asked, self._problem.spread(0))
        self._known = Known(forecast, knots, [])

    @property
    def _pilot_steps(self) -> int:
        """A forecast."""
        return self._forecast.given_steps or max(self._forecast.steps, self._least_steps)

    def _affordable_steps(self) -> int:
        sectors, options = sum(space.count for space in self._layout.spaces), self._options
        vectors = self._forecast.vectors(sectors) if options.has_tolerance else 0
        each = self._forecast.query_seconds(self._layout, _RESOLVING_STEPS)
        return _RESOLVING_STEPS * (max(vectors, targets.FIRST_LOOK) * each <= costs.SPARE_STEPS)

    def run(self, stored: State | None) -> Thermal:
        """The result. Ctrl-C carries the result so far, and the checkpoint is always written."""
        known = self._known
        with salvaging(lambda _: known.result(unfinished) if known.is_surveyed else None):
            try:
                with self._crew.meter.shown(self._options.progress, "lanczos", "products"):
                    self._sectors = self._crew.sectors()
                    if stored:
                        self._restore(stored)
                    else:
                        known.progress.extend(map(store.Progress, self._sectors))
                    self._to_the_end()
                return known.result(lambda estimate: estimate)
            finally:
                if any(p.pilot or p.levels for p in known.progress):
                    self._checkpoint.save(self._state, force=True)
                    self._problem.hamiltonian.count(max(known.queries - self._counted, 0))

    def _to_the_end(self) -> None:
        known, crew, seed = self._known, self._crew, self._options.seed
        gap = allowed_gap(self._options, crew.observables)
        work = Work(
            self._sectors, crew.observables, known.knots, seed, self._least_steps, crew.meter, gap
        )
        with crew.working(work, self._pilot_steps) as runner:
            self._survey(runner)
            if not self._planned:
                self._plan()
            self._diagonalise(runner, [p.deflated == DIAGONALISED for p in known.progress])
        floors = {i: pilot.bottom for i, pilot in known.pilots.items()}
        work = replace(work, bases=self._bases(), floors=floors)
        if work.bases or known.is_short or targets.aim(known):
            with crew.working(work, self._pilot_steps) as runner:
                self._add_states(runner)
                while known.is_short or targets.aim(known):
                    self._do(runner, self._items(list(targets.missing(known))))

    # The checkpoint.

    def _state(self) -> State:
        position = {
            "layout": layout_number(self._layout),
            "planned": int(self._planned),
            "least_steps": self._least_steps,
            "knots": len(self._known.knots.betas),
        }
        return position, store.packed(self._known.progress)

    def _restore(self, stored: State) -> None:
        (position, arrays), known = stored, self._known
        progress, budget = store.unpacked(self._sectors, arrays), self._options.queries
        if progress is None or position["knots"] != len(known.knots.betas):
            raise self._checkpoint.refusal("other sectors, as under another memory limit")
        earlier = replace(known, progress=progress)
        if budget and earlier.shares @ earlier.vectors > budget + 0.5:
            raise self._checkpoint.refusal(f"a larger budget than queries={budget}")
        targets.resume(earlier)
        self._planned, self._least_steps = bool(position["planned"]), position["least_steps"]
        self._counted = earlier.queries if earlier.is_surveyed else 0
        known.progress.extend(progress)

    # The stages.

    def _do(self, runner: Runner, items: Sequence[Item]) -> None:
        for part, found in runner(items):
            self._known.progress[part.sector].add(part, found)
            self._checkpoint.save(self._state)

    @property
    def _may_diagonalise(self) -> bool:
        """Not where the user chose the deflation, or where nothing would be left to sample."""
        states = sum(sector.size * sector.copies.sum() for sector in self._sectors)
        return self._deflate is None and len(self._sectors) > 1 and states > SMALL

    def _diagonalise(self, runner: Runner, chosen: Sequence[bool]) -> None:
        wanted = [i for i, p in enumerate(self._known.progress) if chosen[i] and not p.levels]
        self._do(runner, items_of([Part(i, Kind.LEVELS) for i in wanted], self._sectors))

    def _survey(self, runner: Runner) -> None:
        """A pilot for each sector, or its levels where those cost less."""
        observables, allowed = self._crew.observables, self._may_diagonalise

        def is_cheap(space: Space) -> bool:
            seconds = vector_seconds(space, self._pilot_steps, observables, pilot_lanes(space))
            return (
                self._options.has_tolerance and diagonalising_seconds(space, observables) <= seconds
            )

        cheap = [allowed and (s.size <= _TINY or is_cheap(s.space)) for s in self._sectors]
        self._diagonalise(runner, [c and not p.pilot for c, p in zip(cheap, self._known.progress)])
        parts = [Part(i, Kind.PILOT) for i, p in enumerate(self._known.progress) if not p.levels]
        items = items_of(parts, self._sectors, pilot_lanes, lambda _: self._forecast.given_steps)
        # A block's steps depend on all its vectors, so one that was cut off is run again whole.
        self._do(runner, [i for i in items if not self._known.progress[i.parts[-1].sector].pilot])

    def _plan(self) -> None:
        """Decide, once, what is deflated. A pilot that led to deflation is no fair sample."""
        pilots, crew = self._known.pilots, self._crew
        counts = np.zeros(len(self._sectors), int)
        by_cost = self._deflate is None and self._options.has_tolerance
        if pilots and by_cost:
            counts = allotment.cheapest_treatment(
                *(self._sectors, pilots, self._known.goals(), self._known.seconds()),
                observables=crew.observables,
                may_diagonalise=self._may_diagonalise,
                room=crew.room,
            )
        elif pilots and self._deflate != 0:
            coldest = self._known.record().weighed(float(self._known.knots.asked.max()), {})
            counts = allotment.lowest_states(
                self._sectors, pilots, coldest, self._deflate, crew.room
            )
        for i, pilot in pilots.items():
            p, count = self._known.progress[i], int(counts[i])
            p.deflated = count if count <= 0 or Filter.below(pilot, count) else 0
            p.keeps_pilot = not (p.deflated if by_cost else counts.any())
            p.target = targets.first_target(bool(p.deflated), self._options.queries)
        self._planned = True

    def _bases(self) -> dict[int, Array]:
        counts = {i: self._known.progress[i].deflated for i in self._known.pilots}
        filters = {i: Filter.below(self._known.pilots[i], n) for i, n in counts.items() if n > 0}
        wanted = {i: (counts[i], each) for i, each in filters.items() if each}
        crew = self._crew
        return low_states(self._sectors, wanted, crew.locally, crew.threads, crew.meter)

    def _items(self, parts: Sequence[Part]) -> list[Item]:
        return items_of(parts, self._sectors, lambda space: space.lanes, self._known.steps().get)

    def _add_states(self, runner: Runner) -> None:
        """Samples from a checkpoint are kept only if their states have come out as they did."""
        counts = [0 if p.levels else p.deflated for p in self._known.progress]
        parts = [Part(i, Kind.STATE, n) for i, count in enumerate(counts) for n in range(count)]
        fresh: dict[int, list[Run]] = {}
        for part, found in runner(self._items(parts)):
            assert isinstance(found, Run)
            fresh.setdefault(part.sector, []).append(found)
        for i, states in fresh.items():
            p = self._known.progress[i]
            before, now = (sum(run.alphas[0] for run in runs) for runs in (p.states, states))
            scale = sum(abs(run.alphas).max() for run in states)
            if len(p.states) != len(states) or abs(before - now) > _SAME_STATES * scale:
                p.samples, p.states = [], states

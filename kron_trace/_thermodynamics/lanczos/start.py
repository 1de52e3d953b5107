"""From a problem to the run that it needs, fresh or resumed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from kron_trace._results.subject import Subject
from kron_trace._running.checkpoint import Checkpoint
from kron_trace._support.memory import memory_limit, require_memory
from kron_trace._thermodynamics.lanczos.forecast import Forecast
from kron_trace._thermodynamics.lanczos.ledger import resumed_ledger
from kron_trace._thermodynamics.lanczos.loop import Loop, layout_number
from kron_trace._thermodynamics.result import Thermal
from kron_trace._thermodynamics.sectors.layouts import Layout, require_some

_AVERAGING = 4  # about how far a group lowers the variance of an observable that it moves
_REMEDY = "Use method='gibbs' for a chain, fix a sector, or pass a smaller deflate."


def _subject(forecast: Forecast, deflate: int | None) -> Subject:
    """All that decides the samples. A plain run's is that of earlier formats."""
    problem, questions = forecast.problem, forecast.problem.questions
    settings = {
        "betas": questions.betas.tolist(),
        "steps": forecast.given_steps,
        "deflate": deflate,
    }
    subject = Subject.of(problem.hamiltonian, method="lanczos", probes="dense", **settings)
    if not forecast.options.checkpoint:
        return subject
    more = {
        "observables and charges": (questions.observables or questions.charges) and problem.asked,
        "units": dict(questions.units),
        "symmetries": [list(each) for each in problem.permutations],
    }
    given = {name: value for name, value in more.items() if value}
    return replace(subject, settings=subject.settings | given | problem.subject.settings)


def _require_room(layout: Layout, sites: int, steps: int | None, deflate: int | None) -> None:
    vector = max(space.length * space.dtype.itemsize for space in layout.spaces)
    states = min(deflate or 0, max(space.length for space in layout.spaces))
    require_memory(
        layout.least_bytes + min(states * vector, 10**300), f"Lanczos on {sites} sites", _REMEDY
    )
    require_memory(
        32 * (steps or 0) ** 2,
        f"The quadrature of {steps} Lanczos steps",
        "Leave steps out, or pass a few hundred at most.",
    )


def _price(forecast: Forecast, layout: Layout) -> float:
    """Its seconds, up to doubled for the memory that it takes, and less where it averages."""
    gain = _AVERAGING if layout.averages and forecast.problem.questions.observables else 1
    return forecast.seconds(layout) * (1 + layout.least_bytes / memory_limit()) / gain


def by_lanczos(forecast: Forecast, layouts: Sequence[Layout], deflate: int | None) -> Thermal:
    """In the layout that is predicted to be cheapest, or in that of the checkpoint."""
    operator, options = forecast.problem.hamiltonian, forecast.options
    require_some(layouts, forecast.problem)
    layout = min(layouts, key=lambda each: (_price(forecast, each), each.least_bytes))
    _require_room(layout, len(operator.dims), forecast.given_steps, deflate)
    if forecast.seconds(layout) == math.inf:
        raise operator.refusal("the products with state vectors that Lanczos needs")
    subject = _subject(forecast, deflate)
    witnessed = subject.witnessed(operator) if options.checkpoint else subject
    checkpoint = Checkpoint(options.checkpoint, witnessed, options.seed)
    if stored := checkpoint.load():
        if "layout" not in stored[0]:
            return resumed_ledger(forecast, layouts[0], deflate, subject)
        layout = next(
            (each for each in layouts if layout_number(each) == stored[0]["layout"]), layout
        )
    return Loop(forecast, layout, deflate, checkpoint).run(stored)

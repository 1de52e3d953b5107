"""What the truncation behind an observable, such as a Gibbs MPO, does to its mean.

A mean is linear in its observable. So one more run, on the differences from the coarser twins,
measures their changes with no noise from the observable itself.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from kron_trace._operators.coarser import FINER_MPO, TWIN_SAFETY, WORST_TRUNCATION
from kron_trace._operators.engine import Engine
from kron_trace._operators.sum import add, scale
from kron_trace._results.estimate import Estimate
from kron_trace._results.evidence import Systematic
from kron_trace._results.systematic import widened
from kron_trace._running.options import Options
from kron_trace._running.progress import salvaging
from kron_trace._thermodynamics.questions import IMAGINARY, Questions
from kron_trace._thermodynamics.result import Thermal, estimates_of, widened_thermal
from kron_trace._vectors.scaled import Scaled

_PILOT_QUERIES = 16


def heeding_observables(
    result: Thermal,
    questions: Questions,
    options: Options,
    run: Callable[[Questions, str, Options], Thermal],
) -> Thermal:
    """The result, with any observable's truncation in its interval. `run` takes a method too."""
    changes: dict[str, Engine] = {}
    owners: dict[str, list[str]] = {}
    errors: dict[str, float] = {}
    for part, observable in questions.observables.items():
        if coarser := observable.coarser:
            name = part.removesuffix(IMAGINARY)
            errors[name] = coarser.error
            for twin, factor in zip(coarser.twins, coarser.factors):
                owners.setdefault(name, []).append(key := str(len(changes)))
                changes[key] = scale(add(twin, observable, -1), TWIN_SAFETY / factor)
    if not changes:
        return result
    first, options = result.log_z[0], replace(options, checkpoint=None)
    if first.method == "lanczos":
        options = replace(options, queries=min(first.queries, _PILOT_QUERIES), rtol=None, atol=None)

    def with_widths(width: Callable[[str, int], float]) -> Thermal:
        curves = {
            name: tuple(
                _widened(each, name, errors[name], width(name, i))
                for i, each in enumerate(result.observables[name])
            )
            for name in errors
        }
        wide = replace(result, observables=result.observables | curves)
        return widened_thermal(result, estimates_of(wide))

    with salvaging(lambda _: with_widths(lambda name, i: math.inf)):
        moved = run(replace(questions, observables=changes), first.method, options).observables

    def measured(name: str, i: int) -> float:
        ends = [abs(end) for key in owners[name] for end in moved[key][i].interval]
        parts = math.sqrt(1 + (name + IMAGINARY in questions.observables))
        return parts * float(max(ends))

    return with_widths(measured)


def _widened(estimate: Estimate, name: str, error: float, measured: float) -> Estimate:
    lead = f"The observable {name!r} rests on an MPO whose truncation_error is {error:.1g}"
    known = measured < math.inf
    width = max(error * abs(estimate.value), measured if known else 0)
    reliable = known and error < WORST_TRUNCATION
    note = (
        f"{lead}. The interval holds ±{width:.2g} for that truncation."
        if reliable
        else f"{lead}, and what that does to its mean is not known. {FINER_MPO}"
    )
    return widened(estimate, Systematic(Scaled.of(width), reliable, (note,)))

"""The cost preview of a trace estimate."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from kron_trace._estimators.choice import Candidate, best, candidates
from kron_trace._estimators.ways import (
    Forecast,
    forecast,
    refusal_of_auto,
    truncated,
    typical_bond,
)
from kron_trace._operators.engine import Engine
from kron_trace._probes.catalogue import pilot_size, query_price
from kron_trace._results.diagnostics import normal_quantile
from kron_trace._running.options import Options
from kron_trace._support import costs
from kron_trace._support.blas import core_count
from kron_trace._support.costs import LONGEST
from kron_trace._support.planning import planned
from kron_trace._support.routes import duration
from kron_trace._support.tables import html_table, text_table
from kron_trace._vectors.batches import PRODUCT
from kron_trace._vectors.scaled import Scaled

_FEWEST_QUERIES = 16


@dataclass(frozen=True)
class PlanRow:
    """The forecast for one kind of probe. A figure that cannot be known is None.

    Attributes:
        probes: The name to pass to `kt.trace`.
        variance: Of one sample, divided by the squared trace.
        source: `"exact"`, `"bound"` (the worst case of a PSD operator) or `"unknown"`.
        queries: Needed for the tolerance.
        seconds: Predicted for those queries, from operation counts.
    """

    probes: str
    variance: float | None
    source: str
    queries: float | None
    seconds: float | None


@dataclass(frozen=True, repr=False)
class Plan:
    """What [`plan`][kron_trace.plan] returns. It prints as a table, and `plan[name]` gives a row.

    Attributes:
        rows: One for each probe that the operator accepts, the quickest first.
        recommended: The name of the probes to use. It is empty if the operator accepts none.
        notes: The predicted times of contracting and of compressing, and what `"auto"` would do.
    """

    rows: tuple[PlanRow, ...]
    recommended: str
    notes: tuple[str, ...]

    def __getitem__(self, probes: str) -> PlanRow:
        return {row.probes: row for row in self.rows}[probes]

    def __iter__(self) -> Iterator[PlanRow]:
        return iter(self.rows)

    def _table(self) -> tuple[list[str], list[list[str]], list[str]]:
        def cells(row: PlanRow) -> list[str]:
            mark = "<= " * (row.source == "bound")
            figures = [
                f"{mark}{x:.3g}" if x is not None else "?" for x in (row.variance, row.queries)
            ]
            return [
                row.probes,
                *figures,
                "?" if row.seconds is None else mark + duration(row.seconds),
            ]

        header = ["probes", "relative variance", "queries", "time"]
        return (
            header,
            list(map(cells, self.rows)),
            [*[f"Recommended: {self.recommended}"] * bool(self.rows), *self.notes],
        )

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())


def _row(operator: Engine, candidate: Candidate, trace: Scaled | None, options: Options) -> PlanRow:
    """The queries and time that one kind of probe needs, from its variance or a bound on it."""
    name, probes, seconds, variance = candidate
    factor, source = normal_quantile(options.confidence) ** 2, "exact"
    if variance is not None and trace is not None:
        relative = float(variance / trace**2) if trace.mantissa else math.inf
        tolerance = max(
            trace * (options.rtol or 0), Scaled.of(options.atol or 0.0), key=Scaled.log_abs
        )
        ratio = float(variance / tolerance**2) if tolerance.mantissa else math.inf
    elif operator.psd and options.rtol:
        relative, source = float(probes.worst_variance(operator.dims)), "bound"
        ratio = relative / options.rtol**2
    else:
        return PlanRow(name, None, "unknown", None, None)
    samples = max(factor * ratio, _FEWEST_QUERIES)
    samples = math.ceil(samples) if samples < 1e15 else samples
    price = min(query_price(operator, probes.is_complex), 10**100)
    workers = options.workers or (1 if operator.opaque else core_count())
    return PlanRow(
        name,
        relative,
        source,
        samples * price + pilot_size(operator, name),
        samples * seconds / workers,
    )


def _way_notes(operator: Engine, found: Forecast, bond: float) -> Iterator[str]:
    """What contracting and compressing would take, and which way comes first."""
    for name, seconds in found.ways:
        if name == "exact" and not operator.opaque:
            yield f"The exact trace takes about {duration(seconds)}: method='exact'."
        elif name == "compress":
            yield (
                f"Compressing up to bond {bond} takes about {duration(seconds)} "
                "on one core, and the tolerance may need more: method='compress'."
            )
    verb = {"exact": "contract exactly", "compress": "compress", "sample": "sample"}
    yield f"method='auto' would {verb[found.ways[0].name]}."


def make_plan(operator: Engine, options: Options, max_bond: int | None) -> Plan:
    """Forecast the three ways to the trace, and every probe that the operator accepts."""
    found = forecast(operator, options, max_bond)
    if not found.ways:
        raise refusal_of_auto(operator, found, options)
    exact = min((way.seconds for way in found.ways if way.name == "exact"), default=math.inf)
    trace = abs(operator.trace_route().run()) if exact <= LONGEST / 10 else None
    notes = list(_way_notes(operator, found, min(typical_bond(options), max_bond or math.inf)))
    if trace is not None and not trace.mantissa and not options.atol:
        notes.append("The trace is zero, so no relative tolerance can be met. Give atol.")
    if operator.opaque:
        notes.append("A black box has no exact variance, and its times assume 1 ms for a query.")
    # Where sampling is not the way, exact queries are not worth a long search.
    allowance = costs.QUICK_PLAN if found.ways[0].name == "compress" else math.inf
    if planned(lambda: operator.quadratic_cost(PRODUCT), allowance) in (None, math.inf):
        operator = truncated(operator, max_bond)
    if operator.quadratic_cost(PRODUCT) == math.inf and not operator.opaque:
        return Plan((), "", tuple(notes))
    accepted = candidates(operator, costs.PLAN_VARIANCES)
    rows = [_row(operator, candidate, trace, options) for candidate in accepted]
    rows.sort(key=lambda row: math.inf if row.seconds is None else row.seconds)
    return Plan(tuple(rows), best(operator, accepted).name, tuple(notes))

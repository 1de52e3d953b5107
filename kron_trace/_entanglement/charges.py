"""Moments resolved by the region's total charge: `tr[Π_q ρ^n]`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kron_trace._entanglement.born import BornSamples, possible_totals, purified
from kron_trace._entanglement.moments import choose_method
from kron_trace._entanglement.sectors import exact_routes, sector_estimates
from kron_trace._estimators.exact import require_affordable
from kron_trace._operators.engine import Engine
from kron_trace._results.conclusions import concluded
from kron_trace._results.estimate import Estimate
from kron_trace._results.evidence import Evidence
from kron_trace._results.intervals import Knowledge
from kron_trace._results.subject import Subject
from kron_trace._results.tally import Tally
from kron_trace._running.average import Tallied
from kron_trace._running.options import Options
from kron_trace._running.run import Job, run
from kron_trace._support import costs
from kron_trace._support.checks import checked_array, checked_name
from kron_trace._support.routes import cheapest, out_of_reach
from kron_trace._support.types import Array, Dims
from kron_trace._vectors.scaled import Scaled

_MOST_TOTALS = 4096


def checked_charges(charges: Any, dims: Dims, region: tuple[int, ...]) -> list[Array]:
    """One array for each site of the region, from one for all sites or one for each."""
    if charges is None:
        return [np.arange(float(dims[site])) for site in region]
    each = list(charges) if np.iterable(next(iter(charges), 0)) else [charges] * len(dims)
    if len(each) != len(dims):
        raise ValueError(
            f"charges has {len(each)} lists for {len(dims)} sites. Pass one, or one for each site."
        )
    arrays = [checked_array(each[site], "charges") for site in region]
    for site, array in zip(region, arrays):
        if array.shape != (dims[site],) or array.dtype.kind == "c" or (2 * array % 1).any():
            raise ValueError(
                f"The charges of site {site} are {array.tolist()}. Pass one whole or half number "
                f"for each of its {dims[site]} basis states."
            )
    if sum(map(np.ptp, arrays)) > _MOST_TOTALS:
        raise ValueError(
            f"The charges span more than {_MOST_TOTALS}. Divide them by their common factor."
        )
    return arrays


@dataclass(kw_only=True)
class _Sectors(Job[Tally, dict[float, Estimate]]):
    totals: list[float]
    notes: tuple[str, ...]

    def estimates(self, summary: Tally, queries: int) -> list[Estimate]:
        def sector(column: int, total: float) -> Estimate:
            subject = replace(self.subject, settings=self.subject.settings | {"charge": total})
            evidence = Evidence(
                subject, (self.options.seed,), summary.column(column), Knowledge(floor=0.0)
            )
            return concluded(
                evidence, self.options.confidence, self.notes, method="born", queries=queries
            )

        return [sector(column, total) for column, total in enumerate(self.totals)]

    def result(self, estimates: list[Estimate]) -> dict[float, Estimate]:
        return dict(zip(self.totals, estimates))

    def excess(self, estimates: list[Estimate]) -> float:
        # A rare sector's error never falls below its value, so the largest one decides.
        return self.options.excess(max(estimates, key=lambda estimate: estimate.value.real))


def resolved_moments(
    rho: Engine, norm: Scaled, order: int, charges: list[Array], method: str, options: Options
) -> dict[float, Estimate]:
    """`tr[Π_q ρ^order]` for each total charge q, by contraction or by Born sampling."""
    checked_name(method, ("auto", "exact", "born"), "method")
    options = options.or_default()
    totals = [int(q) if q.is_integer() else q for q in possible_totals(charges).tolist()]
    notes: tuple[str, ...] = ()
    if method != "born":
        route = cheapest(exact_routes(rho, norm, order, charges)) or out_of_reach()
        if method == "auto" and order > 1 and (state := rho.purified):
            method, note = choose_method(
                route, "born", BornSamples(state, order).seconds / order, options
            )
            notes = (note,)
        if method != "born":
            require_affordable(route, rho, "the resolved moments", "For an MPS, use method='born'.")
            values = route.run()
            return dict(zip(totals, sector_estimates(values, rho.psd, options, notes)))
    samples = BornSamples(purified(rho), order, charges).prepared()
    listed = [local.tolist() for local in charges]
    job = _Sectors(
        operator=rho,
        subject=Subject.of(rho, method="born", probes=None, order=order, charges=listed),
        options=options,
        sample=Tallied(samples, limit=samples.limit),
        summary=Tally,
        seconds=samples.seconds + len(totals) * costs.SAMPLE,
        price=order,
        first_look=samples.first_look,
        least_block=samples.least_block,
        totals=totals,
        notes=notes,
    )
    return run(job)

"""Moments resolved by the region's total charge: `tr[Π_q ρ^n]`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kron_trace._chains import doubled
from kron_trace._chains.region import Region
from kron_trace._entanglement.born import BornSamples, possible_totals, purified
from kron_trace._entanglement.moments import choose_method
from kron_trace._estimators.exact import exact_estimate, require_affordable
from kron_trace._operators.engine import Engine
from kron_trace._operators.mpo import Factors
from kron_trace._operators.product import multiply, raised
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
from kron_trace._support.costs import as_float
from kron_trace._support.routes import Route, cheapest
from kron_trace._support.types import Array, Dims
from kron_trace._vectors.cores import Cores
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


def _fourier(
    charges: list[Array], seconds: float, twisted: Callable[[list[Array]], Scaled]
) -> Route[Scaled]:
    """From `tr[exp(iαQ) ρ^n]` at evenly spaced α. The sectors are real, so half of them do."""
    totals = possible_totals(charges)
    doubled_offsets = np.rint(2 * (totals - totals[0])).astype(int)
    step = int(np.gcd.reduce(doubled_offsets)) or 1
    count = doubled_offsets[-1] // step + 1

    def sectors() -> Scaled:
        angles = 4 * np.pi / (step * count) * np.arange(count // 2 + 1)
        traces = [twisted([np.exp(-1j * a * (q - q.min())) for q in charges]) for a in angles]
        values, exponent = Scaled.join(traces).aligned()
        return Scaled.of(np.fft.irfft(values, count)[doubled_offsets // step], exponent)

    return Route(seconds * (count // 2 + 1), sectors)


def _twisted_chain(state: Region, phases: list[Array]) -> list[Array]:
    own = iter(phases)
    return [
        core * next(own)[:, None] if label else core
        for core, label in zip(state.chain, state.chain_labels)
    ]


def _exact_routes(
    rho: Engine, norm: Scaled, order: int, charges: list[Array]
) -> Iterator[Route[Scaled]]:
    """Ways to every sector's moment: from the matrix, or from traces twisted by `exp(iαQ)`."""

    def from_matrix() -> Scaled:
        matrix = rho.to_dense() / float(norm)
        total = np.zeros(1)
        for local in charges:
            total = np.add.outer(total, local).ravel()
        sector = np.searchsorted(possible_totals(charges), total)
        return Scaled.of(np.bincount(sector, np.linalg.matrix_power(matrix, order).diagonal().real))

    if abs(norm.log_abs()) < 600:
        yield Route(
            rho.dense_cost() + as_float(rho.size) ** 3 * order * costs.MATRIX_PRODUCT, from_matrix
        )
    if state := rho.purified:

        def through_the_rest(phases: list[Array]) -> Scaled:
            power = np.linalg.matrix_power(state.side_matrix(False), order - 1)
            return Scaled.of(
                np.sum(state.side_matrix(False, _twisted_chain(state, phases)) * power.T)
            )

        def replicas(phases: list[Array]) -> Scaled:
            return doubled.replica_trace(
                _twisted_chain(state, phases), state.chain, state.chain_labels, order
            )

        seconds, size, _ = state.side(False)
        yield _fourier(
            charges,
            3 * seconds + as_float(size) ** 3 * order * costs.MATRIX_PRODUCT,
            through_the_rest,
        )
        yield _fourier(charges, doubled.replica_cost(state.shapes, order), replicas)
        return
    power = raised(rho, order)

    def route(phases: list[Array]) -> Route[Scaled]:
        twist = Factors(Cores.of(np.diag(phase)[None, :, :, None] for phase in phases))
        return multiply(twist, power).trace_route()

    seconds = route([np.exp(1j * local) for local in charges]).seconds
    yield _fourier(charges, seconds, lambda phases: route(phases).run() / norm**order)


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
        route = cheapest(_exact_routes(rho, norm, order, charges)) or Route(math.inf, lambda: norm)
        if method == "auto" and order > 1 and (state := rho.purified):
            method, note = choose_method(
                route, "born", BornSamples(state, order).seconds / order, options
            )
            notes = (note,)
        if method != "born":
            require_affordable(route, rho, "the resolved moments", "For an MPS, use method='born'.")
            values = route.run()
            return {q: exact_estimate(values[i], options, notes) for i, q in enumerate(totals)}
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

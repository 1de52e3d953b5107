"""Thermodynamics by Lanczos quadrature on random vectors, with the lowest states deflated."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from kron_trace._krylov.lanczos import Lanczos, work_rows
from kron_trace._operators.engine import Engine
from kron_trace._results.digits import Digits
from kron_trace._results.estimate import Estimate, estimate_of
from kron_trace._results.evidence import Evidence
from kron_trace._results.intervals import Knowledge, judge
from kron_trace._results.subject import Subject
from kron_trace._results.tally import Ledger, Tally
from kron_trace._running.options import PILOT, Options, stream
from kron_trace._running.pool import Pool
from kron_trace._running.run import Job, run
from kron_trace._support import costs
from kron_trace._support.accuracy import Accuracy
from kron_trace._support.blas import core_count
from kron_trace._support.costs import PASS
from kron_trace._support.memory import memory_limit, require_memory
from kron_trace._support.types import Array
from kron_trace._thermodynamics.deflation import Survey, low_states, project_out, random_rows
from kron_trace._thermodynamics.result import QUANTITIES, Thermal, thermal_of
from kron_trace._thermodynamics.sums import boltzmann_sums, influences, moved, quantities, rounding
from kron_trace._vectors.batches import DENSE
from kron_trace._vectors.scaled import Scaled

_MOST_STEPS = 400
_QUADRATURE_ERROR = 1e-7
_UNCONVERGED = 1e-3  # a change in log Z over the last quarter of the steps
_MOST_DEFLATED = 32
_DEFLATION_BYTES = 2**30
_WORTH_DEFLATING = 1e-3  # the ground state's share of Z


@dataclass(frozen=True, eq=False)
class _Quadrature:
    """Boltzmann sums `(vector, [all steps, three quarters], power, β)`."""

    operator: Engine
    betas: Array
    origin: float
    steps: int
    basis: Array
    deflated: Array | float = 0.0  # the basis's own sums

    def of_rows(self, rows: Array) -> Array:
        lanczos = Lanczos(self.operator.recur, rows)
        lanczos.advance(self.steps)
        rules = (lanczos.quadrature(steps) for steps in (self.steps, max(self.steps * 3 // 4, 1)))
        return np.stack([boltzmann_sums(e - self.origin, w, self.betas) for e, w in rules], 1)

    def of_basis(self, i: int) -> Array:
        return np.asarray(self.of_rows(work_rows(self.basis[i : i + 1], self.operator.dtype))[0])

    def __call__(self, rng: np.random.Generator, count: int) -> Ledger:
        rows = random_rows(rng, self.operator, count)
        if len(self.basis):
            project_out(rows, self.basis)
        # A row is a whole sample with its origin, so it stays valid under another basis.
        origins = np.full((count, 2, 1, len(self.betas)), self.origin)
        return Ledger(np.concatenate([self.of_rows(rows) + self.deflated, origins], axis=2))


@dataclass(kw_only=True)
class _ThermalJob(Job[Ledger, Thermal]):
    quadrature: _Quadrature
    width: float

    def estimates(self, summary: Ledger, queries: int) -> list[Estimate]:
        """Every quantity at every β, from the samples' mean Boltzmann sums."""
        betas, origin = self.quadrature.betas, self.quadrature.origin
        samples = moved(summary.rows[:, :, :3], summary.rows[:, :, 3] - origin, betas)
        sums, earlier = np.maximum(samples.mean(0), np.array([[1e-300], [-math.inf], [0]]))
        values = quantities(sums, origin, betas)
        drift = abs(values - quantities(earlier, origin, betas))
        bias = drift + rounding(values, betas, self.width)
        changes = influences(samples[:, 0], sums, betas)
        return [
            self._estimate(
                name, beta, values[q, b], changes[:, q, b], bias[q, b], drift[0, b], queries
            )
            for q, name in enumerate(QUANTITIES)
            for b, beta in enumerate(betas.tolist())
        ]

    def _estimate(
        self,
        name: str,
        beta: float,
        value: float,
        changes: Array,
        bias: float,
        drift: float,
        queries: int,
    ) -> Estimate:
        """One quantity's interval, from each sample's pull on it and the quadrature's bias."""
        tally = Tally.of(Scaled.of(changes), True, Accuracy())
        verdict = judge(tally, Knowledge(light_tailed=True), self.options.confidence)
        below, above = (Scaled.of(float(side) + bias) for side in verdict.digits.reach)
        stderr = Scaled.of(math.hypot(float(verdict.digits.stderr), bias / 2))
        notes = verdict.notes
        if drift > _UNCONVERGED:
            notes += (
                f"Lanczos has not converged in {self.quadrature.steps} steps. Pass more as steps.",
            )
        subject = replace(
            self.subject, settings={"method": "lanczos", "quantity": name, "beta": beta}
        )
        return estimate_of(
            Digits.around(Scaled.of(value), stderr, below, above),
            confidence=self.options.confidence,
            error_source="sample",
            method="lanczos",
            reliable=verdict.reliable and bool(drift <= _UNCONVERGED),
            notes=notes,
            probes="dense",
            queries=queries,
            seed=self.options.seed,
            evidence=Evidence(subject, (self.options.seed,)),
        )

    def result(self, estimates: list[Estimate]) -> Thermal:
        return thermal_of(self.quadrature.betas, estimates)

    def excess(self, estimates: list[Estimate]) -> float:
        return max(map(self.options.excess, estimates[: len(self.quadrature.betas)]))


def _steps_for(beta: float, width: float, size: int) -> int:
    """Enough for Gauss quadrature, by the Chebyshev coefficients of exp on the spectrum."""
    steps = np.arange(4, _MOST_STEPS * 3 // 4 + 1)
    enough = scipy.special.ive(2 * steps - 2, beta * width / 2) < _QUADRATURE_ERROR / math.sqrt(
        size
    )
    return int(steps[enough.argmax()] * 4 // 3 + 1) if enough.any() else _MOST_STEPS


def by_lanczos(
    operator: Engine, betas: Array, options: Options, steps: int | None, deflate: int | None
) -> Thermal:
    """Survey the spectrum, deflate its lowest states, and sample the rest."""
    vector = operator.size * operator.dtype.itemsize
    remedy = "Use method='gibbs' for a chain, or a smaller deflate."
    require_memory((3 + (deflate or 0)) * vector, f"Lanczos on {len(operator.dims)} sites", remedy)
    if (product := operator.apply_cost(DENSE)[0]) == math.inf:
        raise operator.refusal("the products with state vectors that Lanczos needs")
    settings = {"betas": betas.tolist(), "steps": steps, "deflate": deflate}
    rng = stream(options.seed, PILOT)
    survey = Survey.of(operator, rng)
    if deflate is None:
        worthwhile = survey.ground_share(betas.max()) > _WORTH_DEFLATING
        room = min(_DEFLATION_BYTES, memory_limit() - 3 * vector) // vector
        deflate = int(min(_MOST_DEFLATED, room)) * worthwhile
    deflate = min(deflate, operator.size // 4)
    fitting = max(int(memory_limit() / vector - deflate) // 2, 1)
    threads = 1 if operator.opaque else min(fitting, core_count())
    options = replace(options, workers=options.workers and min(options.workers, fitting))
    # Beside an executor, `workers` counts its workers, and does not allow a black box threads here.
    here = replace(options, workers=None) if operator.opaque and options.executor else options
    basis = low_states(operator, survey, deflate, rng, here, threads)
    steps = steps or _steps_for(betas.max(), survey.width, operator.size)
    origin = float(survey.energies[0])
    quadrature = _Quadrature(operator, betas, origin, steps, basis)
    deflated = np.zeros((2, 3, len(betas)))
    with Pool(quadrature.of_basis, replace(here, executor=None), threads) as pool:
        deflated = sum(pool.map(range(len(basis)), len(basis), 1.0), deflated)
    job = _ThermalJob(
        operator=operator,
        subject=Subject.of(operator, method="lanczos", probes="dense", **settings),
        options=options,
        sample=replace(quadrature, deflated=deflated),
        summary=Ledger,
        seconds=steps * (product + operator.size * PASS + costs.LANCZOS_STEP),
        first_look=16,
        threads=threads,
        quadrature=quadrature,
        width=survey.width + abs(origin),
    )
    return run(job)

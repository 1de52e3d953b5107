"""Thermodynamics by Lanczos quadrature on random vectors, with the lowest states deflated."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from kron_trace._krylov.lanczos import Lanczos, work_rows
from kron_trace._operators.engine import Engine
from kron_trace._results.boltzmann import QUANTITIES, Boltzmann
from kron_trace._results.conclusions import thermal_estimate
from kron_trace._results.estimate import Estimate
from kron_trace._results.evidence import Evidence
from kron_trace._results.subject import Subject
from kron_trace._results.tally import Ledger
from kron_trace._running.options import PILOT, Options, stream
from kron_trace._running.pool import Pool
from kron_trace._running.run import Job, run
from kron_trace._support import costs
from kron_trace._support.blas import core_count
from kron_trace._support.costs import PASS
from kron_trace._support.memory import memory_limit, require_memory
from kron_trace._support.types import Array
from kron_trace._thermodynamics.deflation import Survey, low_states, project_out, random_rows
from kron_trace._thermodynamics.result import NOT_CONVERGED, Thermal, thermal_of
from kron_trace._thermodynamics.sums import boltzmann_sums, moved, quantities, rounding
from kron_trace._vectors.batches import DENSE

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
        """Every quantity at every β, from rows `(sample, rule, power or origin, β)`."""
        betas, origin = self.quadrature.betas, self.quadrature.origin
        samples = moved(summary.rows[:, :, :3], summary.rows[:, :, 3] - origin, betas)
        means, earlier = np.maximum(samples.mean(0), np.array([[1e-300], [-math.inf], [0]]))
        values = quantities(means, origin, betas)
        drift = abs(values - quantities(earlier, origin, betas))
        bias = drift + rounding(values, betas, self.width)
        doubt = f"{NOT_CONVERGED} in {self.quadrature.steps} steps. Pass more as steps."
        sums = [
            replace(
                Boltzmann.of(samples[:, 0, :, b], beta, origin, bias[:, b]),
                doubts=(doubt,) if drift[0, b] > _UNCONVERGED else (),
            )
            for b, beta in enumerate(betas.tolist())
        ]
        return [self._estimate(name, each) for name in QUANTITIES for each in sums]

    def _estimate(self, name: str, sums: Boltzmann) -> Estimate:
        settings = {"method": "lanczos", "quantity": name, "beta": sums.beta}
        subject = replace(self.subject, settings=settings)
        evidence = Evidence(subject, (self.options.seed,), sums=sums)
        return thermal_estimate(evidence, self.options.confidence)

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

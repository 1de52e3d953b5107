"""The record of an exact or a Lanczos run, which gives its results at any temperature and field."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from kron_trace._estimators.exact import exact_estimate
from kron_trace._results import stored
from kron_trace._results.boltzmann import QUANTITIES, Boltzmann
from kron_trace._results.digits import Digits
from kron_trace._results.estimate import Estimate, digits_of, estimate_of, with_digits
from kron_trace._results.evidence import Evidence
from kron_trace._results.subject import Subject
from kron_trace._running.options import Options
from kron_trace._support.lazy import lazy
from kron_trace._support.types import Array
from kron_trace._thermodynamics.result import NOT_CONVERGED, Thermal, quantity_subject, thermal_of
from kron_trace._thermodynamics.sectors.problem import Problem
from kron_trace._thermodynamics.spectra.bars import Bar, critical, thermal_bars
from kron_trace._thermodynamics.spectra.density import Broadening
from kron_trace._thermodynamics.spectra.exactly import exact_quantities
from kron_trace._thermodynamics.spectra.findings import (
    Findings,
    Gathered,
    packed_findings,
    unpacked_findings,
)
from kron_trace._thermodynamics.spectra.knots import Knots
from kron_trace._thermodynamics.spectra.weighing import Weighing
from kron_trace._vectors.rounded import EPS, rounded
from kron_trace._vectors.scaled import Scaled

_ROUNDED = "The rounding of the energies shows in the result. The interval allows for it."
_BEYOND = (
    "The run's tolerance is not met here. Run again with this beta, and with the field in H, so "
    "that its vectors go where they are needed."
)
_OVERFLOW = (
    "This beta or an observable is too large to square. Use a beta that is just cold enough, or "
    "scale the operators."
)
_UNRESOLVED = (
    "The Lanczos runs do not resolve the spectrum to this width here. Use a larger width, or run "
    "with more steps: about the spectrum's width over this one."
)
UNCONVERGED = 1e-3  # between the two rules' log Z
_UNRESOLVED_SHARE = 0.25
_NEGLIGIBLE_STATES = 0.01
_AS_IF_SAMPLES = 32  # a lone quantity is pooled as so many at least, since its variance is known
_NAMES = (
    "method",
    "observables",
    "charges",
    "slack",
    "leaks",
    "asked",
    "queries",
    "seeds",
    "notes",
)
_OPTIONS = ("rtol", "atol", "confidence", "defaulted")


@dataclass(frozen=True, eq=False)
class Spectral:
    """What was found in every sector, with what a result says of its run.

    Attributes:
        subject: The Hamiltonian's digest, and the sector if one was fixed.
        slack: A bound on the norm of the part of the Hamiltonian that the sectors left out.
        leaks: For each observable, its size times that of the terms that break a named symmetry.
        asked: A digest of the observables and the charges.
        options: Only its tolerances and confidence count.
    """

    kind: ClassVar[str] = "spectral"

    found: Sequence[Findings]
    knots: Knots
    subject: Subject
    options: Options
    method: str
    observables: Sequence[str]
    charges: Sequence[str]
    slack: float
    leaks: Sequence[float]
    asked: str
    queries: int = 0
    seeds: Sequence[int] = ()
    notes: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        problem: Problem,
        found: Sequence[Findings],
        knots: Knots,
        options: Options,
        method: str,
    ) -> Spectral:
        names = (list(problem.questions.observables), list(problem.questions.charges))
        kept = Options(**{name: getattr(options, name) for name in _OPTIONS})
        return cls(
            found,
            knots,
            problem.subject,
            kept,
            method,
            *names,
            problem.slack,
            problem.leaks,
            problem.asked,
        )

    @lazy
    def gathered(self) -> Gathered:
        return Gathered(self.found)

    @property
    def is_exact(self) -> bool:
        return not self.gathered.vectors.any()

    @lazy
    def _blur(self) -> float:
        """How far rounding and the slack may have moved any energy."""
        errors = [each.levels.errors.max() for each in self.found if each.levels]
        return self.slack + max(errors, default=0.0)

    def _fields(self, fields: Mapping[str, float]) -> Array:
        return np.array([fields.get(name, 0.0) for name in self.charges])

    def weighed(self, beta: float, fields: Mapping[str, float]) -> Weighing:
        return Weighing(self.gathered, beta, self._fields(fields), self.options.confidence)

    def at(self, betas: Array, fields: Mapping[str, float]) -> Thermal:
        columns = []
        for beta in betas.tolist():
            column = self.column(beta, fields)
            met = self.is_exact or self.options.excess(column[0]) <= 1
            columns.append([self.options.concluded(each, met, _BEYOND) for each in column])
        return self.result(betas, columns)

    def result(self, betas: Array, columns: Sequence[Sequence[Estimate]]) -> Thermal:
        estimates = [estimate for curve in zip(*columns) for estimate in curve]
        return thermal_of(betas, estimates, self.observables, self.charges, self)

    @np.errstate(over="ignore", invalid="ignore")
    def column(self, beta: float, fields: Mapping[str, float]) -> list[Estimate]:
        """Every quantity at one β, in a result's order."""
        weighing = self.weighed(beta, fields)
        if seen := weighing.seen(self.knots) if self.observables else None:
            seen = seen._replace(errors=seen.errors + 2 * beta * np.array(self.leaks))
        reach = abs(self.gathered.origins).max() + self.gathered.gauss.heights.max()
        reach += abs(self.gathered.charges @ self._fields(fields)).max()
        bars = thermal_bars(weighing, seen, self._blur, reach, self.options.confidence)
        if self.is_exact:
            values, errors = exact_quantities(self._levels(fields), beta)
            pairs = [*zip(values, errors), *((bar.value, bar.bias) for bar in bars[len(values) :])]
            return [self._exact(*pair) for pair in pairs]
        doubts: tuple[str, ...] = ()
        if not weighing.drifts[0] <= UNCONVERGED:
            steps = max(len(run.alphas) for each in self.found for run in each.runs)
            doubts = (f"{NOT_CONVERGED} in {steps} steps. Pass more as steps.",)
        if not np.isfinite([(b.deviation, *b.reach) for b in bars]).all():
            return [
                self._sampled(Bar(b.value, math.inf, 0, math.inf, math.inf, (_OVERFLOW,)))
                for b in bars
            ]
        values, errors, bias = np.array([(b.value, b.deviation, b.bias) for b in bars[:4]]).T
        sums = Boltzmann.recovered(beta, max(self.queries, _AS_IF_SAMPLES), values, errors, bias)
        evidences = [
            Evidence(
                quantity_subject(self.subject, name, beta, fields),
                tuple(self.seeds),
                sums=replace(sums, doubts=doubts),
            )
            for name in QUANTITIES
        ]
        return [
            self._sampled(bar._replace(doubts=doubts + bar.doubts), evidence)
            for bar, evidence in zip(bars, [*evidences, *[None] * len(bars)])
        ]

    def _levels(self, fields: Mapping[str, float]) -> Array:
        return self._shifted_levels(fields) if fields else self._own_levels

    @lazy
    def _own_levels(self) -> Array:
        return self._shifted_levels({})

    def _shifted_levels(self, fields: Mapping[str, float]) -> Array:
        """`([energy, error, count], level)`, rising."""
        parts = [
            (
                levels.energies - shift,
                levels.errors + self.slack + EPS * abs(shift),
                n * levels.counts,
            )
            for each in self.found
            if (levels := each.levels)
            for n, shift in zip(each.copies, each.charges @ self._fields(fields))
        ]
        table = np.hstack(parts)
        return table[:, table[0].argsort()]

    def _exact(self, value: float, error: float) -> Estimate:
        number = rounded(Scaled.of(value), Scaled.of(error))
        estimate = exact_estimate(number, self.options, tuple(self.notes), _ROUNDED)
        if self.method == "exact":
            return estimate
        return with_digits(estimate, digits_of(estimate), **self._provenance())

    def _provenance(self) -> dict[str, Any]:
        seed = self.seeds[0] if len(self.seeds) == 1 else None
        return {"method": self.method, "probes": "dense", "queries": self.queries, "seed": seed}

    def _sampled(self, bar: Bar, evidence: Evidence | None = None) -> Estimate:
        numbers = (bar.value, math.hypot(bar.deviation, bar.bias / 2), *bar.reach)
        return estimate_of(
            Digits.around(*map(Scaled.of, numbers)),
            confidence=self.options.confidence,
            error_source="sample",
            reliable=not bar.doubts,
            notes=(*self.notes, *bar.doubts),
            evidence=evidence,
            **self._provenance(),
        )

    def density(self, energies: Array, width: float, fields: Mapping[str, float]) -> list[Estimate]:
        confidence = self.options.confidence
        broadening = Broadening(self.gathered, width, self._fields(fields), confidence)
        estimates = []
        for energy in energies.tolist():
            value, variance, error, slope = broadening.at(energy)
            noise = slope * (self._blur + 8 * EPS * (abs(energy) + width))
            if self.is_exact:
                estimates.append(replace(self._exact(value, noise), converged=True))
                continue
            resolved = error <= max(_UNRESOLVED_SHARE * value, _NEGLIGIBLE_STATES / width)
            half = critical(confidence) * math.sqrt(variance)
            doubts = () if resolved else (_UNRESOLVED,)
            bias = error + noise
            bar = Bar(value, math.sqrt(variance), bias, min(half, value - bias), half, doubts)
            estimates.append(self._sampled(bar))
        return estimates

    def packed(self) -> dict[str, Any]:
        arrays = packed_findings(self.found)
        return {name: getattr(self, name) for name in _NAMES} | {
            "subject": asdict(self.subject),
            "options": {name: getattr(self.options, name) for name in _OPTIONS},
            "knots": [self.knots.asked.tolist(), self.knots.scale, self.knots.count],
            "arrays": {name: stored.encoded_array(array) for name, array in arrays.items()},
        }

    @classmethod
    def unpacked(cls, data: dict[str, Any]) -> Spectral:
        asked, scale, count = data["knots"]
        return cls(
            unpacked_findings({k: stored.decoded_array(v) for k, v in data["arrays"].items()}),
            Knots(np.array(asked, float), float(scale), int(count)),
            Subject(**data["subject"]),
            Options(**{name: data["options"][name] for name in _OPTIONS}),
            **{name: data[name] for name in _NAMES},
        )

    @classmethod
    def merged(cls, records: Sequence[Spectral]) -> Spectral:
        """The mean of sampled runs of one problem, each weighted by its queries."""
        if (
            len(
                {
                    (record.asked, record.knots.betas.tobytes())
                    for record in records
                    if record.observables or record.charges
                }
            )
            > 1
        ):
            raise ValueError(
                "The runs have other observables or charges under the same names, or tabulated "
                "them at other betas. Merge only runs that differ in their seeds and budgets."
            )
        queries = sum(record.queries for record in records)
        found = [
            replace(each, copies=each.copies * record.queries / queries)
            for record in records
            for each in record.found
        ]
        seeds = [seed for record in records for seed in record.seeds]
        slack, note = max(record.slack for record in records), f"Merged from {len(seeds)} runs."
        return replace(
            records[0], found=found, queries=queries, seeds=seeds, slack=slack, notes=[note]
        )

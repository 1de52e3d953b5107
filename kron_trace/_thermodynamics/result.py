"""The result of a thermal run."""

from __future__ import annotations

import csv
import io
import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

from kron_trace._results import stored
from kron_trace._results.boltzmann import QUANTITIES
from kron_trace._results.digits import Digits
from kron_trace._results.estimate import Estimate, digits_of, encoded, evidence_of, with_digits
from kron_trace._results.evidence import Evidence, Systematic
from kron_trace._results.subject import Subject
from kron_trace._results.systematic import widened
from kron_trace._results.unreliable import warn_if_unreliable
from kron_trace._support.blas import one_blas_thread
from kron_trace._support.checks import checked_real
from kron_trace._support.files import replacing, require_writable
from kron_trace._support.tables import html_table, text_table
from kron_trace._support.types import Array
from kron_trace._thermodynamics.questions import (
    IMAGINARY,
    checked_betas,
    checked_numbers,
    checked_reals,
)
from kron_trace._thermodynamics.truncated_observables import Truncation
from kron_trace._vectors.scaled import Scaled

NOT_CONVERGED = "Lanczos has not converged"  # stored results are recognised by these words
NAMED = ("observables", "charge", "susceptibility")

Curves: TypeAlias = dict[str, tuple[Estimate, ...]]


class Record(Protocol):
    """What a method keeps of its run, so that later questions need no product."""

    kind: ClassVar[str]

    def at(self, betas: Array, fields: Mapping[str, float]) -> Thermal:
        """The result for `H - Σ fields[name] Q[name]`, at checked betas and known names."""

    def density(self, energies: Array, width: float, fields: Mapping[str, float]) -> list[Estimate]:
        """The density of states of that Hamiltonian, broadened by a Gaussian."""

    def packed(self) -> dict[str, Any]:
        """As strict JSON data."""


class Background(NamedTuple):
    """What a result needs for further questions.

    Attributes:
        fields: Those that it is already in.
        share: What an operator's own error added to the intervals, over each value's size plus one.
        beta: The largest at which that was measured.
        reliable: Whether it could be.
        notes: On that error.
        truncations: Of the observables that rest on a truncated MPO.
        units: The power of two in which the record and `truncations` hold an observable, if any.
    """

    record: Record | None = None
    fields: Mapping[str, float] = {}
    share: float = 0.0
    beta: float = 0.0
    reliable: bool = True
    notes: Sequence[str] = ()
    truncations: Mapping[str, Truncation] = {}
    units: Mapping[str, int] = {}

    def observed(self, name: str, estimate: Estimate) -> Estimate:
        """A record's mean of an observable, in the user's unit and with its truncation."""
        if unit := self.units.get(name, 0):
            digits = Digits(*(Scaled.of(number, unit) for number in digits_of(estimate)))
            estimate = with_digits(estimate, digits)
        cut = self.truncations.get(name)
        return widened(estimate, cut.systematic(name, unit)) if cut else estimate

    def heeded(self, estimate: Estimate, beta: float) -> Estimate:
        if not self.notes:
            return estimate
        growth = max(beta / self.beta, 1) if self.beta else 1 + beta
        width = (abs(digits_of(estimate).value) + 1) * self.share * growth
        return widened(estimate, Systematic(width, self.reliable, tuple(self.notes)))


@dataclass(frozen=True, repr=False)
class Thermal:
    """Thermodynamics at each inverse temperature, with k_B = 1. It prints as a table.

    Attributes:
        betas: The inverse temperatures, in the order given.
        log_z: `log tr exp(-βH)`, one `Estimate` for each β, like the others.
        energy: `<H>`.
        entropy: `log Z + β <H>`.
        heat_capacity: `β² (<H²> - <H>²)`.
        observables: By name, `<O>`. It is complex unless O is Hermitian.
        charge: By name, `<Q>`.
        susceptibility: By the charge's name, `β (<Q²> - <Q>²)`.
    """

    betas: tuple[float, ...]
    log_z: tuple[Estimate, ...]
    energy: tuple[Estimate, ...]
    entropy: tuple[Estimate, ...]
    heat_capacity: tuple[Estimate, ...]
    observables: Curves = field(default_factory=dict, hash=False)
    charge: Curves = field(default_factory=dict, hash=False)
    susceptibility: Curves = field(default_factory=dict, hash=False)
    _background: Background = field(default=Background(), compare=False)

    @property
    def notes(self) -> tuple[str, ...]:
        """The distinct notes of all estimates."""
        return tuple(
            dict.fromkeys(note for estimate in estimates_of(self) for note in estimate.notes)
        )

    @property
    def _record(self) -> Record:
        if (record := self._background.record) is None:
            raise ValueError(
                "This result holds only its own betas, as those of --json, of earlier formats and "
                "of unfinished cooling do. Run kt.thermal again, and keep the result with save."
            )
        return record

    def at(self, betas: Any = None, fields: Mapping[str, float] | None = None) -> Thermal:
        """The result at other temperatures and fields, with no new product.

        Where the run has too little to go on, the intervals are wide, or marked unreliable.

        Args:
            betas: One inverse temperature or several. By default, this result's.
            fields: A number h for any of the charges Q, which turns H into `H - h Q`. They add to
                the fields that this result is already in.
        """
        values = checked_betas(self.betas if betas is None else betas)
        added, own = checked_numbers(fields, self.charge, "fields"), self._background.fields
        total = {name: h for name in self.charge if (h := own.get(name, 0) + added.get(name, 0))}
        with one_blas_thread():
            result = self._record.at(values, total)
        if (evidence := evidence_of(self.log_z[0])) and not evidence_of(result.log_z[0]):
            result = identified(result, _problem_behind(evidence.subject), total)
        result = on_background(result, self._background._replace(fields=total))
        warn_if_unreliable(estimates_of(result))
        return result

    def density_of_states(self, energies: Any, width: float) -> tuple[Estimate, ...]:
        """The levels for each unit of energy, broadened. It integrates to the dimension.

        Args:
            energies: One energy or several.
            width: The standard deviation of the Gaussian that stands for each level.
        """
        places, width = checked_reals(energies, "energies"), checked_real(width, "width", 0)
        with one_blas_thread():
            found = self._record.density(places, width, self._background.fields)
        estimates = tuple(self._background.heeded(each, 1 / width) for each in found)
        warn_if_unreliable(estimates)
        return estimates

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, which [`load`][kron_trace.load] reads back whole."""
        stored.write(path, "thermal", encoded_thermal(self))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each β: every quantity's value, standard error and interval."""
        require_writable(Path(path), "the table")
        writer, curves = csv.writer(text := io.StringIO()), columns_of(self)
        suffixes = ("", "_stderr", "_low", "_high")
        writer.writerow(["beta", *(name + s for name in curves for s in suffixes), "reliable"])
        for beta, *estimates in zip(self.betas, *curves.values()):
            cells = [cell for e in estimates for cell in (e.value, e.stderr, *e.interval)]
            writer.writerow([beta, *cells, all(e.reliable for e in estimates)])
        with replacing(Path(path)) as file:
            file.write(text.getvalue().encode())

    def _table(self) -> tuple[list[str], list[list[str]]]:
        curves = columns_of(self)
        header = ["beta", "log Z", "energy", "entropy", "heat capacity", *self.observables]
        header += [f"{kind} {name}" for kind in NAMED[1:] for name in self.charge]
        rows = zip(self.betas, *curves.values())
        return header, [[f"{beta:.6g}", *map(str, estimates)] for beta, *estimates in rows]

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table(), self.notes)


def background_of(result: Thermal) -> Background:
    """The door to what a result keeps of its run."""
    return result._background  # noqa: SLF001


def thermal_of(
    betas: Any,
    estimates: Sequence[Estimate],
    observables: Collection[str] = (),
    charges: Collection[str] = (),
    record: Record | None = None,
) -> Thermal:
    """From all of log Z, of the other three, of each observable, mean charge and susceptibility."""
    curves = (tuple(estimates[i : i + len(betas)]) for i in range(0, len(estimates), len(betas)))
    log_z, energy, entropy, capacity = (next(curves) for _ in QUANTITIES)
    seen, means, responses = (dict(zip(names, curves)) for names in (observables, charges, charges))
    for name in [name for name in seen if name + IMAGINARY in seen]:
        seen[name] = tuple(map(_complex, seen[name], seen.pop(name + IMAGINARY)))
    named = (seen, means, responses, Background(record))
    return Thermal(tuple(map(float, betas)), log_z, energy, entropy, capacity, *named)


def _complex(real: Estimate, imaginary: Estimate) -> Estimate:
    parts = (digits_of(real), digits_of(imaginary))
    reaches = [max(each.reach, key=lambda side: float(side.log_abs())) for each in parts]
    stderr, reach = ((a**2 + b**2).sqrt() for a, b in ([each.stderr for each in parts], reaches))
    value = parts[0].value + parts[1].value * Scaled.of(1j)
    return with_digits(
        real,
        Digits.around(value, stderr, reach, reach),
        reliable=real.reliable and imaginary.reliable,
        notes=tuple(dict.fromkeys(real.notes + imaginary.notes)),
    )


def with_estimates(
    result: Thermal, estimates: Sequence[Estimate], background: Background
) -> Thermal:
    rebuilt = thermal_of(result.betas, estimates, result.observables, result.charge)
    return replace(rebuilt, _background=background)


def widened_thermal(result: Thermal, wide: Sequence[Estimate]) -> Thermal:
    """It keeps how much was added, for the results at other temperatures and fields."""
    pairs, background = list(zip(estimates_of(result), wide)), background_of(result)
    added = (
        abs(after.interval[1] - before.interval[1]) / (abs(after.value) + 1)
        for before, after in pairs
    )
    note = "The interval allows for the operator's own error, as the first run measured it."
    background = background._replace(
        share=background.share + max((each for each in added if each < math.inf), default=0.0),
        beta=max(result.betas),
        reliable=background.reliable and all(b.reliable or not a.reliable for a, b in pairs),
        notes=(note,),
    )
    return with_estimates(result, wide, background)


def on_background(result: Thermal, background: Background) -> Thermal:
    """A record's result, with the errors of the operators, which the record knows nothing of."""
    observed = {
        name: tuple(background.observed(name, each) for each in curve)
        for name, curve in result.observables.items()
    }
    result = replace(result, observables=observed)
    pairs = zip(estimates_of(result), result.betas * len(columns_of(result)))
    return with_estimates(result, [background.heeded(*pair) for pair in pairs], background)


def columns_of(result: Thermal) -> Curves:
    """Every curve in the order that `thermal_of` takes, under its name in a table."""
    first = {name: getattr(result, name) for name in QUANTITIES}
    last = {f"{kind}_{name}": c for kind in NAMED[1:] for name, c in getattr(result, kind).items()}
    taken = {"beta", "reliable", *first, *last}
    for name, curve in result.observables.items():
        while name in taken:
            name = f"observable_{name}"
        first[name] = curve
        taken.add(name)
    return first | last


def estimates_of(result: Thermal) -> list[Estimate]:
    return [estimate for curve in columns_of(result).values() for estimate in curve]


def quantity_subject(
    problem: Subject, name: str, beta: float, fields: Mapping[str, float]
) -> Subject:
    """What one quantity is of. Every method says "lanczos", as earlier formats do."""
    settings = {"method": "lanczos", "quantity": name, "beta": beta} | problem.settings
    return Subject(problem.operator, settings | ({"fields": dict(fields)} if fields else {}))


def _problem_behind(quantity: Subject) -> Subject:
    own = ("method", "quantity", "beta", "fields")
    return Subject(quantity.operator, {k: v for k, v in quantity.settings.items() if k not in own})


def identified(result: Thermal, problem: Subject, fields: Mapping[str, float]) -> Thermal:
    """Each quantity that was not sampled says what it is of, so that `merge` can take it too."""
    curves = {
        name: tuple(
            with_digits(
                e,
                digits_of(e),
                evidence=Evidence(quantity_subject(problem, name, beta, fields), ()),
            )
            for e, beta in zip(getattr(result, name), result.betas)
        )
        for name in QUANTITIES
    }
    return replace(result, **curves)  # type: ignore[arg-type]


def encoded_thermal(result: Thermal, evidence: bool = True) -> dict[str, Any]:
    """As JSON data, with what merging and further questions need unless `evidence` is false."""

    def curve(estimates: Sequence[Estimate]) -> list[dict[str, Any]]:
        return [encoded(estimate, evidence) for estimate in estimates]

    data: dict[str, Any] = {"betas": result.betas}
    data |= {name: curve(getattr(result, name)) for name in QUANTITIES}
    data |= {kind: {name: curve(c) for name, c in getattr(result, kind).items()} for kind in NAMED}
    background = background_of(result)
    if evidence and (record := background.record):
        packed = {"kind": record.kind, **record.packed()}
        data["background"] = background._asdict() | {"record": packed}
    return data

"""The eigenvalues of a region's state: all of them if that is cheap, and else the largest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from kron_trace._entanglement.choice import Ways, by_method
from kron_trace._entanglement.floors import FloorsLadder
from kron_trace._entanglement.networks import SpectrumLadder
from kron_trace._estimators.exact import exact_estimate, require_affordable
from kron_trace._operators.engine import Engine
from kron_trace._running.ladder import Ladder
from kron_trace._running.options import Options
from kron_trace._running.race import Results
from kron_trace._support.checks import checked_name
from kron_trace._support.routes import Route, cheapest, out_of_reach
from kron_trace._support.tables import html_table, text_table
from kron_trace._support.types import Array
from kron_trace._vectors.scaled import Scaled

METHODS = ("auto", "exact", "compress")
_DEFAULT_MISSING = 1e-4
_SHOWN = 6


@dataclass(frozen=True, eq=False, repr=False)
class EntanglementSpectrum:
    """The outcome of [`entanglement_spectrum`][kron_trace.entanglement_spectrum].

    Attributes:
        values: The eigenvalues of the normalised state, falling. Zeros are left out.
        missing: The weight that is left out. The i-th true eigenvalue lies between `values[i]` and
            `values[i] + missing`. That of a truncated Gibbs MPO may also lie as far below.
        converged: False if more is missing than the tolerance allows.
        notes: What was chosen, what went wrong, and what to try.
        method: The method that ran.
    """

    values: Array
    missing: float
    converged: bool
    notes: tuple[str, ...]
    method: str

    def _rows(self) -> list[tuple[str, str]]:
        shown = [f"{value:.6g}" for value in self.values[:_SHOWN]]
        return [
            ("largest", ", ".join(shown + ["..."] * (len(self.values) > _SHOWN))),
            ("missing", f"{self.missing:.2g}"),
            ("method", self.method),
        ]

    def __str__(self) -> str:
        return text_table(("eigenvalues", str(len(self.values))), self._rows())

    def __repr__(self) -> str:
        return (
            f"EntanglementSpectrum({len(self.values)} values, missing={self.missing:.2g}, "
            f"method={self.method!r})"
        )

    def _repr_html_(self) -> str:
        return html_table(("eigenvalues", str(len(self.values))), self._rows(), self.notes)


class _Search:
    """The ways to a spectrum. Their one estimate is the weight found, and the values stay here.

    A wide network's ladder is the exception: it gives an estimate of each eigenvalue.
    """

    def __init__(self, rho: Engine, options: Options) -> None:
        self._rho, self._options = rho, options
        self._route = cheapest(rho.spectra()) or out_of_reach()
        self._exact_values = np.empty(0)
        self._ladder: FloorsLadder | None = None
        self.ways = Ways(Route(self._route.seconds, self._exact), self._ladders, result=self.result)

    def _exact(self) -> Results:
        """Eigenvalues that rounding may have made of zeros are left out."""
        remedy = "Take a smaller region. That of an MPS or a purification can be compressed."
        require_affordable(self._route, self._rho, "the spectrum", remedy)
        spectrum = self._route.run()
        clear = spectrum.values[abs(spectrum.values) > spectrum.errors]
        self._exact_values = np.sort(clear / spectrum.values.sum())[::-1]
        least = self._exact_values.min(initial=0)
        note = f"The state has the negative eigenvalue {least:.3g}, so it is not a true state."
        return [exact_estimate(Scaled.of(1.0), self._options, (note,) if least else ())]

    def _ladders(self) -> Iterator[Ladder]:
        if (region := self._rho.purified) and region.psd:
            self._ladder = FloorsLadder(region, self._options)
            yield self._ladder
        yield from SpectrumLadder.of(self._rho)

    def result(self, estimates: Results) -> EntanglementSpectrum:
        found = min(estimates, key=lambda estimate: estimate.reliable)
        values, missing = self._exact_values, 0.0
        if found.method == "compress" and self._ladder and (floors := self._ladder.latest):
            values, missing = floors.values, floors.missing
        elif found.method == "compress":
            values, missing = SpectrumLadder.floors(estimates)
        return EntanglementSpectrum(values, missing, found.converged, found.notes, found.method)


def find_spectrum(
    rho: Engine, method: str, options: Options, max_bond: int | None
) -> EntanglementSpectrum:
    """The spectrum of `rho` over its trace. Either tolerance limits the missing weight."""
    checked_name(method, METHODS, "method")
    # With no promise of an exact value to keep, the default is a tolerance like any other.
    options = replace(options, queries=None).or_default(None, _DEFAULT_MISSING)
    options = replace(options, defaulted=False)
    search = _Search(rho, options)
    return search.result(by_method(method, search.ways, options, max_bond))

"""The result of a thermal run, and how its four quantities follow from Boltzmann sums."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kron_trace._results import stored
from kron_trace._results.estimate import Estimate
from kron_trace._support.files import replacing, require_writable
from kron_trace._support.tables import html_table, text_table
from kron_trace._support.types import Array

QUANTITIES = ("log_z", "energy", "entropy", "heat_capacity")


@dataclass(frozen=True, repr=False)
class Thermal:
    """Thermodynamics at each inverse temperature, with k_B = 1. It prints as a table.

    Attributes:
        betas: The inverse temperatures, in the order given.
        log_z: `log tr exp(-βH)`, one `Estimate` for each β, like the others.
        energy: `<H>`.
        entropy: `log Z + β <H>`.
        heat_capacity: `β² (<H²> - <H>²)`.
    """

    betas: tuple[float, ...]
    log_z: tuple[Estimate, ...]
    energy: tuple[Estimate, ...]
    entropy: tuple[Estimate, ...]
    heat_capacity: tuple[Estimate, ...]

    @classmethod
    def _of(cls, betas: Any, estimates: Sequence[Estimate]) -> Thermal:
        """From all of log Z, then all energies, and so on."""
        n = len(betas)
        parts = (tuple(estimates[i * n : (i + 1) * n]) for i in range(len(QUANTITIES)))
        return cls(tuple(map(float, betas)), *parts)

    def _estimates(self) -> list[Estimate]:
        return [estimate for name in QUANTITIES for estimate in getattr(self, name)]

    def _by_beta(self) -> Iterator[tuple[Any, ...]]:
        return zip(self.betas, *(getattr(self, name) for name in QUANTITIES))

    @property
    def notes(self) -> tuple[str, ...]:
        """The distinct notes of all estimates."""
        return tuple(
            dict.fromkeys(note for estimate in self._estimates() for note in estimate.notes)
        )

    def _encoded(self, evidence: bool = True) -> dict[str, Any]:
        lists = {
            name: [stored.encoded(e, evidence) for e in getattr(self, name)] for name in QUANTITIES
        }
        return {"betas": self.betas, **lists}

    @classmethod
    def _decoded(cls, data: dict[str, Any]) -> Thermal:
        if any(len(data[name]) != len(data["betas"]) for name in QUANTITIES):
            raise ValueError("its lists differ in length")
        return cls._of(
            data["betas"], [stored.decoded(e) for name in QUANTITIES for e in data[name]]
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, which [`load`][kron_trace.load] reads back whole."""
        stored.write(path, "thermal", self._encoded())

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each β: every quantity's value, standard error and interval."""
        require_writable(Path(path), "the table")
        writer = csv.writer(text := io.StringIO())
        suffixes = ("", "_stderr", "_low", "_high")
        writer.writerow(["beta", *(name + s for name in QUANTITIES for s in suffixes), "reliable"])
        for beta, *estimates in self._by_beta():
            cells = [cell for e in estimates for cell in (e.value, e.stderr, *e.interval)]
            writer.writerow([beta, *cells, all(e.reliable for e in estimates)])
        with replacing(Path(path)) as file:
            file.write(text.getvalue().encode())

    def _table(self) -> tuple[list[str], list[list[str]]]:
        header = ["beta", "log Z", "energy", "entropy", "heat capacity"]
        return header, [
            [f"{beta:.6g}", *map(str, estimates)] for beta, *estimates in self._by_beta()
        ]

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table(), self.notes)


def boltzmann_sums(energies: Array, weights: Array, betas: Array) -> Array:
    """`(..., power, β)`: the sums of `weight E^power exp(-βE)` over the last axis, to power 2."""
    # A node far below the origin is a rounding artefact with no weight, and must not overflow.
    terms = weights[..., None] * np.exp(np.minimum(-energies[..., None] * betas, 600))
    return np.asarray(energies[..., None, :] ** np.arange(3)[:, None] @ terms)


def moved(sums: Array, offset: Array, betas: Array) -> Array:
    """The Boltzmann sums after `offset` is added to every energy."""
    z, z1, z2 = np.moveaxis(sums, -2, 0)
    shifted = [z, z1 + offset * z, z2 + offset * (2 * z1 + offset * z)]
    return np.stack([part * np.exp(-betas * offset) for part in shifted], -2)


def quantities(sums: Array, origin: float, betas: Array) -> Array:
    """`(quantity, β)` from Boltzmann sums of energies that are measured from `origin`."""
    first, second = sums[1:] / sums[0]
    log_sum = np.log(sums[0])
    spread = betas**2 * (second - first**2)
    return np.array([log_sum - betas * origin, origin + first, log_sum + betas * first, spread])


def influences(samples: Array, sums: Array, betas: Array) -> Array:
    """`(sample, quantity, β)`: each sample's pull on each quantity, to first order."""
    z, z1, z2 = np.moveaxis((samples - sums) / sums[0], -2, 0)
    first, second = sums[1:] / sums[0]
    energy = z1 - first * z
    spread = betas**2 * (z2 - second * z - 2 * first * energy)
    return np.stack([z, energy, z + betas * energy, spread], -2)


def rounding(values: Array, betas: Array, width: float) -> Array:
    """`(quantity, β)`: the error that double precision leaves, for energies as large as `width`."""
    scales = [1 + betas * width, width + 0 * betas, 1 + betas * width, (betas * width) ** 2]
    return np.asarray(1e-14 * (abs(values) + np.array(scales)))

"""Reading a saved thermal result, of any version."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kron_trace._results.boltzmann import QUANTITIES, Boltzmann
from kron_trace._results.estimate import Estimate, decoded, digits_of, evidence_of, with_digits
from kron_trace._thermodynamics.cooled.record import CooledRecord
from kron_trace._thermodynamics.result import NAMED, NOT_CONVERGED, Background, Thermal, thermal_of
from kron_trace._thermodynamics.spectra.record import Spectral
from kron_trace._thermodynamics.sums import rounding
from kron_trace._thermodynamics.truncated_observables import Truncation

_BIAS_MARGIN = 2  # since short runs underrate their errors
_RECORDS = {Spectral.kind: Spectral.unpacked, CooledRecord.kind: CooledRecord.unpacked}


def decoded_thermal(data: dict[str, Any]) -> Thermal:
    named = [data.get(name, {}) for name in NAMED]
    curves = [data[name] for name in QUANTITIES] + [c for each in named for c in each.values()]
    if any(len(curve) != len(data["betas"]) for curve in curves) or list(named[1]) != list(
        named[2]
    ):
        raise ValueError("its lists differ in length")
    rows = zip(*([decoded(e) for e in curve] for curve in curves))
    columns = zip(*map(_with_sums, map(float, data["betas"]), rows))
    estimates = [estimate for column in columns for estimate in column]
    result = thermal_of(data["betas"], estimates, named[0], named[1])
    if not (kept := data.get("background")):
        return result
    record = _RECORDS[kept["record"]["kind"]](kept["record"])
    cut = {name: Truncation(*numbers) for name, numbers in kept.get("truncations", {}).items()}
    return replace(result, _background=Background(**kept | {"record": record, "truncations": cut}))


def _with_sums(beta: float, row: Sequence[Estimate]) -> Sequence[Estimate]:
    """The four quantities at one β, with the sums that format version 1 did not store."""
    evidences = [evidence for e in row if (evidence := evidence_of(e)) and not evidence.sums]
    if len(evidences) < len(row) or not evidences[0].seeds:
        return row
    values, errors = np.array([(e.value, e.stderr) for e in row]).T
    count, runs = row[0].queries, len(evidences[0].seeds)
    doubts = [note for note in row[0].notes if note.startswith(NOT_CONVERGED)]
    if not np.isfinite(errors).all():  # one sample has no spread
        errors = np.zeros(len(row))
        doubts += ["An earlier merge averaged runs of one query. Merge those runs."] * (runs > 1)
    bias = rounding(values[:, None], np.array([beta]), abs(values[1]))[:, 0]
    if runs > 1:
        # That version merged by averaging ratios. Each had a bias of up to its error times Z's.
        bias += _BIAS_MARGIN * runs * errors[0] * errors
    sums = replace(Boltzmann.recovered(beta, count, values, errors, bias), doubts=tuple(doubts))
    return [
        with_digits(e, digits_of(e), evidence=replace(evidence, sums=sums))
        for e, evidence in zip(row, evidences)
    ]

"""Merging thermal results of one problem."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kron_trace._results.merging import compatible, merged, most_accurate
from kron_trace._thermodynamics.result import (
    Thermal,
    background_of,
    estimates_of,
    on_background,
    thermal_of,
)
from kron_trace._thermodynamics.spectra.record import Spectral


def merged_thermal(results: Sequence[Thermal]) -> Thermal:
    """Sampled runs are pooled. One that was not sampled cannot gain, and the best is returned."""
    first = results[0]

    def outline(result: Thermal) -> object:
        return result.betas, list(result.observables), list(result.charge)

    if any(not isinstance(each, Thermal) or outline(each) != outline(first) for each in results):
        raise ValueError(
            "The results are not all thermal runs at the same betas, with the same observables "
            "and charges. Merge like with like."
        )
    compatible([each.log_z[0] for each in results])
    if any(each.log_z[0].error_source != "sample" for each in results):
        coldest = int(np.argmax(first.betas))
        return results[most_accurate([each.log_z[coldest] for each in results])]
    backgrounds = [background_of(each) for each in results]
    records = [each.record for each in backgrounds if isinstance(each.record, Spectral)]
    if len(records) < len(results):  # earlier formats kept only the sums at each β
        estimates = [merged(column) for column in zip(*map(estimates_of, results))]
        return thermal_of(first.betas, estimates)
    background = max(
        backgrounds, key=lambda each: (not each.reliable, each.share, bool(each.truncations))
    )
    record, converged = Spectral.merged(records), any(each.log_z[0].converged for each in results)
    columns = [record.column(beta, background.fields) for beta in first.betas]
    result = record.result(
        np.array(first.betas), [[replace(e, converged=converged) for e in each] for each in columns]
    )
    return on_background(result, background._replace(record=record))

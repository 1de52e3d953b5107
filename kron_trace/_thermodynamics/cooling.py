"""Thermodynamics of a chain, by cooling an MPO."""

from collections.abc import Iterator

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.queries import sandwich
from kron_trace._chains.truncation import Limits, Truncated
from kron_trace._operators.engine import Engine
from kron_trace._results.digits import Digits
from kron_trace._results.estimate import Estimate, estimate_of
from kron_trace._running.options import Options
from kron_trace._running.progress import progress_bar
from kron_trace._support.types import Array
from kron_trace._thermodynamics.gibbs import Exponentials
from kron_trace._thermodynamics.result import Thermal, thermal_of
from kron_trace._thermodynamics.sums import quantities, rounding
from kron_trace._vectors.batches import ChainBatch
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled

_CUTOFF = 1e-6
_COARSER = 30
_WORST_TRUNCATION = 0.1


def _cooled(exponentials: Exponentials, betas: Array, limits: Limits) -> Iterator[Truncated]:
    """exp(-βH/2) at rising β, each from the one before."""
    steps: dict[float, Truncated] = {}
    finer = limits._replace(cutoff=limits.cutoff / max(len(betas), 32))  # steps' errors add up
    state = None
    for gap in np.diff(betas, prepend=0).tolist():
        # Evenly spaced temperatures share one step, although their gaps differ by rounding.
        if (key := float(f"{gap:.13g}")) not in steps:
            steps = {key: exponentials(gap / 2, finer)}
        state = state.times(steps[key], limits) if state else steps[key]
        yield state


def _on_rows(cores: Cores) -> Cores:
    """The operator as it acts on the rows of another, whose sites are (row, column) pairs."""
    arrays = []
    for core in cores.arrays:
        left, d, _, right = core.shape
        arrays.append(
            np.einsum("labr,ce->lacber", core, np.eye(d)).reshape(left, d * d, d * d, right)
        )
    return Cores(arrays, cores.shifts)


def by_gibbs(operator: Engine, betas: Array, options: Options, max_bond: int) -> Thermal:
    """Cool `exp(-βH/2)` through the temperatures at two accuracies, and measure H and H² in it."""
    exponentials = Exponentials(operator)
    centred = algebra.reduced(exponentials.centred.cores())
    powers = [_on_rows(centred), _on_rows(algebra.reduced(algebra.product(centred, centred)))]
    rising, place = np.unique(betas, return_inverse=True)

    def measured(state: Truncated, beta: float) -> Array:
        cores = [core.reshape(1, len(core), -1, core.shape[3]) for core in state.arrays]
        vector = ChainBatch(tuple(d * d for d in operator.dims), np.zeros(1, int), cores)
        sums = np.array([1, *(float(sandwich(vector, power, vector)[0]) for power in powers)])
        row = quantities(sums[:, None], exponentials.mean, np.array([beta]))[:, 0]
        return np.asarray(row + 2 * state.log_norm * np.array([1, 0, 1, 0]))

    # The error bar is the distance to a much coarser run, which costs little beside the fine one.
    coarse = Limits(_CUTOFF * _COARSER, max(max_bond // 2, 1))
    runs = zip(
        rising, *(_cooled(exponentials, rising, x) for x in (Limits(_CUTOFF, max_bond), coarse))
    )
    fine_rows, coarse_rows, errors = [], [], []
    with progress_bar(options.progress, "gibbs", "temperatures") as bar:
        for beta, state, rough in runs:
            fine_rows.append(measured(state, beta))
            coarse_rows.append(measured(rough, beta))
            errors.append(state.error)
            bar(len(errors), len(rising))
    values, others = (np.array(rows)[place].T for rows in (fine_rows, coarse_rows))
    width = float(abs(values[1] - exponentials.mean).max()) + abs(exponentials.mean)
    # The two runs can agree by chance. By Cauchy-Schwarz, an error ε in the state also moves each
    # quantity by up to 2ε times that quantity's own fluctuation.
    dropped = np.array(errors)[place]
    spread = np.sqrt(abs(values[3]))
    energy = np.divide(spread, betas, out=np.zeros(len(betas)), where=betas > 0)
    fluctuations = np.array([np.ones(len(betas)), energy, 1 + spread, 2 * spread**2])
    halves = (
        abs(values - others) + 2 * dropped * fluctuations + 100 * rounding(values, betas, width)
    )

    def estimate(value: float, half: float, error: float) -> Estimate:
        reliable = bool(error < _WORST_TRUNCATION and max_bond > 1)
        notes = (
            ()
            if reliable
            else ("Too much was truncated for the error bar to hold. Raise max_bond.",)
        )
        digits = Digits.around(Scaled.of(value), *map(Scaled.of, (half / 2, half, half)))
        return estimate_of(
            digits,
            confidence=options.confidence,
            error_source="truncation",
            method="gibbs",
            reliable=reliable,
            notes=notes,
        )

    estimates = list(map(estimate, values.ravel(), halves.ravel(), np.tile(dropped, len(values))))
    met = max(map(options.excess, estimates[: len(betas)])) <= 1
    remedy = f"The tolerance was not met at max_bond={max_bond}. Raise it."
    return thermal_of(betas, [options.concluded(e, met, remedy) for e in estimates])

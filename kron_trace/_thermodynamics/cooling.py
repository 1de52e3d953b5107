"""Thermodynamics of a chain, by cooling an MPO."""

import numpy as np

from kron_trace._chains.truncation import Limits, Truncated
from kron_trace._operators.engine import Engine
from kron_trace._results.digits import Digits
from kron_trace._results.estimate import Estimate, estimate_of
from kron_trace._running.options import Options
from kron_trace._running.progress import progress_bar
from kron_trace._support.types import Array
from kron_trace._thermodynamics.exponentials import Chain
from kron_trace._thermodynamics.phases import BELOW_BOUND, LOST_PHASE, cooled
from kron_trace._thermodynamics.result import Thermal, thermal_of
from kron_trace._thermodynamics.sums import quantities, rounding
from kron_trace._vectors.scaled import Scaled

_CUTOFF = 1e-6
_COARSER = 30
_FEWEST_STEPS = 32  # each step is cut as finely as if there were so many
_WORST_TRUNCATION = 0.1
_TOO_COARSE = "Too much was truncated for the error bar to hold. Raise max_bond."


def _measured(chain: Chain, root: Truncated, beta: float) -> Array:
    """`(quantity,)` from exp(-βH/2)."""
    sums = np.array([[1], [chain.energy(root)], [chain.energy(root, 2)]])
    row = quantities(sums, chain.mean, np.array([beta]))[:, 0]
    return np.asarray(row + 2 * root.log_norm * np.array([1, 0, 1, 0]))


def _half_widths(values: Array, others: Array, dropped: Array, betas: Array, chain: Chain) -> Array:
    """`(quantity, β)`: the distance to the coarse run, and what the dropped norm could add."""
    # The two runs can agree by chance. By Cauchy-Schwarz, an error ε in the state also moves each
    # quantity by up to 2ε times that quantity's own fluctuation.
    spread = np.sqrt(abs(values[3]))
    energy = np.divide(spread, betas, out=np.zeros(len(betas)), where=betas > 0)
    fluctuations = np.array([np.ones(len(betas)), energy, 1 + spread, 2 * spread**2])
    # Near β = 0 the energy cancels, but rounds as its terms do. The trial states show their size.
    width = float(abs(np.r_[values[1] - chain.mean, chain.trials.energies]).max()) + abs(chain.mean)
    noise = 100 * rounding(values, betas, width)
    return np.asarray(abs(values - others) + 2 * dropped * fluctuations + noise)


def _below_bounds(values: Array, halves: Array, betas: Array, least_log_z: Array) -> Array:
    """`(β,)`: where an interval lies below a trial state's bound, a tangent, or zero entropy."""
    gaps = betas[:, None] - betas  # log Z is convex, so it lies above its tangent at every other β
    tangents = values[0] - halves[0] - gaps * values[1] - abs(gaps) * halves[1]
    highs = values + halves
    return np.asarray((highs[0] < np.maximum(least_log_z, tangents.max(1))) | (highs[2] < 0))


def _estimate(value: float, half: float, notes: tuple[str, ...], confidence: float) -> Estimate:
    return estimate_of(
        Digits.around(*map(Scaled.of, (value, half / 2, half, half))),
        confidence=confidence,
        error_source="truncation",
        method="gibbs",
        reliable=not notes,
        notes=notes,
    )


def by_gibbs(operator: Engine, betas: Array, options: Options, max_bond: int) -> Thermal:
    """Cool through the `(β,)` in rising order, and check the results against proven bounds."""
    rising, place = np.unique(betas, return_inverse=True)
    chain = Chain(operator, rising[-1], Limits(_CUTOFF, max_bond), max(len(rising), _FEWEST_STEPS))
    runs = cooled(chain, rising / 2, _COARSER)
    rows, verdicts = [], []
    with progress_bar(options.progress, "gibbs", "temperatures") as bar:
        for beta, (fine, coarse) in zip(rising, runs):
            rows.append([_measured(chain, run.state, beta) for run in (fine, coarse)])
            verdicts.append((fine.state.error, not fine.complete))
            bar(len(rows), len(rising))
    values, others = np.array(rows)[place].transpose(1, 2, 0)
    dropped, lost = np.array(verdicts)[place].T
    halves = _half_widths(values, others, dropped, betas, chain)
    least_log_z = chain.trials.least_log_z(betas) - betas * chain.mean
    failures = {
        _TOO_COARSE: ~(dropped < _WORST_TRUNCATION) | (max_bond == 1),
        LOST_PHASE: lost,
        BELOW_BOUND: _below_bounds(values, halves, betas, least_log_z),
    }
    # One cause is enough, and each makes the later ones likely.
    notes = [tuple(n for n, where in failures.items() if where[b])[:1] for b in range(len(betas))]
    estimates = [
        _estimate(*each, options.confidence)
        for row in zip(values, halves)
        for each in zip(*row, notes)
    ]
    met = max(map(options.excess, estimates[: len(betas)])) <= 1
    remedy = f"The tolerance was not met at max_bond={max_bond}. Raise it."
    return thermal_of(betas, [options.concluded(e, met, remedy) for e in estimates])

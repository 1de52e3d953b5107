"""The exact routes to `tr[Π_q ρ^n]` for every total charge q, with their rounding."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from kron_trace._chains import doubled
from kron_trace._chains.region import Region
from kron_trace._entanglement.born import possible_totals
from kron_trace._estimators.exact import exact_estimate
from kron_trace._operators.engine import Engine
from kron_trace._operators.mpo import Factors
from kron_trace._operators.product import multiply, raised
from kron_trace._operators.written import written
from kron_trace._results.digits import Digits
from kron_trace._results.estimate import Estimate
from kron_trace._running.options import Options
from kron_trace._support import costs
from kron_trace._support.costs import CALL, as_float, if_fits
from kron_trace._support.routes import Route
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.rounded import EPS, Rounded, Twin, gauge, joined, rounded, within
from kron_trace._vectors.scaled import Scaled, rescale

_LARGEST_LOG_NORM = 600  # of a state whose matrix is written in plain numbers
_CONFIRMED = 1e-8  # a sector that agrees with its twin this closely is no residue of rounding
_ONE_TWIN = 300  # the bound over the distance from a single twin


def exact_routes(
    rho: Engine, norm: Scaled, order: int, charges: list[Array]
) -> Iterator[Route[Rounded]]:
    """Each gives one number for each of `possible_totals(charges)`."""
    seconds = rho.dense_cost() + as_float(rho.size) ** 3 * order * costs.MATRIX_PRODUCT
    written = Route(
        seconds if abs(norm.log_abs()) < _LARGEST_LOG_NORM else math.inf,
        lambda: _from_matrix(rho, rounded(norm), order, charges),
    )
    if state := rho.purified:
        for each in itertools.chain([written], _of_pure_state(state, order, charges)):
            yield Route(each.seconds, functools.partial(_finished, each, state, order, charges))
        return
    yield written
    power = raised(rho, order)

    def route(phases: list[Array]) -> Route[Scaled]:
        twist = Factors(Cores.of(np.diag(phase)[None, :, :, None] for phase in phases))
        return multiply(twist, power).trace_route()

    def twisted(phases: list[Array]) -> Scaled:
        return rounded(route(phases).run()).over(rounded(norm), order)

    yield _fourier(charges, route([np.exp(1j * local) for local in charges]).seconds, twisted)


def sector_estimates(
    values: Rounded, psd: bool, options: Options, notes: tuple[str, ...]
) -> list[Estimate]:
    """No sector is negative through rounding. As in sampling, the largest meets the tolerance."""
    largest, estimates = values.log_abs().argmax(), []
    for i in range(len(values.mantissa)):
        digits = Digits.of_rounded(values[i])
        digits = digits.within(0, math.inf) if psd or digits.high.mantissa >= 0 else digits
        own = options if i == largest else replace(options, rtol=None, atol=None)
        estimates.append(exact_estimate(digits, own, notes))
    return estimates


def lattice(charges: list[Array]) -> tuple[int, Array]:
    """Twice the step between totals, and how many steps each possible total is above the least."""
    totals = possible_totals(charges)
    doubled_offsets = np.rint(2 * (totals - totals[0])).astype(int)
    step = int(np.gcd.reduce(doubled_offsets)) or 1
    return step, doubled_offsets // step


def charge_steps(charges: list[Array]) -> list[Array]:
    """How many steps each basis state of each site adds to the least total."""
    step, _ = lattice(charges)
    return [np.rint(2 * (local - local.min()) / step).astype(int) for local in charges]


def _confirmed(values: Scaled, twin: Scaled, noise: float) -> Rounded:
    """Sectors that are right to `noise` times their sum, or better where a twin bears that out."""
    shift, whole = abs(twin + values * -1), abs(values).sum() * noise
    close = (values.mantissa != 0) & (
        shift.at(values.exponent) <= _CONFIRMED * abs(values.mantissa)
    )
    own = shift * _ONE_TWIN + abs(values) * noise
    better = close & (own.log_abs() < whole.log_abs())
    return rounded(values, own * better.astype(float) + whole * (~better).astype(float))


def sectors_of_basis(charges: list[Array]) -> Array:
    """For each basis state of the region, the place of its total in `possible_totals`."""
    total = np.zeros(1)
    for local in charges:
        total = np.add.outer(total, local).ravel()
    return np.searchsorted(possible_totals(charges), total)


def excess_of_largest(sectors: list[Estimate], options: Options) -> float:
    """A rare sector's error never falls below its value, so the largest one decides."""
    return options.excess(max(sectors, key=lambda sector: sector.log_abs))


def _from_matrix(rho: Engine, norm: Rounded, order: int, charges: list[Array]) -> Rounded:
    """From the diagonal of the power of the written-out state."""
    sector = sectors_of_basis(charges)

    def sectors(matrix: Array) -> Scaled:
        rest = np.linalg.matrix_power(matrix, order - 1)
        return Scaled.of(np.bincount(sector, np.einsum("ij,ji->i", rest, matrix).real))

    rng = np.random.default_rng(0)
    found = written(rho)
    total = float(Scaled.of(norm, -found.exponent))
    matrix, factor = found.matrix / total, gauge(rng)
    twin = (matrix if rho.opaque else found.twin(rng) / total) * factor
    values, others = sectors(matrix), sectors(twin) / Scaled.of(factor) ** order
    scatter = abs(others + values * -1).sum() / abs(values).sum()
    noise = order * (float(norm.error / abs(norm)) + 4 * EPS) + 8 * float(scatter)
    result = _confirmed(values, others, noise)
    occupied = np.bincount(sector, matrix.any(1) | twin.any(1)) > 0
    return rounded(values, result.error * occupied.astype(float))


def _finished(route: Route[Rounded], state: Region, order: int, charges: list[Array]) -> Rounded:
    """A route's sectors, with exact zeros where the state has no such charge."""
    sectors, present = route.run(), _present(state, charges).astype(float)
    # A state that was split from a dense vector holds that step's rounding, in any gauge.
    noise, whole = order * state.noise * _has_full_bonds(state.cores), abs(sectors).sum()
    error = sectors.error + ((sectors * whole).sqrt() * 2 + whole * noise) * noise
    return rounded(sectors * present, error * present)


def _of_pure_state(state: Region, order: int, charges: list[Array]) -> Iterator[Route[Rounded]]:
    """By a sweep for the probabilities, and else from traces twisted by `exp(iαQ)`."""

    def twisted_chain(phases: list[Array]) -> list[Array]:
        own = iter(phases)
        return [
            core * next(own)[:, None] if label else core
            for core, label in zip(state.chain, state.chain_labels)
        ]

    def through_the_rest(phases: list[Array]) -> Scaled:
        power = np.linalg.matrix_power(state.side_matrix(False), order - 1)
        twisted = state.side_matrix(False, twisted_chain(phases))
        return within(Scaled.of(np.sum(twisted * power.T)), 2 * order * state.noise)

    def replicas(phases: list[Array]) -> Scaled:
        trace = doubled.replica_trace(twisted_chain(phases), state.chain, state.chain_labels, order)
        return within(trace, 2 * order * state.noise)

    if order == 1:
        yield _probabilities(state, charges)
        return
    seconds, size, _ = state.side(False)
    seconds = 3 * seconds + as_float(size) ** 3 * order * costs.MATRIX_PRODUCT
    yield _fourier(charges, seconds, through_the_rest)
    yield _fourier(charges, doubled.replica_cost(state.shapes, order), replicas)


def _fourier(
    charges: list[Array], seconds: float, twisted: Callable[[list[Array]], Scaled]
) -> Route[Rounded]:
    """From `tr[exp(iαQ) ρ^n]` at evenly spaced α. The sectors are real, so half of them do."""
    step, offsets = lattice(charges)
    count = int(offsets[-1]) + 1

    def sectors() -> Rounded:
        angles = 4 * np.pi / (step * count) * np.arange(count // 2 + 1)
        traces = joined(
            [twisted([np.exp(-1j * a * (q - q.min())) for q in charges]) for a in angles]
        )
        values, exponent = traces.aligned()
        # Every sector shares the traces' errors, and those of the phases, which add up.
        error = traces.error.at(exponent).max() + EPS * count * abs(values).mean()
        errors = Scaled.of(np.full(len(offsets), error), exponent)
        return rounded(Scaled.of(np.fft.irfft(values, count)[offsets], exponent), errors)

    return Route(seconds * (count // 2 + 1), sectors)


def _probabilities(state: Region, charges: list[Array]) -> Route[Rounded]:
    """One sweep with an environment for each total so far, so no sector is a difference."""
    _, offsets = lattice(charges)
    count = int(offsets[-1]) + 1

    def sweep(rng: Twin) -> Scaled:
        region, steps = state.twin(rng), iter(charge_steps(charges))
        env, exponents = np.ones((1, 1, 1)), np.zeros(1, np.int64)  # (total, ket bond, bra bond)
        for core, label in zip(region.chain, region.chain_labels):
            env, exponents = _crossed(env, exponents, core, next(steps) if label else None)
        return Scaled.of(env[:, 0, 0].real, exponents)[offsets]

    def run() -> Rounded:
        return _confirmed(sweep(None), sweep(np.random.default_rng(0)), 2 * state.noise)

    seconds = sum(count * doubled.step_cost(shape) / 2 + 12 * CALL for shape in state.shapes)
    return Route(if_fits(count * max(map(math.prod, state.shapes)), seconds), run)


def _has_full_bonds(cores: Cores) -> bool:
    """Whether every bond is as large as the sites on its two sides allow."""
    rest = math.prod(cores.dims)
    for core in cores.arrays:
        rest //= core.shape[1]
        if core.shape[2] != min(len(core) * core.shape[1], rest):
            return False
    return cores.bond > 1


def _crossed(env: Array, exponents: Array, core: Array, steps: Array | None) -> tuple[Array, Array]:
    """Environments `(total, ket bond, bra bond)`, each in its own unit, one site further on."""
    steps = np.zeros(core.shape[1], int) if steps is None else steps
    parts = []
    for step in np.unique(steps):
        part = np.ascontiguousarray(doubled.cross(env, *[core[:, steps == step]] * 2))
        sizes = Scaled.of(part.any((1, 2)).astype(float), exponents + rescale(part, 1) - 1)
        parts.append((slice(step, step + len(env)), part, sizes.exponent))
    units = np.full(len(env) + steps.max(), Scaled.of(0.0).exponent)
    for totals, _, own in parts:
        units[totals] = np.maximum(units[totals], own)
    result = np.zeros((len(units), core.shape[2], core.shape[2]), np.result_type(env, core))
    for totals, part, own in parts:
        result[totals] += part * np.exp2(own - units[totals])[:, None, None]
    return result, units


def _present(state: Region, charges: list[Array]) -> Array:
    """Whether any path through the nonzero entries of the state's cores has each total."""
    steps = iter(charge_steps(charges))
    reached = np.ones((1, 1))  # (total, bond)
    for core, label in zip(state.cores.arrays, state.site_labels):
        own = next(steps) if label else np.zeros(core.shape[1], int)
        paths = np.tensordot(reached, (core != 0).astype(float), 1) > 0
        reached = np.zeros((len(paths) + own.max(), core.shape[2]))
        for digit, step in enumerate(own):
            reached[step : step + len(paths)] += paths[:, digit]
    return np.asarray(reached[lattice(charges)[1], 0] > 0)

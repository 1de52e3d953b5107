"""One chain in other gauges: a random one, to see its rounding, and one where nothing cancels."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.queries import sandwich
from kron_trace._support.types import Array
from kron_trace._vectors.batches import fixed_vectors
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.rounded import EPS, Twin, gauge
from kron_trace._vectors.scaled import Scaled, rescale

HARMLESS = 30.0  # the cancellation up to which a chain is left as it is
WIDEST_STEADIED = 256
_ALIKE = 8 * EPS  # bond states that differ by more may differ in what a difference is after
_TRIALS = 2
_DEPENDENT = 1e-13
_CHANGED = 1e-9  # relative, of the trace and the forms of a reduced chain
_TINY = 1e-300
_measured: WeakKeyDictionary[Cores, float] = WeakKeyDictionary()


def regauged(cores: Cores, rng: Twin) -> Cores:
    """The same chain with a random factor on each site and bond state. Zeros stay zeros."""
    if rng is None:
        return cores
    sites = gauge(rng, len(cores.arrays))
    bonds = gauge(rng, len(cores.arrays), cores.bond)
    bonds[-1] = 1
    undone = Scaled.of(1.0) / Scaled.of(sites).prod()
    sites[0] *= undone.mantissa
    arrays = []
    for core, site, left, right in zip(cores.arrays, sites, np.roll(bonds, 1, 0), bonds):
        factors = (site / left[: len(core), None]) * right[: core.shape[-1]]
        arrays.append(core * factors.reshape(len(core), *(1,) * (core.ndim - 2), -1))
    return Cores(arrays, [cores.shifts[0] + int(undone.exponent), *cores.shifts[1:]])


def cancellation(cores: Cores) -> float:
    """How many times the terms that meet at some bond exceed their sum, in a generic overlap."""
    if cores not in _measured:
        _measured[cores] = 1.0 if cores.bond == 1 else _measure(cores)
    return _measured[cores]


def _measure(cores: Cores) -> float:
    """The least, over a few overlaps with random phases, of the worst ratio at any bond."""
    sizes = [core[0, ..., 0].size for core in cores.arrays]
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((_TRIALS, sum(sizes))))
    steps = [  # each (trial, left, right)
        (phases[:, end - size : end] @ core.reshape(len(core), size, -1)).swapaxes(0, 1)
        for core, size, end in zip(cores.arrays, sizes, np.cumsum(sizes))
    ]
    lefts = _partial_products(steps[:-1], cores.bond)
    rights = _partial_products([step.mT for step in steps[:0:-1]], cores.bond)[::-1]
    terms = lefts * rights  # (cut, trial, bond state)
    terms /= abs(terms).max(2, keepdims=True) + _TINY
    gross = np.linalg.norm(terms, axis=2)
    ratios = gross / (abs(terms.sum(2)) + EPS * gross + _TINY)
    return max(float(ratios.max(0).min()), 1.0)  # one trial may come out small by chance


def _partial_products(steps: list[Array], bond: int) -> Array:
    """`(cut, trial, bond state)`: the row vector after each step, in a unit of its own."""
    rows = np.zeros((len(steps), _TRIALS, bond), complex)
    row = np.ones((_TRIALS, 1, 1))
    for cut, step in enumerate(steps):
        row = row @ step
        row /= abs(row).max(2, keepdims=True) + _TINY
        rows[cut, :, : row.shape[2]] = row[:, 0]
    return rows


def orthogonalised(cores: Cores) -> Cores:
    """The same chain with orthonormal states on the left of each bond, which cannot cancel."""
    arrays, exponent, carried = [], cores.exponent, np.ones((1, 1))
    for core in cores.arrays:
        block = (carried @ core.reshape(len(core), -1)).reshape(-1, core.shape[-1])
        basis, carried = np.linalg.qr(block)
        carried = np.ascontiguousarray(carried)
        exponent += int(rescale(carried))
        arrays.append(basis.reshape(-1, *core.shape[1:-1], basis.shape[1]))
    arrays[-1] = arrays[-1] * carried[0, 0]
    return algebra.with_scale(arrays, exponent)


def steadied(cores: Cores) -> Cores:
    """An MPO with its subtractions carried out, or the very same object if it has none.

    A difference that has lost 8 digits keeps the other 8 in its square. Multiplied out, it would
    lose all 16.
    """
    if cores.bond > WIDEST_STEADIED or cancellation(cores) <= HARMLESS:
        return cores
    merged = safely_reduced(cores, _ALIKE)
    return merged if cancellation(merged) <= HARMLESS else orthogonalised(cores)


def safely_reduced(cores: Cores, tolerance: float = _DEPENDENT) -> Cores:
    """Without its dependent bond states, unless that changes its trace or a few of its forms.

    No one scale suits states that grow at other rates in each norm, as those of a dense MPO do.
    """
    fewer = algebra.reduced(cores, tolerance)
    before, after = _overlaps(cores), _overlaps(fewer)
    change = abs(after + before * -1).sum()
    allowed = abs(before).sum() * _CHANGED
    if change.log_abs() > allowed.log_abs():
        allowed *= cancellation(cores)
    return fewer if change.log_abs() <= allowed.log_abs() and _keeps_trace(cores, fewer) else cores


def _overlaps(cores: Cores) -> Scaled:
    """`x^H A x` for a few fixed product vectors."""
    x = fixed_vectors(cores.dims, _TRIALS).chain()
    return sandwich(x, cores, x)


def _keeps_trace(cores: Cores, fewer: Cores) -> bool:
    """A trace may be far smaller than any form. One that is zero or noise need not be kept."""
    trace = algebra.trace_of_product([cores])

    def agrees(other: Cores) -> bool:
        change = algebra.trace_of_product([other]) + trace * -1
        return bool(change.log_abs() <= (trace * _CHANGED).log_abs())

    if not trace.mantissa or agrees(fewer):
        return True
    return not agrees(regauged(cores, np.random.default_rng(0)))


def subtraction_noise(loss: float, steps: int) -> float:
    """The relative error that is left in a sum `loss` times smaller than its terms."""
    return _ALIKE * loss * math.sqrt(steps) if loss > HARMLESS else 0.0


def steadying_noise(cores: Cores, steady: Cores) -> float:
    """The relative error of `steady = steadied(cores)`."""
    return 0.0 if steady is cores else subtraction_noise(cancellation(cores), len(cores.arrays))

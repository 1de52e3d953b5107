"""The root mean square of single precision's error in an MPO's form, over all probes.

Trial probes cannot show it: parts that cancel may be large on rare probes alone. But an error at
one site meets the sites to its left and to its right, whose probes are independent. So its mean
square is a product of mean squares, which a sweep from each end finds. The sweeps carry the errors
along too, since where both sides cancel, all that is left is one error times another.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from kron_trace._chains.kernel import Table
from kron_trace._support.jit import kernel
from kron_trace._support.types import Array
from kron_trace._vectors.scaled import Scaled

_UNIT_ROUNDING = 2.0**-24
_ADDITIONS = 8  # in a long sum, that round as much as one product may
_SAFETY = 4  # on the independent errors, since the others are taken at their worst
_FAINTEST = 2.0**-700  # of the largest mean square; the next site could take one below any double


def mean_rounding(table: Table, metrics: Sequence[Array]) -> Scaled | None:
    """With a margin. None if the bond states differ too much in size to tell.

    On each site, `E|x^H B x|²` is the squared norm of `metric @ B.ravel()`.
    """
    distinct = {id(metric): metric for metric in metrics}
    known = {key: _covariance(metric, table.real_probes) for key, metric in distinct.items()}
    covariances = [known[id(metric)] for metric in metrics]
    kinds, bonds = np.array([len(each) for each in covariances]), table.bonds
    starts = np.r_[0, np.cumsum(table.planes * kinds * bonds[:-1] * bonds[1:])]
    flat, places = np.concatenate(covariances, None), np.r_[0, np.cumsum(kinds**2)]
    unit = np.array([1j if table.planes > 1 else 0.0])
    sweep = functools.partial(_sweep, table.entries, starts, bonds, kinds, flat, places, unit)
    (terms, sums, before), (_, ahead, after) = sweep(False), sweep(True)
    if math.isnan(before.sum() + after.sum()):
        return None
    ahead, logs = np.vstack([ahead[1:], np.eye(1, ahead.shape[1])]), before + np.r_[after[1:], 0]
    shares = np.exp(logs - logs.max())
    terms, sums = (shares * np.vecdot(each, ahead) for each in (terms, sums))
    # A core's own rounding can be alike on every site. That of the arithmetic is independent.
    arithmetic = (1 + kinds * bonds[:-1] / _ADDITIONS) @ (terms + sums)
    total = _UNIT_ROUNDING * (np.sqrt(terms).sum() + _SAFETY * math.sqrt(arithmetic))
    return Scaled.from_log(logs.max() / 2) * Scaled.of(total, table.exponent)


def _covariance(metric: Array, real_probes: bool) -> Array:
    """`E[w w^T]` of the weights that the kernel takes from one site's vector."""
    d = math.isqrt(metric.shape[1])
    square, (a, b) = metric.reshape(-1, d, d), np.triu_indices(d, 1)
    parts = [square.diagonal(0, 1, 2), (square[:, a, b] + square[:, b, a]) / 2]
    parts += [] if real_probes else [(square[:, a, b] - square[:, b, a]) / 2j]
    weights = np.hstack(parts)
    return np.asarray((weights.conj().T @ weights).real)


@kernel
def _sweep(
    entries: Array,
    starts: Array,
    bonds: Array,
    kinds: Array,
    covariances: Array,
    places: Array,
    unit: Array,
    backwards: bool,
) -> tuple[Array, Array, Array]:
    """Mean squares `(site, bond state)` after each site: of the terms, added, and of their sum.

    The third array has the logarithms of their units, with NaN if one has left the range.
    """
    sites, widest = len(kinds), 1
    for bond in bonds:
        widest = max(widest, bond)
    terms, sums, logs = np.zeros((sites, widest)), np.zeros((sites, widest)), np.zeros(sites)
    gram, log = np.zeros((1, 1), unit.dtype), 0.0
    gram[0, 0] = 1
    for step in range(sites):
        site = sites - 1 - step if backwards else step
        count, left, right = kinds[site], bonds[site], bonds[site + 1]
        core = _core(entries[starts[site] : starts[site + 1]], right, count, left, unit, backwards)
        covariance = covariances[places[site] : places[site + 1]].reshape(count, count)
        gram = _step(core, covariance, gram, terms[site])
        largest, noise = 0.0, _UNIT_ROUNDING**2 * (1 + count * left / _ADDITIONS)
        for j in range(len(gram)):
            gram[j, j] += noise * terms[site, j]
            sums[site, j] = abs(gram[j, j])
            largest = max(largest, terms[site, j])
        for j in range(len(gram)):
            if largest == 0 or 0 < terms[site, j] < _FAINTEST * largest:
                logs[site] = np.nan
                return terms, sums, logs
            terms[site, j] /= largest
            sums[site, j] /= largest
            for i in range(len(gram)):
                gram[j, i] *= 1 / largest
        log += math.log(largest)
        logs[site] = log
    return terms, sums, logs


@kernel
def _core(planes: Array, right: int, kinds: int, left: int, unit: Array, backwards: bool) -> Array:
    """`(out, kind, in)` in double precision, from the real plane and any imaginary one."""
    size = right * kinds * left
    imaginary = size if len(planes) > size else 0
    core = np.zeros((left, kinds, right) if backwards else (right, kinds, left), unit.dtype)
    for j in range(right):
        for k in range(kinds):
            for i in range(left):
                at = (j * kinds + k) * left + i
                out, into = (i, j) if backwards else (j, i)
                core[out, k, into] = planes[at] + unit[0] * planes[imaginary + at]
    return core


@kernel
def _step(core: Array, covariance: Array, gram: Array, terms: Array) -> Array:
    """The next `E[e e^H]` of the environment e. `terms` gets its diagonal with no cross terms."""
    outs, kinds, ins = core.shape
    mixed = np.zeros((outs, kinds, ins), core.dtype)
    for j in range(outs):
        for k in range(kinds):
            for i in range(ins):
                entry = core[j, k, i]
                size = entry.real**2 + entry.imag**2
                terms[j] += size * covariance[k, k] * abs(gram[i, i].real)
            for other in range(kinds):
                weight = covariance[k, other]
                if weight != 0:
                    for i in range(ins):
                        mixed[j, k, i] += weight * core[j, other, i].conjugate()
    halves = np.dot(core.reshape(outs * kinds, ins), gram).reshape(outs, kinds * ins)
    following: Array = np.dot(halves, mixed.reshape(outs, kinds * ins).T)
    return following

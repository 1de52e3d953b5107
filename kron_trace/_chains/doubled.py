"""Sweeps over an MPS and its conjugate. An environment ends in the axes (ket bond, bra bond).

Each site carries a label that says how its ket and bra are joined.
"""

import itertools
import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from kron_trace._chains.window import triangle
from kron_trace._support import costs
from kron_trace._support.costs import CALL, FLOP, PASS, as_float, if_fits
from kron_trace._support.types import Array
from kron_trace._vectors.rounded import EPS
from kron_trace._vectors.scaled import Scaled, rescale

# The values are the steps by which replicas are shifted against each other on such a site.
TRACED, KEPT, SWAPPED = 0, 1, -1

Shape: TypeAlias = tuple[int, ...]  # of a core: (left, physical, right)


def spread(env: Array, ket: Array, bra: Array) -> Array:
    """Cross a site and leave it open: `(..., row, ket bond, column, bra bond)`."""
    half = env.reshape(-1, len(bra)) @ bra.conj().reshape(len(bra), -1)
    full: Array = ket.reshape(len(ket), -1).T @ half.reshape(-1, len(ket), half.shape[1])
    return full.reshape(*env.shape[:-2], *ket.shape[1:], *bra.shape[1:])


def cross(env: Array, ket: Array, bra: Array) -> Array:
    """Cross a site and trace it out."""
    half = env.reshape(-1, len(bra)) @ bra.conj().reshape(len(bra), -1)
    flat = ket.reshape(-1, ket.shape[2])
    full: Array = flat.T @ half.reshape(-1, len(flat), bra.shape[2])
    return full.reshape(*env.shape[:-2], ket.shape[2], bra.shape[2])


def step_cost(shape: Shape, open_site: bool = False) -> float:
    """The cost of `spread` or `cross` for each leading index of the environment."""
    left, d, right = map(as_float, shape)
    outputs = d * d if open_site else d
    flops = 6 * left * right * (left * d + right * outputs)
    return flops * FLOP + 3 * right * (left * d + right * outputs) * PASS + costs.SWEEP_SITE


def _mirrored(cores: Sequence[Array]) -> list[Array]:
    return [np.ascontiguousarray(core.T) for core in reversed(cores)]


def _half_density(kets: Sequence[Array], bras: Sequence[Array], kept: Sequence[bool]) -> Array:
    """(row, column, ket bond, bra bond), with the first site as the slowest index."""
    env: Array = np.ones((1, 1, 1, 1))
    for ket, bra, keep in zip(kets, bras, kept):
        if keep:
            env = spread(env, ket, bra).transpose(0, 2, 1, 4, 3, 5)
            env = env.reshape(-1, len(env) * ket.shape[1], *env.shape[4:])
        else:
            env = cross(env, ket, bra)
    return env


def density_plan(shapes: Sequence[Shape], kept: Sequence[bool]) -> tuple[float, int]:
    """The cost of `density`, and the cut at which its two sweeps should meet."""

    def costs(sites: Sequence[tuple[Shape, bool]]) -> list[float]:
        totals, size = [0.0], 1.0
        for shape, keep in sites:
            step = size**2 * step_cost(shape, keep) + 2 * CALL
            entries = size**2 * shape[1] * shape[2] * max(shape[0], shape[1] * shape[2] * keep)
            totals.append(totals[-1] + if_fits(entries, step))
            size = as_float(size * shape[1] ** keep)
        return totals

    sites = list(zip(shapes, kept))
    left, right = costs(sites), costs([(s[::-1], keep) for s, keep in reversed(sites)])[::-1]
    size = as_float(math.prod(shape[1] for shape, keep in sites if keep))
    bonds = [1, *(shape[2] for shape in shapes)]
    meetings = (if_fits(size**2, size**2 * (6 * bond**2 * FLOP + 4 * PASS)) for bond in bonds)
    return min((a + b + c, cut) for cut, (a, b, c) in enumerate(zip(left, right, meetings)))


def density(kets: Sequence[Array], bras: Sequence[Array], kept: Sequence[bool]) -> Array:
    """The matrix `tr_others |ket><bra|` of two well-scaled chains with the same shapes."""
    _, cut = density_plan([core.shape for core in kets], kept)
    left = _half_density(kets[:cut], bras[:cut], kept[:cut])
    right = _half_density(_mirrored(kets[cut:]), _mirrored(bras[cut:]), kept[cut:][::-1])
    dims = [ket.shape[1] for ket, keep in zip(kets[cut:], kept[cut:]) if keep and ket.shape[1] > 1]
    order = np.arange(len(right)).reshape(dims[::-1]).T.ravel()
    joined = np.tensordot(left, right[np.ix_(order, order)], ((2, 3), (2, 3)))
    return np.asarray(joined.transpose(0, 2, 1, 3).reshape(len(left) * len(right), -1))


def runs(labels: Sequence[int]) -> list[range]:
    """The maximal stretches of equal labels."""
    cuts = [0, *(i for i in range(1, len(labels)) if labels[i] != labels[i - 1]), len(labels)]
    return list(itertools.starmap(range, itertools.pairwise(cuts)))


def compression_cost(shapes: Sequence[Shape]) -> float:
    left, right = shapes[0][0], shapes[-1][2]
    steps = sum(min(left, right) ** 2 * step_cost(shape) + 2 * CALL for shape in shapes)
    widest = min(left, right) * max(shape[2] for shape in shapes)
    return if_fits(
        max(widest, left * right) ** 2 * 2, steps + (left * right) ** 3 * costs.EIGENVECTORS
    )


def compressed(cores: Sequence[Array]) -> Array:
    """One core, of dimension left × right, that equals the stretch up to an isometry on it."""
    if len(cores[0]) > cores[-1].shape[2]:
        return np.ascontiguousarray(compressed(_mirrored(cores)).T)
    left, right = len(cores[0]), cores[-1].shape[2]
    env = np.eye(left**2).reshape((left,) * 4)
    for core in cores:
        env = cross(env, core, core)
    values, vectors = np.linalg.eigh(env.transpose(0, 2, 1, 3).reshape(left * right, -1))
    root = vectors * np.sqrt(values * (values > 4 * EPS * values[-1]))  # noise is no amplitude
    return np.ascontiguousarray(root.reshape(left, right, -1).transpose(0, 2, 1))


def triangulation_cost(shapes: Sequence[Shape]) -> float:
    end = min(shapes[0][0], shapes[-1][2])
    entries = [d * end**2 * left * right for left, d, right in shapes]
    widths = [end * max(left, right) for left, _, right in shapes]
    steps = sum(count * width * costs.QR_STEP + 4 * CALL for count, width in zip(entries, widths))
    return if_fits(2 * max(entries), steps)


def triangulated(cores: Sequence[Array]) -> Array:
    """As `compressed`, whose roots turn rounding into amplitudes of 1e-8. This takes no root."""
    if len(cores[0]) > cores[-1].shape[2]:
        return np.ascontiguousarray(triangulated(_mirrored(cores)).T)
    state = np.eye(len(cores[0]))[None]  # (stretch, left bond, right bond)
    for core in cores:
        grown = np.tensordot(state, core, 1).swapaxes(1, 2)
        rows = grown.reshape(len(state) * core.shape[1], -1)
        state = triangle(rows).reshape(-1, *grown.shape[2:])
    return np.ascontiguousarray(state.swapaxes(0, 1))


def replica_cost(shapes: Sequence[Shape], order: int) -> float:
    widest = as_float(max(shape[2] for shape in shapes) ** (2 * order))
    steps = (as_float(max(s[0], s[2]) ** (2 * order - 2)) * step_cost(s) + 4 * CALL for s in shapes)
    return if_fits(2 * widest, order * sum(steps)) if order <= 30 else math.inf


def replica_trace(
    first: Sequence[Array], cores: Sequence[Array], labels: Sequence[int], order: int
) -> Scaled:
    """The trace of a power of a reduced state, with `first` as the ket of its first replica."""
    env = np.ones((1,) * 2 * order)  # the kets' bonds, then the bras'
    exponent = 0
    for special, core, shift in zip(first, cores, labels):
        for j in range(order):
            axes = (j, order + (j + shift) % order)
            env = cross(np.moveaxis(env, axes, (-2, -1)), core if j else special, core)
            exponent += int(rescale(env))
            env = np.moveaxis(env, (-2, -1), axes)
    return Scaled.of(env.ravel()[0], exponent)

"""The Schmidt decomposition of a region of an MPS, with no Gram matrix on the way."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from kron_trace._chains.doubled import Shape
from kron_trace._chains.gauges import HARMLESS, cancellation
from kron_trace._chains.region import Region
from kron_trace._chains.window import triangle
from kron_trace._support import costs
from kron_trace._support.costs import CALL, as_float, if_fits
from kron_trace._support.routes import Route
from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.spectrum import Spectrum


def independent_parts(region: Region) -> list[Region]:
    """The entangled factors of a region's state, which splits at each bond of size 1."""
    arrays = region.cores.arrays
    cuts = [0, *(site + 1 for site, core in enumerate(arrays) if core.shape[2] == 1)]
    parts = []
    for start, stop in itertools.pairwise(cuts):
        keep = tuple(i for i, label in enumerate(region.site_labels[start:stop]) if label)
        if len(cuts) == 2 and len(keep) < stop:
            return [region]
        if 0 < len(keep) < stop - start:
            parts.append(Region(Cores(arrays[start:stop], region.cores.shifts[start:stop]), keep))
    return parts


def schmidt_route(region: Region) -> Route[Spectrum]:
    """The spectrum of a region that is not transposed, swept from its cheaper end."""
    inside = [bool(label) for label in region.chain_labels]
    forward = _cost(region.shapes, inside)
    backward = _cost([shape[::-1] for shape in reversed(region.shapes)], inside[::-1])

    def run() -> Spectrum:
        if forward <= backward:
            factor = _factor(region.chain, inside)
        else:
            factor = _factor([core.T for core in reversed(region.chain)], inside[::-1])
        if cancellation(region.cores) <= HARMLESS:  # then a line of zeros is the state's own
            factor = factor[np.ix_(factor.any(1), factor.any(0))]
        spectrum = Spectrum.of_factor(factor, region.window.squared_norm)
        return spectrum.with_amplitude_noise(region.noise)

    return Route(min(forward, backward), run)


def _factor(chain: Sequence[Array], inside: Sequence[bool]) -> Array:
    """The state as a matrix (inside, outside), up to an isometry on each side."""
    state = np.ones((1, 1, 1))  # (inside, outside, bond)
    for core, kept in zip(chain, inside):
        grown = np.tensordot(state if kept else state.swapaxes(0, 1), core, 1).swapaxes(1, 2)
        own, d, other, bond = grown.shape
        rows = grown.reshape(own * d, other * bond)
        state = (triangle(rows) if own * d > other * bond else rows).reshape(-1, other, bond)
        state = state if kept else state.swapaxes(0, 1)
    return state[..., 0]


def _cost(shapes: Sequence[Shape], inside: Sequence[bool]) -> float:
    """Of `_factor` and the singular values of its result."""
    sizes, seconds = {True: 1.0, False: 1.0}, 0.0
    for (left, d, right), kept in zip(shapes, inside):
        rows, columns = sizes[kept] * d, sizes[not kept] * right
        each = 8 * left * costs.FLOP + (rows > columns) * columns * costs.QR_STEP
        seconds += if_fits(rows * columns, rows * columns * each) + 10 * CALL
        sizes[kept] = as_float(min(rows, columns))
    return seconds + math.prod(sizes.values()) * min(sizes.values()) * costs.SVD_STEP

"""How far Lanczos's answer for `f(A)` can be from the truth, given all that its steps have shown.

After k steps the product is `p(A) x`, where p interpolates f at the Ritz values, and the quadrature
is exact for the polynomial of twice the degree that also has f's slopes there. The error is the
misfit of these polynomials on the spectrum. That is unknown, but the weight of x near any point t
is at most the Christoffel function `1 / Σ P_j(t)²` of the Lanczos polynomials. So the misfit is
weighed by it, wherever an eigenvalue may still hide. The change between steps is no such test: it
is zero while all Ritz values sit on a plateau of f.
"""

from typing import NamedTuple

import numpy as np

from kron_trace._krylov.scalar import ScalarFunction
from kron_trace._support.types import Array

_SLOPE_STEP = 1e-5  # of a Ritz value's residual, which balances rounding against curvature
_LEAST_STEP = 1e-15  # of the largest Ritz value
_INTO_GAP = np.array([0.5, 2, 8])  # times the gap on a Ritz value's other side
_BEYOND = 2.0 ** np.arange(-24, 6.1, 0.5)  # times the width, past each end
_FAR = 2.0 ** np.arange(6, 300)


class Ritz(NamedTuple):
    """What Lanczos knows of each start whose Krylov space has not run out."""

    alphas: Array  # (start, step): the diagonal
    betas: Array  # (start, step): beside the diagonal, and last the residual's length
    values: Array  # (start, i), rising
    vectors: Array  # (start, step, i)
    function: Array  # (start, i): f at the values


def misfits(function: ScalarFunction, ritz: Ritz, floor: float, quadrature: bool) -> Array:
    """A bound for each unit start on the error of its quadrature, or else of its product.

    Where a start's weight is proven to be below `floor`, there is taken to be no eigenvalue.
    """
    points, heights = _test_points(function, ritz)
    if not ritz.function.any() and not np.nan_to_num(heights).any() and _blank(function, ritz):
        return np.full(len(points), np.inf)
    unit = abs(ritz.function).max(1, keepdims=True)  # keeps squares within a float's range
    unit[unit == 0] = 1
    with np.errstate(over="ignore", invalid="ignore"):
        terms = [ritz.function / unit]
        terms += [_slope_terms(function, ritz, unit)] if quadrature else []
        weights, last, sums = _on_points(ritz, terms, points, floor)
        plain = heights / unit - sums[0]
        cells = np.array([np.searchsorted(*pair) for pair in zip(ritz.values, points)])
        if quadrature:  # either polynomial gives a bound, and the plain one has no slopes' noise
            both = (weights * abs(misfit) for misfit in (plain, plain - last * sums[1]))
            errors = np.minimum(*(_by_cell(cells, each).sum(1) for each in both))
        else:
            errors = np.hypot.reduce(_by_cell(cells, np.sqrt(weights) * abs(plain)), axis=1)
        return np.asarray(errors * unit[:, 0])


def _ends(ritz: Ritz) -> tuple[float, float]:
    """Of the Ritz values, with room for the residual where they have no width yet."""
    low, high = ritz.values.min(), ritz.values.max()
    return float(low), float(max(high, low + ritz.betas[:, 0].max()))


def _test_points(function: ScalarFunction, ritz: Ritz) -> tuple[Array, Array]:
    """Points `(start, point)` around the Ritz values and at f's features, and f there."""
    values, (low, high) = ritz.values, _ends(ritz)
    gaps = np.diff(values)
    inner, before, after = gaps[:, 1:, None], gaps[:, :-1, None], values[:, 1:-1, None]
    # Weight gathers at the sides of a wide gap, so its middle alone would not do.
    around = [
        values[:, :-1] + gaps / 2,
        after + np.minimum(before * _INTO_GAP, inner / 2),
        after - np.minimum(inner * _INTO_GAP, before / 2),
        values[:, :1] - (high - low) * _BEYOND,
        values[:, -1:] + (high - low) * _BEYOND,
    ]
    own = np.hstack([part.reshape(len(values), -1) for part in around])
    places, heights = np.repeat(function.features(low, high)[:, None], len(values), 1)
    return np.hstack([own, places.real]), np.hstack([function.guessed(own), heights])


def _blank(function: ScalarFunction, ritz: Ritz) -> bool:
    """Whether f is zero far away too. It is then a window too narrow to have been found."""
    low, high = _ends(ritz)
    far = np.r_[low - (high - low) * _FAR, high + (high - low) * _FAR]
    return not np.nan_to_num(function.guessed(far)).any()


def _on_points(
    ritz: Ritz, terms: list[Array], points: Array, floor: float
) -> tuple[Array, Array, Array]:
    """The Christoffel function, P_k, and the polynomials through `terms` at the Ritz values.

    Each is `(start, point)`. Below the floor the first is zero, and the others have no meaning.
    """
    from kron_trace._krylov.kernel import polynomials

    series = (np.stack(terms, 1) * ritz.vectors[:, :1]) @ ritz.vectors.mT
    rows = np.hstack([series.real, series.imag]) if np.iscomplexobj(series) else series
    out = np.zeros((len(points), 3 + rows.shape[1], points.shape[1]))
    alphas, betas, rows, points = map(np.ascontiguousarray, (ritz.alphas, ritz.betas, rows, points))
    polynomials(alphas, betas, rows, points, 1 / floor, out)
    _, last, squares, *sums = out.swapaxes(0, 1)
    if np.iscomplexobj(series):
        sums = [real + 1j * imag for real, imag in zip(sums, sums[len(terms) :])]
    weights = 1 / (squares + last**2)
    return np.where(weights > floor, weights, 0), last, np.array(sums)


def _slope_terms(function: ScalarFunction, ritz: Ritz, unit: Array) -> Array:
    """`(f - p) / P_k` at the Ritz values, from f's divided differences, in units of `unit`."""
    values, heights = ritz.values, ritz.function / unit
    residuals = ritz.betas[:, -1:] * ritz.vectors[:, -1]
    steps = np.maximum(_SLOPE_STEP * abs(residuals), _LEAST_STEP * max(map(abs, _ends(ritz))))
    sides = np.stack([values - steps, values + steps])
    left, right = function.guessed(sides) / unit
    slopes = np.nan_to_num((right - left) / (sides[1] - sides[0]))
    apart = values[:, :, None] - values[:, None]
    close = abs(apart) <= np.minimum(steps[:, :, None], steps[:, None])
    divided = (heights[:, :, None] - heights[:, None]) / np.where(close, 1, apart)
    divided = np.where(close, slopes[:, :, None], divided)
    return np.asarray((divided @ (residuals * ritz.vectors[:, 0])[..., None])[..., 0])


def _by_cell(cells: Array, errors: Array) -> Array:
    """The largest error `(start, cell)` between each two neighbouring Ritz values."""
    largest = np.zeros((len(cells), cells.max() + 1))
    np.maximum.at(largest, (np.arange(len(cells))[:, None], cells), np.fmax(errors, 0))
    return largest

"""A user's function of one eigenvalue: how it is called, and where it has sharp features."""

import math
import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from kron_trace._support.types import Array
from kron_trace._support.user_code import called

RESOLUTION = 2.3e-16  # of an eigenvalue, beside the largest
_SAMPLED_AT = (0.37, 0.9, 2.3, -0.6)  # stored files know a function by its values here
_NEAR_ZERO = 1e-150
_ZERO_WITHIN = 1e3 * RESOLUTION
_JUMP_WITHIN = 32 * RESOLUTION  # a solver's worst error, which matters only where f jumps
_IMAGINARY_NOISE = 1e-12
_TILE_POINTS = 2**15
_TILE_BLOCKS = 32
_OCTAVES = 48  # of the points that close in on zero
_OCTAVE_POINTS = 32
_OCTAVE_BLOCKS = 8
_GUESSED_TOGETHER = 128

_turn = threading.RLock()  # Lanczos runs on many threads, but a user's function on one at a time


def _renew_lock() -> None:
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


class ScalarFunction:
    """Acts on arrays of any shape, whether the user's function takes arrays or single numbers."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        self._takes_arrays = False
        self._tiles: dict[tuple[float, int], Array] = {}
        self.sampled = self.guessed(np.array(_SAMPLED_AT))
        self.real = not np.iscomplexobj(self.sampled)
        self._zero = _NEAR_ZERO if np.isnan(self.guessed(np.zeros(2))).any() else 0.0

    def _call(self, points: Array) -> Array:
        """A private copy of the values at a flat array of points."""
        with _turn, np.errstate(all="ignore"):
            try:
                values = np.array(called(self._function, points.copy()))
                self._takes_arrays |= len(points) > 1
            except (TypeError, ValueError) as on_arrays:
                if self._takes_arrays:
                    raise
                values = self._call_singly(points, on_arrays)
        if values.shape not in ((), points.shape) or values.dtype.kind not in "biufc":
            raise ValueError(
                f"The function mapped {points.size} eigenvalues to shape {values.shape}. "
                "Pass a function that acts on each number, such as np.exp."
            )
        return np.broadcast_to(values.astype(np.result_type(values, float)), points.shape)

    def _call_singly(self, points: Array, on_arrays: Exception) -> Array:
        try:
            return np.array([np.array(called(self._function, x)) for x in points.tolist()])
        except (TypeError, AttributeError):  # so it does want arrays, and meant what it raised
            raise on_arrays from None

    def at(self, eigenvalues: Array, error: float = 0.0) -> tuple[Array, Array]:
        """The values at eigenvalues `(..., i)`, and how much the noise of those could change them.

        That noise is rounding, and an `error` of the operator relative to its largest eigenvalue.
        """
        largest = abs(eigenvalues).max(-1, keepdims=True)
        shift = (RESOLUTION + error) * largest
        # Zeros come out with either sign, and x log x must not see the wrong one.
        zero = (eigenvalues <= 0) & (eigenvalues >= -_ZERO_WITHIN * largest - shift)
        points = np.where(zero, self._zero, eigenvalues)
        try:
            values = self._call(points.ravel()).reshape(points.shape)
        except (ValueError, ArithmeticError) as raised:
            raised.add_note(
                f"f was given eigenvalues from {points.min():.6g} to {points.max():.6g}."
            )
            raise
        self._require_usable(points, values)
        values = values.real if self.real else values
        reach = shift + _JUMP_WITHIN * largest
        around = self.guessed(points + np.array([[shift, reach], [-shift, -reach]]))
        near, far = np.nan_to_num(abs(around - values)).max(0)
        return values, np.where(far * (shift / np.where(reach, reach, 1)) > 2 * near, far, near)

    def _require_usable(self, points: Array, values: Array) -> None:
        if not np.isfinite(values).all():
            raise ValueError(
                f"The function is not finite at {points[~np.isfinite(values)][0]:.6g}, which lies "
                "within the operator's spectrum. Shift or scale the operator. "
                "For a partition function, kt.thermal works in log scale."
            )
        if self.real and abs(values.imag).max() > _IMAGINARY_NOISE * abs(values).max():
            raise ValueError(
                f"The function is complex at {points.flat[abs(values.imag).argmax()]:.6g}, but it "
                "returned real numbers elsewhere. Add 0j to its result, so that it is always "
                "complex."
            )

    def guessed(self, points: Array) -> Array:
        """The values at points that may lie outside the function's domain, with NaN there."""
        flat = points.ravel()
        if (values := self._defined(flat)) is None:
            starts = range(0, len(flat), _GUESSED_TOGETHER)
            values = np.hstack([self._partly(flat[i : i + _GUESSED_TOGETHER]) for i in starts])
        return np.where(np.isfinite(values), values, math.nan).reshape(points.shape)

    def _defined(self, points: Array) -> Array | None:
        """None if it refuses these points. An exception that does not repeat had another cause."""
        try:
            return self._call(points)
        except Exception:
            try:
                self._call(points)
            except Exception:
                return None
            raise

    def _partly(self, points: Array) -> Array:
        if (values := self._defined(points)) is not None:
            return values
        ends = (points[:1], points[-1:])
        if len(points) == _GUESSED_TOGETHER and all(self._defined(end) is None for end in ends):
            return np.full(len(points), math.nan)
        singles = (self._defined(point) for point in points[:, None])
        return np.array([math.nan if value is None else value[0] for value in singles])

    def features(self, low: float, high: float) -> Array:
        """Points and values `(2, point)` where it is roughest, between these ends and well beyond.

        The line is searched in fixed tiles, so that the answer does not depend on earlier calls.
        """
        unit = 2.0 ** math.floor(math.log2(high - low))
        found = []
        for index in range(math.floor(low / unit) - 1, math.ceil(high / unit) + 1):
            if (unit, index) not in self._tiles:
                self._tiles[unit, index] = self._searched(unit, index)
            found.append(self._tiles[unit, index])
        return np.hstack(found)

    def _searched(self, unit: float, index: int) -> Array:
        grid = unit * (index + np.arange(-2, _TILE_POINTS + 2) / _TILE_POINTS)
        found = [self._roughest(grid, _TILE_BLOCKS)]
        if index in (0, -1):  # thresholds and poles gather at zero, on every scale
            powers = np.arange(-2, _OCTAVES * _OCTAVE_POINTS + 2) / _OCTAVE_POINTS
            found.append(self._roughest(math.copysign(unit, index) * 2**-powers, _OCTAVE_BLOCKS))
        return np.hstack(found)

    def _roughest(self, grid: Array, blocks: int) -> Array:
        """In each block of the grid, the three points around the largest fourth difference."""
        values = self.guessed(grid)
        with np.errstate(all="ignore"):
            roughness = np.fmax(abs(np.diff(values, 4)), 0).reshape(blocks, -1)
        centres = 2 + roughness.argmax(1) + roughness.shape[1] * np.arange(blocks)
        chosen = (centres[:, None] + [-1, 0, 1]).ravel()
        return np.stack([grid[chosen], values[chosen]])

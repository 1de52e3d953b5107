"""An MPS as two halves that meet at one bond, with a region's boundaries shared out evenly."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kron_trace._chains import doubled
from kron_trace._chains.truncation import axes_cost, principal_axes
from kron_trace._chains.window import triangle
from kron_trace._support import costs
from kron_trace._support.pulse import pulse
from kron_trace._support.threads import side_by_side
from kron_trace._support.types import Array
from kron_trace._vectors.scaled import rescale


class Stretch(NamedTuple):
    """The cores `(outer bond, site, inner bond)` from one end of the chain to the meeting.

    The first `skipped` lie on one side of the region, so their bond can stand in for them.
    """

    cores: Sequence[Array]
    inside: Sequence[bool]
    skipped: int


def stretches(cores: Sequence[Array], inside: Sequence[bool]) -> tuple[Stretch, Stretch]:
    """Split a chain at the median of the bonds that lead into or out of the region."""
    boundaries = [run.start for run in doubled.runs(inside)[1:]] or [len(cores)]
    meeting = int(statistics.median(boundaries))
    mirrored = [core.T for core in cores[meeting:]][::-1]
    return (
        Stretch(cores[:meeting], inside[:meeting], boundaries[0]),
        Stretch(mirrored, inside[meeting:][::-1], len(cores) - boundaries[-1]),
    )


@dataclass(frozen=True, eq=False)
class Half:
    """Isometric cores `(outer bond, site, inner bond)`, with each bond in its Schmidt basis.

    `weights[i]` are the falling squared Schmidt values on the outer bond of core i, and the last
    are the meeting's. `inside[0]` is the side of the outermost bond, and `inside[i + 1]` core i's.
    """

    cores: list[Array]
    weights: list[Array]
    inside: list[bool]


def _orthonormal(stretch: Stretch) -> tuple[list[Array], Array]:
    """Isometries for the cores that are not skipped, and the matrix that is left over."""
    cores, carry = [], np.ones((1, 1))
    for site, core in enumerate(stretch.cores):
        pulse()
        block = (carry @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
        if site < stretch.skipped:
            carry = triangle(block)
        else:
            basis, carry = np.linalg.qr(block)
            cores.append(basis.reshape(-1, core.shape[1], len(carry)))
        carry = np.ascontiguousarray(carry)
        rescale(carry)
    return cores, carry


def _rotated(stretch: Stretch, cores: Sequence[Array], basis: Array, meeting: Array) -> Half:
    """Carry the Schmidt `basis` outward from the meeting, where the weights are `meeting`.

    Small weights come out only roughly. They steer the cuts, and no result rests on them.
    """
    rotated, weights = [], [meeting]
    for core in reversed(cores):
        pulse()
        block = (core.reshape(-1, core.shape[2]) @ basis).reshape(len(core), -1)
        scaled = block * np.tile(np.sqrt(weights[-1]), core.shape[1])
        values, basis = principal_axes(scaled)
        rotated.append((basis.conj().T @ block).reshape(len(core), core.shape[1], -1))
        weights.append(values)
    outermost = stretch.inside[0] if stretch.skipped else False
    return Half(rotated[::-1], weights[::-1], [outermost, *stretch.inside[stretch.skipped :]])


def halves(parts: tuple[Stretch, Stretch], threads: int | None) -> list[Half]:
    """The normalised state, as the sum over the meeting's Schmidt values of left times right."""
    (left, left_rest), (right, right_rest) = side_by_side(_orthonormal, parts, threads)
    u, values, vh = np.linalg.svd(left_rest @ right_rest.T, full_matrices=False)
    meeting = values**2 / (values @ values)
    pieces = (parts[0], left, u), (parts[1], right, vh.T)
    return side_by_side(lambda piece: _rotated(*piece, meeting), pieces, threads)


def halves_cost(parts: tuple[Stretch, Stretch]) -> float:
    """The cost of `halves`."""
    seconds = 0.0
    for part in parts:
        for site, core in enumerate(part.cores):
            work = core.size * max(len(core), core.shape[2]) * core.itemsize / 8
            swept = site >= part.skipped
            seconds += work * costs.QR_STEP * (1 + swept) + 10 * costs.CALL
            seconds += swept * axes_cost(len(core), core[0].size, core.dtype.kind == "c")
    return seconds

"""A stretch of an MPS in the gauge where the rest of the chain drops out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kron_trace._support.types import Array
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled, rescale


def triangle(matrix: Array) -> Array:
    """The R of a QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


@dataclass(frozen=True, eq=False)
class Window:
    """Right-canonical cores whose first bond is in the Schmidt basis.

    The normalised state is the sum over a and b of `schmidt[a] |a> (cores)[a, b] |b>`, with
    orthonormal states `|a>` on the left of the window and `|b>` on its right. The window may be
    empty.
    """

    schmidt: Array
    cores: list[Array]
    squared_norm: Scaled

    @classmethod
    def of(cls, state: Cores, start: int, stop: int) -> Window:
        """The window over `range(start, stop)`."""
        cores, exponent = [], state.exponent
        right = np.ones((1, 1))
        for site in range(len(state.arrays) - 1, start - 1, -1):
            core = state.arrays[site]
            block = (core.reshape(-1, core.shape[2]) @ right).reshape(len(core), -1)
            if site < stop:
                q, r = np.linalg.qr(block.T)
                cores.append(np.ascontiguousarray(q.T).reshape(-1, core.shape[1], right.shape[1]))
            else:
                r = triangle(block.T)
            right = np.ascontiguousarray(r.T)
            exponent += int(rescale(right))
        left = np.ones((1, 1))
        for core in state.arrays[:start]:
            block = (left @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
            left = np.ascontiguousarray(triangle(block))
            exponent += int(rescale(left))
        _, values, basis = np.linalg.svd(left @ right, full_matrices=False)
        cores.reverse()
        if cores:
            cores[0] = np.tensordot(basis, cores[0], 1)
        norm = float(np.linalg.norm(values))
        return cls(values / (norm or 1), cores, Scaled.of(norm**2, 2 * exponent))

"""Loops that draw probes. Drawing can otherwise cost more than the query."""

import math

import numpy as np

from kron_trace._support.jit import kernel
from kron_trace._support.types import Array


@kernel
def normals(rng: np.random.Generator, rows: int, columns: int) -> Array:
    out = np.empty((rows, columns))
    for i in range(rows):
        for j in range(columns):
            out[i, j] = rng.standard_normal()
    return out


@kernel
def qubit_spheres(rng: np.random.Generator, sites: int, count: int) -> Array:
    """Complex sphere vectors on qubits, up to a phase that no estimator sees.

    With the first entry real, the second is uniform in a disc, so two uniform numbers do.
    """
    out = np.empty((2 * sites, count), np.complex128)
    radius = math.sqrt(2.0)
    for site in range(sites):
        first, second = out[2 * site], out[2 * site + 1]
        j = 0
        while j < count:  # a rejected point is overwritten, which needs no branch
            u, v = 2 * rng.random() - 1, 2 * rng.random() - 1
            second[j] = complex(radius * u, radius * v)
            j += u * u + v * v < 1
        for j in range(count):
            first[j] = math.sqrt(abs(2 - second[j].real ** 2 - second[j].imag ** 2))
    return out


@kernel
def onto_spheres(entries: Array, dims: Array, parts: int) -> None:
    """Scale each site's vectors to the norm √d. `parts` columns make one complex or real entry."""
    scale = np.empty(entries.shape[1])
    row = 0
    for d in dims:
        scale.fill(0.0)
        for i in range(row, row + d):
            for j in range(len(scale)):
                scale[j] += entries[i, j] ** 2
        for j in range(0, len(scale), parts):
            square = scale[j] + scale[j + 1] if parts == 2 else scale[j]
            scale[j] = scale[j + parts - 1] = math.sqrt(d / square)
        for i in range(row, row + d):
            for j in range(len(scale)):
                entries[i, j] *= scale[j]
        row += d


@kernel
def isometries(rng: np.random.Generator, count: int, rows: int, columns: int, norm: float) -> Array:
    """Haar-random matrices with orthogonal rows of this norm.

    Gram-Schmidt is the QR factorisation with a positive diagonal, so no phases need fixing.
    """
    out = np.empty((count, rows, columns), np.complex128)
    re, im = np.empty((rows, columns)), np.empty((rows, columns))
    for n in range(count):
        for i in range(rows):
            for c in range(columns):
                re[i, c], im[i, c] = rng.standard_normal(), rng.standard_normal()
        for i in range(rows):
            x, y, square = re[i], im[i], 0.0
            for c in range(columns):
                square += x[c] ** 2 + y[c] ** 2
            scale = norm / math.sqrt(square)
            for c in range(columns):
                out[n, i, c] = complex(x[c] * scale, y[c] * scale)
            for j in range(i + 1, rows):
                u, v, real, imag = re[j], im[j], 0.0, 0.0
                for c in range(columns):
                    real += x[c] * u[c] + y[c] * v[c]
                    imag += x[c] * v[c] - y[c] * u[c]
                real, imag = real / square, imag / square
                for c in range(columns):
                    u[c] -= real * x[c] - imag * y[c]
                    v[c] -= real * y[c] + imag * x[c]
    return out

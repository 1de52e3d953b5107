"""Partial traces and transposes of matrices that are written out."""

import math

import numpy as np

from kron_trace._support.types import Array, Dims, Sites


def transposed_matrix(matrix: Array, dims: Dims, sites: Sites) -> Array:
    for site in sites:
        shape = (math.prod(dims[:site]), dims[site], math.prod(dims[site + 1 :]))
        matrix = matrix.reshape(shape * 2).swapaxes(1, 4).reshape(matrix.shape)
    return matrix


def traced_matrix(matrix: Array, dims: Dims, keep: Sites) -> Array:
    for site in reversed(range(len(dims))):
        if site not in keep:
            before = math.prod(dims[:site])
            after = len(matrix) // (before * dims[site])
            blocks = matrix.reshape((before, dims[site], after) * 2)
            matrix = np.trace(blocks, axis1=1, axis2=4).reshape(before * after, -1)
    return matrix

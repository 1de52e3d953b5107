"""The quadratic form of a sum of short products with a batch of Kronecker vectors."""

from typing import NamedTuple

import numpy as np

from kron_trace._support.costs import KERNEL_BATCH
from kron_trace._support.jit import kernel
from kron_trace._support.types import Array
from kron_trace._terms.terms import Terms
from kron_trace._vectors.batches import ProductBatch
from kron_trace._vectors.scaled import Scaled


class Table(NamedTuple):
    """The nonzero entries of all slots' matrices, indexed into a batch's stacked factors."""

    places: Array  # (entry, [slot, row, column])
    entries: Array
    hermitian: bool
    weights: Array
    exponent: int


def tabulate(terms: Terms) -> Table:
    offsets = np.cumsum((0, *terms.dims))
    places, entries = [np.zeros((0, 3), int)], [np.zeros(0, complex)]
    for slot, (site, matrix) in enumerate(zip(terms.sites, terms.matrices)):
        places.append(np.insert(np.argwhere(matrix) + offsets[site], 0, slot, axis=1))
        entries.append(matrix[matrix != 0])
    hermitian = all(np.array_equal(matrix, matrix.conj().T) for matrix in terms.matrices)
    weights, exponent = terms.weights.aligned()
    stacked = np.ascontiguousarray(np.vstack(places))
    return Table(stacked, np.concatenate(entries), hermitian, weights.astype(complex), exponent)


def quadratic(terms: Terms, table: Table, batch: ProductBatch) -> Scaled:
    """`x^H A x` for each vector of the batch."""
    values, exponent = _sum_terms(
        np.ascontiguousarray(batch.stacked, complex).view(float),
        np.array(terms.dims),
        table.places,
        table.entries,
        table.hermitian,
        terms.sites,
        terms.starts,
        terms.slots,
        table.weights,
    )
    return Scaled.of(values, exponent + 2 * batch.exponent + table.exponent)


@kernel
def _sum_terms(
    x: Array,
    dims: Array,
    places: Array,
    entries: Array,
    hermitian: bool,
    sites: Array,
    starts: Array,
    slots: Array,
    weights: Array,
) -> tuple[Array, Array]:
    """A term is the squared norm of x times the expectation values of its factors."""
    count = x.shape[1] // 2
    values, exponent = np.empty(count, np.complex128), np.zeros(count, np.int64)
    inverse, means = np.empty((len(dims), KERNEL_BATCH)), np.empty((len(sites), 2, KERNEL_BATCH))
    norm, term, total = (
        np.empty(KERNEL_BATCH),
        np.empty((2, KERNEL_BATCH)),
        np.empty((2, KERNEL_BATCH)),
    )
    for first in range(0, count, KERNEL_BATCH):
        width = min(KERNEL_BATCH, count - first)
        _norms(x, first, width, dims, inverse, norm, exponent[first:])
        means.fill(0.0)
        for e in range(len(entries)):
            slot, re, im = places[e, 0], entries[e].real, entries[e].imag
            u, v = x[places[e, 1], 2 * first :], x[places[e, 2], 2 * first :]
            for j in range(width):
                real = (u[2 * j] * v[2 * j] + u[2 * j + 1] * v[2 * j + 1]) * inverse[sites[slot], j]
                imag = (u[2 * j] * v[2 * j + 1] - u[2 * j + 1] * v[2 * j]) * inverse[sites[slot], j]
                means[slot, 0, j] += re * real - im * imag
                means[slot, 1, j] += re * imag + im * real
        total.fill(0.0)
        for t in range(len(weights)):
            for j in range(KERNEL_BATCH):
                term[0, j], term[1, j] = 1.0, 0.0
            for slot in slots[starts[t] : starts[t + 1]]:
                if hermitian:
                    for j in range(KERNEL_BATCH):
                        term[0, j] *= means[slot, 0, j]
                else:
                    for j in range(KERNEL_BATCH):
                        real, imag = means[slot, 0, j], means[slot, 1, j]
                        re, im = term[0, j], term[1, j]
                        term[0, j], term[1, j] = re * real - im * imag, re * imag + im * real
            re, im = weights[t].real, weights[t].imag
            for j in range(KERNEL_BATCH):
                total[0, j] += re * term[0, j] - im * term[1, j]
                total[1, j] += re * term[1, j] + im * term[0, j]
        for j in range(width):
            values[first + j] = complex(total[0, j] * norm[j], total[1, j] * norm[j])
    return values, exponent


@kernel
def _norms(
    x: Array, first: int, width: int, dims: Array, inverse: Array, norm: Array, exponent: Array
) -> None:
    """Each factor's inverse squared norm, and the vector's squared norm with its exponent."""
    norm.fill(1.0)
    bits = norm.view(np.int64)
    row = 0
    for site in range(len(dims)):
        squares = inverse[site]
        squares.fill(0.0)
        for _ in range(dims[site]):
            u = x[row, 2 * first :]
            row += 1
            for j in range(width):
                squares[j] += u[2 * j] ** 2 + u[2 * j + 1] ** 2
        for j in range(width):
            norm[j] *= squares[j]
            squares[j] = 1 / squares[j] if squares[j] > 0 else 0.0
        for j in range(width):
            power = (bits[j] >> 52) - 1023 if bits[j] else 0
            exponent[j] += power
            bits[j] -= power << 52

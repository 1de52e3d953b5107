"""Inner products between batches of any form. The left vector is conjugated."""

import math

import numpy as np

from kron_trace._support import costs
from kron_trace._support.costs import FLOP, PASS, as_float, if_fits
from kron_trace._support.types import Array, Dims
from kron_trace._vectors.batches import DENSE, PRODUCT, Batch
from kron_trace._vectors.scaled import Scaled, rescale

_TILE_ENTRIES = 2**19  # the environments of one tile of a Gram matrix stay in cache


def inner(left: Batch, right: Batch) -> Scaled:
    """`left[j]^H right[j]` for each j."""
    if DENSE in (left.bond, right.bond):
        a, b = left.dense(), right.dense()
        return Scaled.of(np.vecdot(a.rows, b.rows), a.exponent + b.exponent)
    if left.bond == right.bond == PRODUCT:
        entries = left.product().stacked.conj() * right.product().stacked
        overlaps = np.add.reduceat(entries, np.cumsum((0, *left.dims[:-1])))
        return Scaled.of(Scaled.of(overlaps).prod(), left.exponent + right.exponent)
    overlap = _sweep(left.chain().cores, right.chain().cores)
    return Scaled.of(overlap, left.exponent + right.exponent)


def gram(left: Batch, right: Batch) -> Scaled:
    """The matrix of `left[i]^H right[j]`."""
    if DENSE in (left.bond, right.bond):
        a, b = left.dense(), right.dense()
        return Scaled.of(a.rows.conj() @ b.rows.T, np.add.outer(a.exponent, b.exponent))
    height = max(1, _TILE_ENTRIES // (len(right) * left.bond * right.bond))
    columns = [core[None] for core in right.chain().cores]
    cores = left.chain().cores
    tiles = [
        _sweep([core[start : start + height, None] for core in cores], columns)
        for start in range(0, len(left), height)
    ]
    return Scaled.of(Scaled.join(tiles), np.add.outer(left.exponent, right.exponent))


def _sweep(left: list[Array], right: list[Array]) -> Scaled:
    """Overlaps of chains whose leading axes broadcast against each other."""
    lead = np.broadcast_shapes(left[0].shape[:-3], right[0].shape[:-3])
    env = np.ones((*lead, 1, 1))
    exponent = np.zeros(lead, np.int64)
    for a, b in zip(left, right):
        half = (env @ b.reshape(*b.shape[:-2], -1)).reshape(*lead, -1, b.shape[-1])
        env = np.ascontiguousarray(a.reshape(*a.shape[:-3], -1, a.shape[-1]).conj().mT @ half)
        exponent += rescale(env, len(lead))
    return Scaled.of(env[..., 0, 0], exponent)


def dense_cost(dims: Dims, bond: int) -> float:
    """Seconds to write out one vector of this form."""
    size = as_float(math.prod(dims))
    seconds = size * (PASS + 8 * bond * FLOP) + len(dims) * costs.SWEEP_SITE
    return if_fits(size, 0 if bond == DENSE else seconds)


def inner_cost(dims: Dims, left: int, right: int) -> float:
    """Seconds for one inner product between vectors of these forms."""
    if DENSE in (left, right):
        return dense_cost(dims, left) + dense_cost(dims, right) + as_float(math.prod(dims)) * PASS
    work = as_float(left * right) * (8 * as_float(left + right) * FLOP + PASS)
    site = costs.PRODUCT_OVERLAP_SITE if left == right == PRODUCT else costs.CHAIN_OVERLAP_SITE
    return sum(dims) * work + len(dims) * site

"""Exact algebra on MPO cores `(left, row, column, right)`. Nothing here truncates."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from kron_trace._support.costs import CALL, FLOP, PASS, as_float, if_fits
from kron_trace._support.memory import memory_limit
from kron_trace._support.pulse import pulse
from kron_trace._support.types import Array, Dims, Sites
from kron_trace._vectors.batches import DenseBatch, direct_sum
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled, rescale, shifted

_LARGEST_MPO = 2**25  # entries
_BYTES_PER_ENTRY = 96  # complex, with a twin, and with the copies that rescaling and sums make


def affordable_bond(dims: Dims, bond: float) -> float:
    """The bond, or infinity if an MPO that wide is too large to build as an intermediate."""
    entries = sum(d * d for d in dims) * as_float(bond) ** 2
    most = min(_LARGEST_MPO, memory_limit() / _BYTES_PER_ENTRY)
    return bond if bond == 1 or entries <= most else np.inf


def with_scale(arrays: Sequence[Array], exponent: int) -> Cores:
    return Cores.of(arrays, Scaled.of(1, exponent))


def balanced(cores: Cores) -> tuple[list[Array], int]:
    """Cores whose left parts all have entries of typical size 1, and the exponent taken out."""
    arrays, exponent = [], cores.exponent
    gram = np.ones((1, 1))
    for core in cores.arrays:
        half = (gram @ core.reshape(len(core), -1)).reshape(-1, core.shape[3])
        gram = core.reshape(half.shape).conj().T @ half / core.shape[1]
        shift = int(np.frexp(np.abs(gram).max())[1]) // 2
        gram = shifted(gram, -2 * shift)
        arrays.append(shifted(core, -shift))
        exponent += shift
    return arrays, exponent


def weighted_sum(weights: Scaled, chains: Sequence[Cores]) -> Cores:
    if len(chains) == 1:
        return Cores.of(chains[0].arrays, Scaled.of(weights[0], chains[0].exponent))
    parts, exponents = zip(*map(balanced, chains))
    factors, top = Scaled.of(weights, np.array(exponents)).aligned()
    return with_scale(direct_sum([[f * p[0], *p[1:]] for f, p in zip(factors, parts)]), top)


def product(first: Cores, second: Cores) -> Cores:
    arrays = []
    for a, b in zip(first.arrays, second.arrays):
        joined = np.tensordot(a, b, (2, 1)).transpose(0, 3, 1, 4, 2, 5)
        arrays.append(joined.reshape(len(a) * len(b), a.shape[1], a.shape[1], -1))
    return with_scale(arrays, first.exponent + second.exponent)


def reduced(cores: Cores, tolerance: float) -> Cores:
    """The same operator without the bond states that are combinations of others.

    An SVD would also drop whatever is small in the Frobenius norm, such as a projector beside the
    identity, though it may carry the trace. Here every bond state is first scaled to size 1.
    That size is of the whole state, and not of its last core: a factor on every site would make
    one state exponentially larger than the others, and its rounding with it.
    """
    arrays, exponent = cores.arrays, cores.exponent
    for _ in range(2):
        swept, transfer, sizes = [], np.ones((1, 1)), np.ones(1)
        for core in arrays:
            block = (transfer @ core.reshape(len(core), -1)).reshape(-1, core.shape[3])
            kept, transfer, sizes = _independent_columns(block, sizes, tolerance)
            exponent += int(rescale(transfer))
            swept.append(kept.reshape(-1, *core.shape[1:3], kept.shape[1]))
        swept[-1] = swept[-1] * transfer[0, 0]
        arrays = [core.transpose(3, 1, 2, 0) for core in reversed(swept)]
    return with_scale(arrays, exponent)


def _independent_columns(
    block: Array, before: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """Some columns, the matrix that rebuilds all from them, and their sizes, which are near 1.

    `before` has the sizes of the states that the rows continue.
    """
    entries = np.abs(block).reshape(len(before), -1, block.shape[1])
    # Two lower bounds on a matrix's norm. The second is 1 for a unitary, whatever its entries.
    typical = np.sqrt(np.einsum("lec,lec->lc", entries, entries) / math.isqrt(entries.shape[1]))
    largest = np.maximum(entries.max(1), typical)
    sizes, powers = np.frexp((before[:, None] * largest).max(0))
    if not sizes.any():
        return block[:, :1], np.zeros((1, block.shape[1])), np.ones(1)
    scales = np.exp2(powers.clip(-1000))
    block = block / scales
    r, order = scipy.linalg.qr(block[block.any(1)], mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(r.diagonal()) > tolerance * abs(r[0, 0])).sum())
    mix = scipy.linalg.solve_triangular(r[:rank, :rank], r[:rank, rank:], check_finite=False)
    mix[np.abs(mix) < tolerance / 100] = 0
    transfer = np.zeros((rank, block.shape[1]), block.dtype)
    transfer[:, order] = np.hstack([np.eye(rank), mix])
    return block[:, order[:rank]], transfer * scales, sizes[order[:rank]]


def traced(cores: Cores, keep: Sites) -> Cores:
    """The partial trace onto `keep`, which is not empty."""
    kept, exponent, wanted = [], cores.exponent, set(keep)
    gap = None
    for site, core in enumerate(cores.arrays):
        if site in wanted:
            kept.append(core if gap is None else np.tensordot(gap, core, 1))
            gap = None
        else:
            matrix = np.trace(core, axis1=1, axis2=2)
            gap = np.ascontiguousarray(matrix if gap is None else gap @ matrix)
            exponent += int(rescale(gap))
    if gap is not None:
        kept[-1] = kept[-1] @ gap
    return with_scale(kept, exponent)


def trace_of_product(layers: Sequence[Cores]) -> Scaled:
    """`tr(layers[0] layers[1] ...)`, with the layers contracted one at a time at each site."""
    env = np.ones(1)
    exponent = sum(layer.exponent for layer in layers)
    *sites, last = zip(*(layer.arrays for layer in layers))
    for site in sites:
        pulse()
        env = _crossed(env, *site)
        exponent += int(rescale(env))
    # The last site is traced first, or a large traceless part there would absorb a small one.
    end = _crossed(np.ones(1), *(core.transpose(3, 1, 2, 0) for core in last))
    return Scaled.of(env.ravel() @ end.ravel(), exponent)


def _crossed(env: Array, first: Array, *others: Array) -> Array:
    """The environment after one site, whose cores these are."""
    d = first.shape[1]
    if not others:
        # The sum over the diagonal comes last, where a twin's rounding of it differs.
        env = (env @ first.diagonal(0, 1, 2).reshape(len(first), -1)).reshape(-1, d).sum(1)
    else:
        # Axes: bonds to do, bonds done, the first layer's row, the latest column.
        env = env.reshape(len(first), -1).T @ first.transpose(0, 3, 1, 2).reshape(len(first), -1)
        for core in others[:-1]:
            rows: Array = (
                env.reshape(len(core), -1, d).transpose(1, 0, 2).reshape(-1, len(core) * d)
            )
            env = (rows @ core.reshape(rows.shape[1], -1)).reshape(-1, d, d, core.shape[3])
            env = env.transpose(0, 3, 1, 2)
        last = others[-1]
        rows = env.reshape(len(last), -1, d, d).transpose(1, 0, 3, 2)
        env = rows.reshape(rows.shape[0], -1) @ last.reshape(-1, last.shape[3])
    return env


def trace_of_product_cost(dims: Dims, bonds: Sequence[float]) -> float:
    entries = as_float(np.exp(min(np.log(bonds).sum(), 200)))
    each = sum(d * d * (8 * d * sum(bonds) * FLOP + 2 * len(bonds) * PASS) for d in dims)
    return if_fits(entries * max(dims) ** 2, entries * each + 4 * len(dims) * len(bonds) * CALL)


def identity(dims: Dims) -> Cores:
    return Cores.of(np.eye(d)[None, :, :, None] for d in dims)


def adjoint(cores: Cores) -> Cores:
    return Cores([core.transpose(0, 2, 1, 3).conj() for core in cores.arrays], cores.shifts)


def transposed(cores: Cores, sites: Sites) -> Cores:
    arrays = list(cores.arrays)
    for site in sites:
        arrays[site] = arrays[site].transpose(0, 2, 1, 3)
    return Cores(arrays, cores.shifts)


def from_matrix(matrix: Array, dims: Dims) -> Cores:
    """The exact MPO of a matrix."""
    order = np.arange(2 * len(dims)).reshape(2, -1).T.ravel()
    row = matrix.reshape(dims * 2).transpose(order).reshape(1, -1)
    state = Cores.of_first(DenseBatch.of(tuple(d * d for d in dims), row).chain())
    arrays = [core.reshape(len(core), d, d, -1) for core, d in zip(state.arrays, dims)]
    return Cores(arrays, state.shifts)


def to_matrix(cores: Cores) -> Array:
    axes = [d for d in cores.dims if d > 1 for _ in range(2)]
    order = [*range(0, len(axes), 2), *range(1, len(axes), 2)]
    vector = cores.batch().dense().values()
    return vector.reshape(axes).transpose(order).reshape(math.prod(cores.dims), -1)

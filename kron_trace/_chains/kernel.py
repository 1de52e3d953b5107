"""The quadratic form of an MPO with a batch of Kronecker vectors: the innermost loop of a run.

`x^H B x` is linear in the real numbers `|x_a|²`, `Re(conj(x_a) x_b)` and `Im(conj(x_a) x_b)`. A
site is therefore one real matrix product over the batch if its core is real in that basis, and
three otherwise (Gauss's way to multiply complex numbers, in place of four).

In single precision the numbers are lifted to the top of its narrow range, and a vector whose
environment spans so much that a product might underflow is done again in double precision. So
single precision adds rounding, and never loses a small part that would have grown later.
"""

from typing import NamedTuple

import numpy as np

from kron_trace._chains.strips import LINE_BYTES, in_strips, strips_are_quicker
from kron_trace._support.jit import kernel
from kron_trace._support.types import Array
from kron_trace._vectors.batches import ProductBatch
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.scaled import Scaled, rescale

_CACHE_BYTES = 2**15  # the weighted environments of a chunk of probes stay in the first cache
_NARROWEST = 32  # at bond 64 BLAS still takes its path for small products, which copies nothing
# In single precision: products of a core, an environment and a weight stay within 2**±126.
_LIFT = 52  # the power of two near which the largest entries of the first two are kept
_LEAST_CORE = 2.0 ** (_LIFT - 120)
_LEAST_ENV = 2.0 ** (_LIFT - 85)
_LEAST_WEIGHT = 2.0**-50  # of probes, whose entries are about 1
_MOST_LOST = 1 / 4


class Table(NamedTuple):
    """Cores in the Hermitian basis, each `(plane, right, weight × left)`, one after another."""

    entries: Array
    bonds: Array
    planes: int
    real_probes: bool
    exponent: int


def tabulate(cores: Cores, real_probes: bool) -> Table:
    """The cores as the kernel reads them: real matrices over the weights of a site's basis."""
    return _in_planes(_in_basis(cores, real_probes), real_probes, cores.exponent)


def tabulate_single(cores: Cores, real_probes: bool) -> Table | None:
    """The same in single precision, or None if the entries span too much for that.

    Its ends are tapered. In double precision that would hide their rounding from those who
    measure it by changing the vectors.
    """
    blocks, exponent = _in_basis(cores, real_probes), cores.exponent - _LIFT * len(cores.arrays)
    for _ in ("right end", "left end"):
        blocks = [block.T for block in reversed(blocks)]
        exponent += _taper(blocks)
    table = _in_planes(blocks, real_probes, exponent)
    entries = table.entries * 2.0**_LIFT
    if ((entries != 0) & (abs(entries) < _LEAST_CORE)).any():
        return None
    return table._replace(entries=entries.astype(np.float32))


def _in_basis(cores: Cores, real_probes: bool) -> list[Array]:
    """Each core as (right, weight, left)."""
    blocks = []
    for core in cores.arrays:
        d = core.shape[1]
        pairs = [(a, b) for a in range(d) for b in range(a + 1, d)]
        parts = [core[:, a, a] for a in range(d)]
        parts += [core[:, a, b] + core[:, b, a] for a, b in pairs]
        parts += [1j * (core[:, a, b] - core[:, b, a]) for a, b in pairs if not real_probes]
        blocks.append(np.stack(parts).transpose(2, 0, 1))
    return blocks


def _taper(blocks: list[Array]) -> int:
    """Narrow the first bonds to the weights before them, and return the power of two taken out.

    Such a core then only passes its weights on, and the next one takes over its entries.
    """
    shift = 0
    for site in range(len(blocks) - 1):
        ahead, kinds, behind = blocks[site].shape
        if kinds * behind >= ahead:
            break
        joined = np.tensordot(blocks[site + 1], blocks[site].reshape(ahead, -1), 1)
        shift += int(rescale(joined))
        blocks[site : site + 2] = np.eye(kinds * behind).reshape(-1, kinds, behind), joined
    return shift


def _in_planes(blocks: list[Array], real_probes: bool, exponent: int) -> Table:
    if any(block.imag.any() for block in blocks):
        planes = [part for b in blocks for part in (b.real, b.imag, b.real + b.imag)]
    else:
        planes = [block.real for block in blocks]
    bonds = np.array([1, *map(len, blocks)])
    entries = np.concatenate([plane.ravel() for plane in planes])
    return Table(entries, bonds, len(planes) // len(blocks), real_probes, exponent)


def quadratic(table: Table, batch: ProductBatch) -> Scaled:
    """`x^H A x` for each vector of the batch."""
    return Scaled.of(*_in_chunks(table, batch))


def stays_in_range(single: Table, trials: ProductBatch) -> bool:
    """Whether few enough of these vectors would have to be done again in double precision."""
    return bool(np.mean(~np.isfinite(_in_chunks(single, trials)[0])) <= _MOST_LOST)


def rough_quadratic(single: Table, double: Table, batch: ProductBatch) -> Scaled:
    """The same in single precision, for the vectors that stay within its range."""
    values, exponent = _in_chunks(single, batch)
    if len(lost := np.flatnonzero(~np.isfinite(values))):
        values[lost], exponent[lost] = _in_chunks(double, batch.take(lost))
    return Scaled.of(values, exponent)


def _in_chunks(table: Table, batch: ProductBatch) -> tuple[Array, Array]:
    """The forms and their powers of two, in chunks of vectors that stay in the first cache."""
    height = max(batch.dims) ** 2 * int(table.bonds.max()) * table.entries.itemsize
    chunks = -(-len(batch) // int(np.clip(_CACHE_BYTES // height, _NARROWEST, 256)))
    lanes = LINE_BYTES // table.entries.itemsize
    values, exponent = _sweep(
        np.ascontiguousarray(batch.stacked, complex).view(float),
        np.array(batch.dims),
        table.entries,
        table.bonds,
        table.planes,
        table.real_probes,
        -(-len(batch) // (lanes * chunks)) * lanes,
        strips_are_quicker(),
    )
    return values, exponent + 2 * batch.exponent + table.exponent


@kernel
def _sweep(
    x: Array,
    dims: Array,
    entries: Array,
    bonds: Array,
    planes: int,
    real_probes: bool,
    width: int,
    by_strips: bool,
) -> tuple[Array, Array]:
    """x is (sum of dims, vector × [real, imaginary]). The batch goes in chunks of `width`.

    The arithmetic has the precision of `entries`. A vector that leaves its range gets NaN.
    """
    count = x.shape[1] // 2
    chunks = (count + width - 1) // width
    bond, most = 1, 1
    for site in range(len(dims)):
        bond, most = max(bond, bonds[site]), max(most, dims[site] ** 2)
    env = np.zeros((chunks, planes, bond, width), entries.dtype)
    for chunk in range(chunks):
        for j in range(width):
            env[chunk, 0, 0, j] = env[chunk, planes - 1, 0, j] = 1.0
    exponent = np.zeros(chunks * width, np.int64)
    weights = np.zeros((most, width), entries.dtype)
    weighted = np.empty((most * bond, width), entries.dtype)
    sizes, least = np.empty(width, entries.dtype), np.empty(width, entries.dtype)
    scale = np.empty(width)
    row = start = 0
    for site in range(len(dims)):
        d, left, right = dims[site], bonds[site], bonds[site + 1]
        kinds = d * (d + 1) // 2 if real_probes else d * d
        size = right * kinds * left
        for chunk in range(chunks):
            first = chunk * width
            _close(env[chunk], left, sizes, least)
            _find_scales(sizes, least, scale, exponent[first : first + width])
            _weigh(x[row : row + d], first, min(width, count - first), scale, weights)
            for plane in range(planes):
                flat = entries[start + plane * size : start + (plane + 1) * size]
                core, part = flat.reshape(right, kinds * left), env[chunk, plane]
                if by_strips:
                    in_strips(core, weights, part, left, weighted)
                else:
                    _outer(weights, kinds, part, left, weighted)
                    np.dot(core, weighted[: kinds * left], part[:right])
        row += d
        start += planes * size
    values = np.empty(count, np.complex128)
    for j in range(count):
        last = env[j // width, :, 0, j % width]
        values[j] = (
            complex(last[0] - last[1], last[2] - last[0] - last[1]) if planes > 1 else last[0]
        )
    return values, exponent[:count]


@kernel
def _close(env: Array, bond: int, sizes: Array, least: Array) -> None:
    """Turn three products into real part, imaginary part and their sum, and measure each vector.

    `sizes` gets the sum of its entries' sizes, and `least` the least of them that is not zero.
    """
    width = len(sizes)
    for j in range(width):
        sizes[j], least[j] = 0.0, np.inf
    for i in range(bond):
        first = env[0, i]
        if len(env) == 1:
            for j in range(width):
                size = abs(first[j])
                sizes[j] += size
                least[j] = size if (size > 0) & (size < least[j]) else least[j]
        else:
            second, third = env[1, i], env[2, i]
            for j in range(width):
                real, imag = first[j] - second[j], third[j] - first[j] - second[j]
                first[j], second[j], third[j] = real, imag, real + imag
                size = abs(real) + abs(imag)
                sizes[j] += size
                least[j] = size if (size > 0) & (size < least[j]) else least[j]


@kernel
def _find_scales(sizes: Array, least: Array, scale: Array, exponent: Array) -> None:
    """Set `scale` to the powers of two that bring `sizes` into range, and count them."""
    single = sizes.itemsize == 4
    lift, lowest = (_LIFT, -100) if single else (0, -900)
    bits = scale.view(np.int64)
    for j in range(len(scale)):
        scale[j] = sizes[j]
    for j in range(len(scale)):
        power = max((bits[j] >> 52) - 1023 - lift, lowest)
        exponent[j] += power
        bits[j] = (1023 - power) << 52
    if single:
        for j in range(len(scale)):
            if least[j] * scale[j] < _LEAST_ENV or sizes[j] == np.inf:
                scale[j] = np.nan


@kernel
def _weigh(x: Array, first: int, count: int, scale: Array, weights: Array) -> None:
    """Fill `weights` (kind, vector) with the scaled products of one site's entries `x`."""
    d = len(x)
    pairs = d * (d - 1) // 2
    pair = d
    for a in range(d):
        u, squares = x[a, 2 * first :], weights[a]
        for j in range(count):
            squares[j] = (u[2 * j] ** 2 + u[2 * j + 1] ** 2) * scale[j]
        for b in range(a + 1, d):
            v, real, imag = x[b, 2 * first :], weights[pair], weights[pair + pairs]
            for j in range(count):
                real[j] = (u[2 * j] * v[2 * j] + u[2 * j + 1] * v[2 * j + 1]) * scale[j]
                imag[j] = (u[2 * j] * v[2 * j + 1] - u[2 * j + 1] * v[2 * j]) * scale[j]
            pair += 1
    if weights.itemsize == 4:  # a zero that is left as rounding would soon be out of range
        for kind in range(d * d):
            for j in range(count):
                faint = abs(weights[kind, j]) < _LEAST_WEIGHT * scale[j]
                weights[kind, j] = 0.0 if faint else weights[kind, j]
    for kind in range(d * d):
        for j in range(count, len(scale)):
            weights[kind, j] = 0.0


@kernel
def _outer(weights: Array, kinds: int, env: Array, bond: int, out: Array) -> None:
    for kind in range(kinds):
        for i in range(bond):
            for j in range(out.shape[1]):
                out[kind * bond + i, j] = weights[kind, j] * env[i, j]

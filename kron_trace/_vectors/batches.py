"""Batches of vectors in three forms. Vector j of a batch is its arrays times `2**exponent[j]`."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kron_trace._support.lazy import lazy
from kron_trace._support.memory import require_memory
from kron_trace._support.types import Array, Dims
from kron_trace._vectors.scaled import Scaled, rescale, shifted

# A batch's `bond` also names its form in cost predictions: one of these, or an MPS bond.
DENSE = 0
PRODUCT = 1


@dataclass(frozen=True, eq=False)
class Batch(ABC):
    dims: Dims
    exponent: Array

    def __len__(self) -> int:
        return len(self.exponent)

    @property
    @abstractmethod
    def bond(self) -> int: ...

    @abstractmethod
    def take(self, index: Any) -> Self:
        """The vectors that a slice or an index array selects."""

    @abstractmethod
    def chain(self) -> ChainBatch: ...

    def dense(self) -> DenseBatch:
        return self.chain().dense()

    def product(self) -> ProductBatch:
        """The factors of a batch whose bond is 1."""
        sites = [core[:, 0, :, 0].T for core in self.chain().cores]
        return ProductBatch(self.dims, self.exponent, np.concatenate(sites))


def _require_room(count: int, dims: Dims) -> None:
    require_memory(
        32 * count * math.prod(dims),
        f"{count} dense vector{'s' * (count > 1)} on {len(dims)} sites",
        "Keep the vectors structured, with Kronecker or MPS probes.",
    )


@dataclass(frozen=True, eq=False)
class DenseBatch(Batch):
    rows: Array  # (vector, entry)

    @classmethod
    def of(cls, dims: Dims, rows: Array) -> DenseBatch:
        return cls(dims, np.zeros(len(rows), np.int64), rows)

    @property
    def bond(self) -> int:
        return DENSE

    def take(self, index: Any) -> DenseBatch:
        return DenseBatch(self.dims, self.exponent[index], self.rows[index])

    def dense(self) -> DenseBatch:
        return self

    def chain(self) -> ChainBatch:
        cores = []
        rest = self.rows[:, None, :]
        for d in self.dims[:-1]:
            q, rest = np.linalg.qr(rest.reshape(len(self), rest.shape[1] * d, -1))
            cores.append(q.reshape(len(self), -1, d, q.shape[2]))
        return ChainBatch(self.dims, self.exponent, [*cores, rest[..., None]])

    def values(self) -> Array:
        """The vectors as plain rows."""
        return shifted(self.rows, self.exponent[:, None]) if self.exponent.any() else self.rows

    def with_rows(self, rows: Array, exponent: int = 0) -> DenseBatch:
        """The batch that a linear map `2**exponent * M` gives, from new rows `M @ row`."""
        rows = np.ascontiguousarray(rows)
        return DenseBatch(self.dims, self.exponent + exponent + rescale(rows, 1), rows)


@dataclass(frozen=True, eq=False)
class ChainBatch(Batch):
    cores: list[Array]  # each (vector, left, physical, right)

    @property
    def bond(self) -> int:
        return max(int(core.shape[3]) for core in self.cores)

    def take(self, index: Any) -> ChainBatch:
        return ChainBatch(self.dims, self.exponent[index], [core[index] for core in self.cores])

    def chain(self) -> ChainBatch:
        return self

    def dense(self) -> DenseBatch:
        """The vectors written out."""
        _require_room(len(self), self.dims)
        # Meeting in the middle keeps every intermediate array near the square root of the result.
        count, middle = len(self), len(self.cores) // 2
        left, right = np.ones((count, 1, 1)), np.ones((count, 1, 1))
        exponent = self.exponent.copy()
        for core in self.cores[:middle]:
            left = (left @ core.reshape(count, core.shape[1], -1)).reshape(count, -1, core.shape[3])
            exponent += rescale(left, 1)
        for core in reversed(self.cores[middle:]):
            right = core.reshape(count, -1, core.shape[3]) @ right
            right = right.reshape(count, core.shape[1], -1)
            exponent += rescale(right, 1)
        return DenseBatch(self.dims, exponent, (left @ right).reshape(count, -1))


@dataclass(frozen=True, eq=False)
class ProductBatch(Batch):
    stacked: Array  # (sum of dims, vector): the factors of site 0, then site 1, ...

    @classmethod
    def of(cls, dims: Dims, stacked: Array) -> ProductBatch:
        return cls(dims, np.zeros(stacked.shape[1], np.int64), stacked)

    @classmethod
    def from_sites(cls, sites: Sequence[Array]) -> ProductBatch:
        """From one (entry, vector) array for each site."""
        return cls.of(tuple(len(site) for site in sites), np.concatenate(sites))

    @classmethod
    def basis(cls, dims: Dims, indices: Array) -> ProductBatch:
        """The standard basis vectors with these indices."""
        digits = []
        for d in reversed(dims):
            indices, digit = np.divmod(indices, d)
            digits.append(np.equal.outer(np.arange(d), digit).astype(float))
        return cls.from_sites(digits[::-1])

    @property
    def bond(self) -> int:
        return PRODUCT

    @lazy
    def sites(self) -> list[Array]:
        """One (entry, vector) view for each site."""
        ends = itertools.accumulate(self.dims)
        return [self.stacked[end - d : end] for d, end in zip(self.dims, ends)]

    def take(self, index: Any) -> ProductBatch:
        return ProductBatch(self.dims, self.exponent[index], self.stacked[:, index])

    def chain(self) -> ChainBatch:
        return ChainBatch(self.dims, self.exponent, [s.T[:, None, :, None] for s in self.sites])

    def product(self) -> ProductBatch:
        return self

    def varied(self, site: int, factors: Array) -> ProductBatch:
        """Copies of the first vector, with each column of `factors` in turn on one site."""
        stacked = np.repeat(self.stacked[:, :1], factors.shape[1], axis=1)
        stacked = stacked.astype(np.result_type(stacked, factors))
        start = sum(self.dims[:site])
        stacked[start : start + len(factors)] = factors
        return ProductBatch.of(self.dims, stacked)


def concatenate(batches: Sequence[Batch]) -> Batch:
    """One batch with the vectors of all, in the most general of their forms."""
    if len(batches) == 1:
        return batches[0]
    dims, bonds = batches[0].dims, {batch.bond for batch in batches}
    exponent = np.concatenate([batch.exponent for batch in batches])
    if DENSE in bonds:
        _require_room(len(exponent), dims)
        dense = [batch.dense() for batch in batches]
        exponent = np.concatenate([batch.exponent for batch in dense])
        return DenseBatch(dims, exponent, np.concatenate([batch.rows for batch in dense]))
    if bonds == {PRODUCT}:
        return ProductBatch(dims, exponent, np.hstack([b.product().stacked for b in batches]))
    sites = zip(*(batch.chain().cores for batch in batches))
    return ChainBatch(dims, exponent, [_padded_stack(cores) for cores in sites])


def _padded_stack(cores: Sequence[Array]) -> Array:
    shapes = {core.shape[1:] for core in cores}
    if len(shapes) == 1:
        return np.concatenate(cores)
    left, _, right = map(max, zip(*shapes))
    pads = [((0, 0), (0, left - c.shape[1]), (0, 0), (0, right - c.shape[3])) for c in cores]
    return np.concatenate([np.pad(core, pad) for core, pad in zip(cores, pads)])


def combine(weights: Scaled, batches: Sequence[Batch]) -> Batch:
    """The sums `weights[0] * batches[0] + ...`, vector by vector."""
    if any(batch.bond == DENSE for batch in batches):
        dense = [batch.dense() for batch in batches]
        factors, top = _common_scale(weights, dense)
        rows = sum(factor[:, None] * batch.rows for factor, batch in zip(factors, dense))
        return replace(dense[0], exponent=top).with_rows(np.asarray(rows))
    # A unit-norm gauge makes the exponents tell the true sizes, so the sum loses nothing it needs.
    chains = [batch.chain() if len(batches) == 1 else _balanced(batch.chain()) for batch in batches]
    factors, top = _common_scale(weights, chains)
    scaled = [[f[:, None, None, None] * c.cores[0], *c.cores[1:]] for f, c in zip(factors, chains)]
    return ChainBatch(batches[0].dims, top, direct_sum(scaled, left=1))


def _common_scale(weights: Scaled, batches: Sequence[Batch]) -> tuple[Array, Array]:
    exponents = weights.exponent[:, None] + np.array([batch.exponent for batch in batches])
    top = exponents.max(0)
    return shifted(weights.mantissa[:, None], exponents - top), top


def _balanced(batch: ChainBatch) -> ChainBatch:
    """The same vectors, with cores scaled so that every left part has a norm near 1."""
    count, exponent, cores = len(batch), batch.exponent.copy(), []
    gram = np.ones((count, 1, 1))
    for core in batch.cores:
        half = (gram @ core.reshape(count, core.shape[1], -1)).reshape(count, -1, core.shape[3])
        gram = core.reshape(half.shape).conj().mT @ half
        shift = np.frexp(np.abs(gram).max((1, 2)))[1] // 2
        gram = shifted(gram, -2 * shift[:, None, None])
        cores.append(shifted(core, -shift[:, None, None, None]))
        exponent += shift
    return ChainBatch(batch.dims, np.where(gram.any((1, 2)), exponent, -(2**40)), cores)


def direct_sum(chains: Sequence[Sequence[Array]], left: int = 0) -> list[Array]:
    """The cores of a sum of chains. Bonds are on axis `left` and on the last axis."""
    if len(chains) == 1:
        return list(chains[0])
    result = []
    for cores in zip(*chains):
        shape = list(cores[0].shape)
        shape[left], shape[-1] = (sum(core.shape[axis] for core in cores) for axis in (left, -1))
        block = np.zeros(shape, np.result_type(*cores))
        row = column = 0
        for core in cores:
            rows = slice(row, row := row + core.shape[left])
            columns = slice(column, column := column + core.shape[-1])
            np.moveaxis(block, left, 0)[rows, ..., columns] = np.moveaxis(core, left, 0)
        result.append(block)
    result[0] = result[0].sum(left, keepdims=True)
    result[-1] = result[-1].sum(-1, keepdims=True)
    return result


def fixed_vectors(dims: tuple[int, ...], count: int, real: bool = False) -> ProductBatch:
    """Generic Kronecker vectors, the same in every run."""
    parts = np.random.RandomState(0).standard_normal((2, sum(dims), count))
    return ProductBatch.of(dims, parts[0] if real else parts[0] + 1j * parts[1])

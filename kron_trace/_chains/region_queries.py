"""Forms `x^H ρ y` of the reduced state of an MPS, which is never written out."""

import numpy as np

from kron_trace._chains import doubled
from kron_trace._chains.doubled import KEPT, TRACED
from kron_trace._chains.region import Region
from kron_trace._support.types import Array
from kron_trace._vectors.batches import Batch, ChainBatch, DenseBatch
from kron_trace._vectors.scaled import Scaled, rescale


def product_form(region: Region, left: Batch, right: Batch) -> Scaled:
    """At bond³ for each site: the ket and the bra are each projected on their vector."""
    count, exponent = len(left), left.exponent + right.exponent
    env = np.broadcast_to(np.diag(region.window.schmidt**2), (count, *region.chain[0].shape[1:]))
    factors = zip(left.product().sites, right.product().sites)
    for core, label in zip(region.window.cores, region.chain_labels[1:]):
        if label == TRACED:
            env = doubled.cross(env, core, core)
            continue
        x, y = next(factors)
        x, y = (x, y) if label == KEPT else (y.conj(), x.conj())
        ket = _projected(core, x)
        env = ket.mT @ env @ (ket if left is right else _projected(core, y)).conj()
        exponent += rescale(env, 1)
    return Scaled.of(np.trace(env, axis1=1, axis2=2), exponent) * region.window.squared_norm


def chain_form(region: Region, left: ChainBatch, right: ChainBatch) -> Scaled:
    """`left[j]^H ρ right[j]` for MPS vectors, in one sweep over four layers."""
    count, exponent = len(left), left.exponent + right.exponent
    # (vector, left's bond, right's bond, ket bond, bra bond)
    env = np.tile(np.diag(region.window.schmidt**2), (count, 1, 1, 1, 1))
    cores = zip(left.cores, right.cores)
    for core, label in zip(region.window.cores, region.chain_labels[1:]):
        if label == TRACED:
            env = doubled.cross(env, core, core)
            continue
        x, y = (c.reshape(count, -1, c.shape[3]).mT for c in next(cores))
        row, column = (3, 5) if label == KEPT else (5, 3)
        env = doubled.spread(env, core, core).transpose(0, 1, row, 2, column, 4, 6)
        env = x.conj() @ env.reshape(count, x.shape[2], -1)
        env = y[:, None] @ env.reshape(count, x.shape[1], y.shape[2], -1)
        env = env.reshape(*env.shape[:3], core.shape[2], -1)
        exponent += rescale(env, 1)
    traces = np.trace(env[:, 0, 0], axis1=1, axis2=2)
    return Scaled.of(traces, exponent) * region.window.squared_norm


def amplitudes(region: Region, batch: Batch) -> DenseBatch:
    """What is left of the state outside an interval, once that is projected on each vector."""
    matrices, exponent = region.chain[0], batch.exponent.copy()
    for core, x in zip(region.window.cores, batch.product().sites):
        matrices = matrices @ _projected(core, x)
        exponent += rescale(matrices, 1)
    return DenseBatch(matrices.shape[1:], exponent, matrices.reshape(len(batch), -1))


def _projected(core: Array, vectors: Array) -> Array:
    """`(vector, left, right)`: the core's physical index contracted with each conjugated vector."""
    flat = core.transpose(1, 0, 2).reshape(core.shape[1], -1)
    return np.asarray((vectors.conj().T @ flat).reshape(-1, len(core), core.shape[2]))

"""The reduced density operator of an MPS, kept in factored form."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from kron_trace._chains import algebra, doubled
from kron_trace._chains.doubled import KEPT, SWAPPED, TRACED, Shape
from kron_trace._chains.window import Window
from kron_trace._operators.matrix import Matrix, transposed_matrix
from kron_trace._operators.mpo import MPO
from kron_trace._operators.network import Network
from kron_trace._operators.operator import Form, Operator
from kron_trace._operators.structured import DenseProduct, Structured
from kron_trace._support.costs import FLOP, PASS, Route, as_float, if_fits
from kron_trace._support.lazy import lazy
from kron_trace._support.types import Array, Sites
from kron_trace._vectors.batches import DENSE, PRODUCT, Batch, ChainBatch, DenseBatch
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.inner import gram, inner, inner_cost
from kron_trace._vectors.mps import MPS
from kron_trace._vectors.scaled import Scaled, rescale

_SMALL = 256  # up to this size the matrix itself answers queries best
_BLOCK = 1024  # the dimension up to which sites are merged for products with dense vectors


class ReducedState(Structured):
    """`tr_others |ψ><ψ|` on the sites `keep` of the state, transposed on its sites `swapped`."""

    def __init__(self, state: Cores, keep: Sites, swapped: Sites = ()) -> None:
        self._state, self._keep, self._swapped = state, keep, swapped
        super().__init__(
            [state.arrays[site].shape[1] for site in keep],
            state.dtype,
            hermitian=True,
            psd=len(swapped) in (0, len(keep)),
        )
        self._site_labels = [TRACED] * len(state.arrays)
        for sites, label in ((keep, KEPT), (swapped, SWAPPED)):
            for site in sites:
                self._site_labels[site] = label
        # The chain that is swept: the stretch that holds the region, and one site for each outside.
        span = slice(keep[0], keep[-1] + 1)
        shapes = [core.shape for core in state.arrays[span]]
        left, right = shapes[0][0], shapes[-1][2]
        self._shapes: list[Shape] = [(1, left, left), *shapes, (right, right, 1)]
        self._chain_labels = [TRACED, *self._site_labels[span], TRACED]
        self._is_whole = len(keep) == len(state.arrays) and not swapped

    @lazy
    def _window(self) -> Window:
        return Window.of(self._state, self._keep[0], self._keep[-1] + 1)

    @lazy
    def _chain(self) -> list[Array]:
        """The normalised state on the sites that `_chain_labels` describes."""
        cores = self._window.cores
        return [np.diag(self._window.schmidt)[None], *cores, np.eye(cores[-1].shape[2])[..., None]]

    @lazy
    def _purified(self) -> ReducedState:
        return self

    def _forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        if self._is_whole:
            seconds = sum(inner_cost(self.dims, self._state.bond, bond) for bond in (left, right))
            yield Form(seconds, lambda x, y: self._overlaps(x).conj() * self._overlaps(y))
        elif DENSE in (left, right) or (self.size <= _SMALL and self._dense_cost() < 1):
            yield from self._forms_by_apply(left, right)
        elif left == right == PRODUCT:
            yield Form(sum(map(doubled.step_cost, self._shapes[1:-1])) * 0.7, self._product_form)
        else:
            steps = sum(doubled.step_cost(shape, True) for shape in self._shapes[1:-1])
            entries = left * right * (self._state.bond * max(self.dims)) ** 2
            seconds = left * right * (steps + len(self.dims) * entries * 8 * FLOP)
            yield Form(
                if_fits(entries, seconds), lambda x, y: self._chain_form(x.chain(), y.chain())
            )

    def _overlaps(self, batch: Batch) -> Scaled:
        return gram(MPS(self._state)._batch(), batch)[0]

    def _product_form(self, left: Batch, right: Batch) -> Scaled:
        """At bond³ for each site: the ket and the bra are each projected on their vector."""
        count, exponent = len(left), left.exponent + right.exponent
        env = np.broadcast_to(np.diag(self._window.schmidt**2), (count, *self._chain[0].shape[1:]))
        factors = zip(left.product().sites, right.product().sites)
        for core, label in zip(self._window.cores, self._chain_labels[1:]):
            if label == TRACED:
                env = doubled.cross(env, core, core)
                continue
            x, y = next(factors)
            x, y = (x, y) if label == KEPT else (y.conj(), x.conj())
            ket = _projected(core, x)
            env = ket.mT @ env @ (ket if left is right else _projected(core, y)).conj()
            exponent += rescale(env, 1)
        return Scaled.of(np.trace(env, axis1=1, axis2=2), exponent) * self._window.squared_norm

    def _chain_form(self, left: ChainBatch, right: ChainBatch) -> Scaled:
        count, exponent = len(left), left.exponent + right.exponent
        # (vector, left's bond, right's bond, ket bond, bra bond)
        env = np.tile(np.diag(self._window.schmidt**2), (count, 1, 1, 1, 1))
        cores = zip(left.cores, right.cores)
        for core, label in zip(self._window.cores, self._chain_labels[1:]):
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
        return Scaled.of(traces, exponent) * self._window.squared_norm

    @lazy
    def _is_interval(self) -> bool:
        return set(self._chain_labels[1:-1]) == {KEPT} and self.size > _SMALL

    def _gram(self, left: Batch, right: Batch) -> Scaled:
        if not (self._is_interval and left.bond == right.bond == PRODUCT):
            return super()._gram(left, right)
        kets = self._amplitudes(left)
        bras = kets if left is right else self._amplitudes(right)
        return gram(kets, bras).conj() * self._window.squared_norm

    def _gram_cost(self, bond: int, count: int) -> float:
        if self._is_interval and bond == PRODUCT:
            return self._quadratic_cost(bond)
        return super()._gram_cost(bond, count)

    def _gram_by_apply(self, left: int, right: int, count: int) -> float:
        dense = DENSE in (left, right) or self.size <= _SMALL
        return super()._gram_by_apply(left, right, count) if dense else math.inf

    def _amplitudes(self, batch: Batch) -> DenseBatch:
        """What is left of the state outside an interval, once that is projected on each vector."""
        matrices, exponent = self._chain[0], batch.exponent.copy()
        for core, x in zip(self._window.cores, batch.product().sites):
            matrices = matrices @ _projected(core, x)
            exponent += rescale(matrices, 1)
        return DenseBatch(matrices.shape[1:], exponent, matrices.reshape(len(batch), -1))

    def _apply_cost(self, bond: int) -> tuple[float, int]:
        if self._is_whole:
            return inner_cost(self.dims, self._state.bond, bond), self._state.bond
        return super()._apply_cost(bond)

    def _apply(self, batch: Batch) -> Batch:
        if not self._is_whole:
            return super()._apply(batch)
        overlaps = self._overlaps(batch)
        cores = [np.broadcast_to(core, (len(batch), *core.shape)) for core in self._state.arrays]
        cores[0] = overlaps.mantissa[:, None, None, None] * cores[0]
        return ChainBatch(self.dims, overlaps.exponent + self._state.exponent, cores)

    @lazy
    def _matrix(self) -> Matrix:
        """The normalised state, written out."""
        matrix = doubled.density(self._chain, self._chain, [bool(x) for x in self._chain_labels])
        swapped = tuple(self._keep.index(site) for site in self._swapped)
        return Matrix(transposed_matrix(matrix, self.dims, swapped), self.dims)

    @lazy
    def _network(self) -> Operator:
        """The normalised state in blocks of sites, which makes for few, large matrix products."""
        blocks, labels = [self._chain[0]], [TRACED]
        for core, label in zip(self._chain[1:], self._chain_labels[1:]):
            last = blocks[-1]
            if label and label == labels[-1] and last.shape[1] * core.shape[1] <= _BLOCK:
                blocks[-1] = np.tensordot(last, core, 1).reshape(len(last), -1, core.shape[2])
            else:
                blocks.append(core)
                labels.append(label)
        return Network.of_chain(blocks, labels)

    def _dense_products(self) -> Iterator[DenseProduct]:
        small = self.size <= 4 * _SMALL and self._dense_cost() < 10
        unit: Operator = self._matrix if small else self._network
        norm = self._window.squared_norm

        def run(batch: DenseBatch) -> Batch:
            result = unit._apply(DenseBatch(unit.dims, batch.exponent, batch.rows)).dense()
            rows = result.rows * norm.mantissa
            return DenseBatch(self.dims, result.exponent + norm.exponent, rows)

        yield DenseProduct(unit._apply_cost(DENSE)[0], run)

    def _dense(self) -> Array:
        if self._dense_cost() == math.inf:
            raise self._refusal("its dense matrix")
        return (self._window.squared_norm * self._matrix._matrix).value()

    def _dense_cost(self) -> float:
        return doubled.density_plan(self._shapes, [bool(x) for x in self._chain_labels])[0]

    @lazy
    def _mpo_bond(self) -> float:
        dims = tuple(shape[1] for shape in self._shapes[1:-1])
        return algebra.affordable_bond(dims, max(shape[2] for shape in self._shapes) ** 2)

    @lazy
    def _mpo(self) -> MPO:
        patterns = {TRACED: "lar,mas->lmrs", KEPT: "lar,mbs->lmabrs", SWAPPED: "lbr,mas->lmabrs"}
        cores = []
        for core, label in zip(self._chain, self._chain_labels):
            d = core.shape[1] if label else 1
            pair = np.einsum(patterns[label], core, core.conj(), optimize=not label)
            cores.append(pair.reshape(len(core) ** 2, d, d, -1))
        keep = tuple(i for i, label in enumerate(self._chain_labels) if label)
        return MPO(algebra.traced(Cores.of(cores, self._window.squared_norm), keep))

    def _trace_routes(self) -> Iterator[Route[Scaled]]:
        state = MPS(self._state)._batch()
        yield Route(0, lambda: inner(state, state)[0].real)

    def _side(self, region: bool) -> tuple[float, int, list[tuple[range, bool]]]:
        """Plan the matrix of the region or the rest: its cost, its size, the runs to compress."""
        seconds, shapes, kept, plan = 0.0, [], [], []
        for run in doubled.runs(self._chain_labels):
            stretch = self._shapes[run.start : run.stop]
            keep = bool(self._chain_labels[run.start]) == region
            left, right = stretch[0][0], stretch[-1][2]
            compress = keep and math.prod(shape[1] for shape in stretch) > left * right
            if compress:
                seconds += doubled.compression_cost(stretch)
                stretch = [(left, left * right, right)]
            plan.append((run, compress))
            shapes += stretch
            kept += [keep] * len(stretch)
        size = math.prod(shape[1] for shape, keep in zip(shapes, kept) if keep)
        return seconds + doubled.density_plan(shapes, kept)[0], size, plan

    def _side_matrix(self, region: bool, kets: list[Array] | None = None) -> Array:
        """The normalised state of one side, up to isometries. `kets` may differ on the other."""
        own, bras, labels = [], [], []
        for run, compress in self._side(region)[2]:
            part = slice(run.start, run.stop)
            cores = [doubled.compressed(self._chain[part])] if compress else self._chain[part]
            bras += cores
            own += cores if compress or kets is None else kets[part]
            labels += [self._chain_labels[run.start]] * len(cores)
        kept = [bool(label) == region for label in labels]
        sites = [(core.shape[1], label) for core, label, k in zip(bras, labels, kept) if k]
        swapped = tuple(i for i, (_, label) in enumerate(sites) if label == SWAPPED)
        dims = tuple(d for d, _ in sites)
        return transposed_matrix(doubled.density(own, bras, kept), dims, swapped)

    def _spectrum_routes(self) -> Iterator[Route[tuple[Array, Scaled]]]:
        def run(region: bool) -> tuple[Array, Scaled]:
            return np.linalg.eigvalsh(self._side_matrix(region)), self._window.squared_norm

        for region in (True, False) if self.psd else (True,):
            seconds, size, _ = self._side(region)
            seconds += as_float(size) ** 3 * self.dtype.itemsize * 1.2e-11 + size * PASS
            yield Route(seconds if size <= 2**13 else math.inf, functools.partial(run, region))

    def _power_trace_routes(self, power: int) -> Iterator[Route[Scaled]]:
        def replicas() -> Scaled:
            unit = doubled.replica_trace(self._chain, self._chain, self._chain_labels, power)
            return unit * self._window.squared_norm**power

        yield from super()._power_trace_routes(power)
        yield Route(doubled.replica_cost(self._shapes, power), replicas)

    def _partial_trace(self, keep: Sites) -> Operator:
        sites = tuple(self._keep[site] for site in keep)
        return ReducedState(self._state, sites, tuple(sorted({*sites} & {*self._swapped})))

    def _partial_transpose(self, sites: Sites) -> Operator:
        swapped = {self._keep[site] for site in sites} ^ {*self._swapped}
        return ReducedState(self._state, self._keep, tuple(sorted(swapped)))

    def _content(self) -> Any:
        return self._state.arrays, self._state.exponent, self._site_labels


def _projected(core: Array, vectors: Array) -> Array:
    """`(vector, left, right)`: the core's physical index contracted with each conjugated vector."""
    flat = core.transpose(1, 0, 2).reshape(core.shape[1], -1)
    return np.asarray((vectors.conj().T @ flat).reshape(-1, len(core), core.shape[2]))

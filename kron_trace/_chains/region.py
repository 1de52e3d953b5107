"""A region of an MPS: which sites it keeps and transposes, and its reduced state in plain forms."""

from __future__ import annotations

import math

import numpy as np

from kron_trace._chains import algebra, doubled
from kron_trace._chains.doubled import KEPT, SWAPPED, TRACED, Shape
from kron_trace._chains.gauges import cancellation, regauged
from kron_trace._chains.window import Window
from kron_trace._support import costs
from kron_trace._support.lazy import lazy
from kron_trace._support.routes import Route
from kron_trace._support.types import Array, Sites
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.matrices import transposed_matrix
from kron_trace._vectors.rounded import EPS, Twin
from kron_trace._vectors.spectrum import factorisation_noise


class Region:
    """`tr_others |ψ><ψ|` on the sites `keep` of a state, transposed on its sites `swapped`."""

    def __init__(self, cores: Cores, keep: Sites, swapped: Sites = ()) -> None:
        self.cores, self.keep, self.swapped = cores, keep, swapped
        self.dims = tuple(int(cores.arrays[site].shape[1]) for site in keep)
        self.dtype = cores.dtype
        self.psd = len(swapped) in (0, len(keep))
        self.is_whole = len(keep) == len(cores.arrays) and not swapped
        self.site_labels = [TRACED] * len(cores.arrays)
        for sites, label in ((keep, KEPT), (swapped, SWAPPED)):
            for site in sites:
                self.site_labels[site] = label
        # The chain that is swept: the stretch that holds the region, and one site for each outside.
        span = slice(keep[0], keep[-1] + 1)
        shapes = [core.shape for core in cores.arrays[span]]
        left, right = shapes[0][0], shapes[-1][2]
        self.shapes: list[Shape] = [(1, left, left), *shapes, (right, right, 1)]
        self.chain_labels = [TRACED, *self.site_labels[span], TRACED]

    @lazy
    def window(self) -> Window:
        return Window.of(self.cores, self.keep[0], self.keep[-1] + 1)

    @lazy
    def chain(self) -> list[Array]:
        """The normalised state on the sites that `chain_labels` describes."""
        cores = self.window.cores
        return [np.diag(self.window.schmidt)[None], *cores, np.eye(cores[-1].shape[2])[..., None]]

    @lazy
    def noise(self) -> float:
        """The distance of `chain` from the normalised state, through rounding."""
        rows = max(core[..., 0].size for core in self.cores.arrays)
        steps = factorisation_noise(rows) + EPS * math.sqrt(len(self.cores.arrays))
        return steps + 4 * EPS * cancellation(self.cores)

    def twin(self, rng: Twin) -> Region:
        """The same region of the state in a random gauge."""
        return self if rng is None else Region(regauged(self.cores, rng), self.keep, self.swapped)

    def part(self, keep: Sites) -> Region:
        """The smaller region of these sites, numbered within this one."""
        sites = tuple(self.keep[site] for site in keep)
        return Region(self.cores, sites, tuple(sorted({*sites} & {*self.swapped})))

    def transposed(self, sites: Sites) -> Region:
        swapped = {self.keep[site] for site in sites} ^ {*self.swapped}
        return Region(self.cores, self.keep, tuple(sorted(swapped)))

    def matrix(self) -> Array:
        """The normalised state, written out."""
        matrix = doubled.density(self.chain, self.chain, [bool(x) for x in self.chain_labels])
        return transposed_matrix(matrix, self.dims, tuple(map(self.keep.index, self.swapped)))

    def matrix_cost(self) -> float:
        return doubled.density_plan(self.shapes, [bool(x) for x in self.chain_labels])[0]

    def blocks(self, largest: int) -> tuple[list[Array], list[int]]:
        """`chain` and its labels, with like sites merged up to the dimension `largest`."""
        blocks, labels = [self.chain[0]], [TRACED]
        for core, label in zip(self.chain[1:], self.chain_labels[1:]):
            last = blocks[-1]
            if label and label == labels[-1] and last.shape[1] * core.shape[1] <= largest:
                blocks[-1] = np.tensordot(last, core, 1).reshape(len(last), -1, core.shape[2])
            else:
                blocks.append(core)
                labels.append(label)
        return blocks, labels

    def mpo(self) -> Cores:
        """The exact MPO, whose bond is the square of the state's."""
        patterns = {TRACED: "lar,mas->lmrs", KEPT: "lar,mbs->lmabrs", SWAPPED: "lbr,mas->lmabrs"}
        cores = []
        for core, label in zip(self.chain, self.chain_labels):
            d = core.shape[1] if label else 1
            pair = np.einsum(patterns[label], core, core.conj(), optimize=not label)
            cores.append(pair.reshape(len(core) ** 2, d, d, -1))
        keep = tuple(i for i, label in enumerate(self.chain_labels) if label)
        return algebra.traced(Cores.of(cores, self.window.squared_norm), keep)

    def _shortening(self, run: range) -> Route[Array]:
        """A stretch as one core. A transposed state's eigenvalues feel its smallest amplitudes."""
        part = slice(run.start, run.stop)
        seconds = math.inf if self.psd else doubled.triangulation_cost(self.shapes[part])
        if seconds <= costs.BRIEF:
            return Route(seconds, lambda: doubled.triangulated(self.chain[part]))
        seconds = doubled.compression_cost(self.shapes[part])
        return Route(seconds, lambda: doubled.compressed(self.chain[part]))

    def side(self, region: bool) -> tuple[float, int, list[tuple[range, bool]]]:
        """Plan the matrix of the region or the rest: its cost, its size, the runs to compress."""
        seconds, shapes, kept, plan = 0.0, [], [], []
        for run in doubled.runs(self.chain_labels):
            stretch = self.shapes[run.start : run.stop]
            keep = bool(self.chain_labels[run.start]) == region
            left, right = stretch[0][0], stretch[-1][2]
            compress = keep and math.prod(shape[1] for shape in stretch) > left * right
            if compress:
                seconds += self._shortening(run).seconds
                stretch = [(left, left * right, right)]
            plan.append((run, compress))
            shapes += stretch
            kept += [keep] * len(stretch)
        size = math.prod(shape[1] for shape, keep in zip(shapes, kept) if keep)
        return seconds + doubled.density_plan(shapes, kept)[0], size, plan

    def side_matrix(self, region: bool, kets: list[Array] | None = None) -> Array:
        """The normalised state of one side, up to isometries. `kets` may differ on the other."""
        own, bras, labels = [], [], []
        for run, compress in self.side(region)[2]:
            part = slice(run.start, run.stop)
            cores = [self._shortening(run).run()] if compress else self.chain[part]
            bras += cores
            own += cores if compress or kets is None else kets[part]
            labels += [self.chain_labels[run.start]] * len(cores)
        kept = [bool(label) == region for label in labels]
        sites = [(core.shape[1], label) for core, label, k in zip(bras, labels, kept) if k]
        swapped = tuple(i for i, (_, label) in enumerate(sites) if label == SWAPPED)
        dims = tuple(d for d, _ in sites)
        return transposed_matrix(doubled.density(own, bras, kept), dims, swapped)

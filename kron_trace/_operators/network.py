"""Operators given as tensor networks of any geometry, and density operators of such states."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from kron_trace._chains.doubled import SWAPPED
from kron_trace._chains.region import Region
from kron_trace._networks.contraction import Contraction, Indices
from kron_trace._networks.operators import Networks, Term
from kron_trace._networks.tensors import Tensors
from kron_trace._operators.engine import Engine, Form
from kron_trace._operators.structured import DenseProduct, Structured, looks_hermitian
from kron_trace._support import costs
from kron_trace._support.checks import count_text
from kron_trace._support.costs import as_float
from kron_trace._support.lazy import lazy
from kron_trace._support.memory import TooLargeError, memory_limit
from kron_trace._support.planning import planned
from kron_trace._support.routes import Route
from kron_trace._support.types import Array, Sites
from kron_trace._vectors.batches import DENSE, PRODUCT, Batch, DenseBatch
from kron_trace._vectors.mps import MPS, cores_of
from kron_trace._vectors.rounded import Twin, rounded
from kron_trace._vectors.scaled import Scaled
from kron_trace._vectors.spectrum import Spectrum

_LARGEST_AS_MPS = 2**18


class Network(Structured):
    """The operator whose site i has the open indices `rows[i]` and `columns[i]`."""

    def __init__(
        self, tensors: Tensors, rows: Indices, columns: Indices, labels: Sequence[Any] = ()
    ):
        parts = (tensors.scale.mantissa, *tensors.arrays)
        dtype = complex if any(part.dtype.kind == "c" for part in parts) else float
        super().__init__([tensors.sizes[row] for row in rows], dtype)
        self._tensors, self._rows, self._columns, self.labels = tensors, rows, columns, labels
        self.term = Term(tensors, rows, columns)
        self._narrowest = math.inf  # the fewest entries among the plans that did not fit

    @staticmethod
    def of_chain(cores: Sequence[Array], labels: Sequence[int]) -> Engine:
        """The reduced state of an MPS whose sites carry these labels."""
        indices = [(("bond", i), i, ("bond", i + 1)) for i in range(len(cores))]
        ket = Tensors(list(cores), list(indices), Scaled.of(1.0), [*range(len(cores))])
        keep = tuple(i for i, label in enumerate(labels) if label)
        swapped = tuple(site for site in keep if labels[site] == SWAPPED)
        return NetworkDensity(ket, tuple(range(len(cores))), keep, swapped)

    @staticmethod
    def of_term(term: Term, labels: Sequence[Any]) -> Network:
        return Network(term.tensors, term.rows, term.columns, labels)

    @lazy
    def networks(self) -> Networks | None:
        return Networks([self.term])

    @lazy
    def hermitian(self) -> bool:
        if self.term.mirrors_itself():
            return True
        return self.best_form(PRODUCT, PRODUCT).seconds <= costs.LONGEST and looks_hermitian(self)

    def _noted(self, plan: Contraction) -> float:
        if plan.seconds == math.inf:
            self._narrowest = min(self._narrowest, plan.entries)
        return plan.seconds

    def _route(self, tensors: Tensors, output: Indices = ()) -> Route[Scaled]:
        plan, route = tensors.route(output)
        self._noted(plan)
        return route

    def refusal(self, what: str) -> ValueError:
        if self._narrowest == math.inf:
            return super().refusal(what)
        return TooLargeError(
            f"This network is too wide to give {what}: its best contraction holds a tensor of "
            f"{count_text(int(self._narrowest))} entries, and the memory limit is "
            f"{memory_limit() / 1e9:.3g} GB. Use method='compress', or a smaller lattice."
        )

    @lazy
    def _form_plan(self) -> Contraction:
        vectors = [(index,) for index in self._rows + self._columns]
        tensors = self._tensors
        return Contraction(tensors.indices + vectors, (), tensors.sizes, len(vectors))

    def forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        def run(x: Batch, y: Batch) -> Scaled:
            vectors = [site.T.conj() for site in x.product().sites]
            vectors += [site.T for site in y.product().sites]
            values = self._form_plan(self._tensors.arrays + vectors) * self._tensors.scale
            return Scaled.of(values, x.exponent + y.exponent)

        if left == right == PRODUCT:
            # Such a form has the graph of the trace, which is the quicker to plan.
            hopeless = self.term.is_paired and self._closed.seconds == math.inf
            yield Form(math.inf if hopeless else self._noted(self._form_plan), run)
        if not left == right == PRODUCT or self.size <= 256:
            yield from self._forms_by_apply(left, right)

    def _gram_by_apply(self, left: int, right: int, count: int) -> float:
        dense = DENSE in (left, right) or self.size <= 2**12
        return super()._gram_by_apply(left, right, count) if dense else math.inf

    @lazy
    def _open_plan(self) -> Contraction:
        return self._tensors.route(self._rows + self._columns)[0]

    @property
    def written_out(self) -> Route[Scaled]:
        return Route(self._noted(self._open_plan), lambda: self.entries(None))

    def entries(self, rng: Twin) -> Scaled:
        """The matrix, or with `rng` its twin."""
        tensors = self._tensors.regauged(rng, self._rows + self._columns)
        return tensors.contracted(self._open_plan).reshape(self.size, -1)

    def twin_dense(self, rng: np.random.Generator) -> Array:
        return self.entries(rng).value()

    @lazy
    def _matrix(self) -> tuple[Array, int]:
        return self.entries(None).aligned()

    def _dense_products(self) -> Iterator[DenseProduct]:
        """By the matrix if it is small, and else by contracting the network with each vector."""
        tensors = self._tensors
        if self.size <= 256 and self.dense_cost() < costs.TOLERABLE:
            yield DenseProduct(
                self.size**2 * costs.MATRIX_ENTRY,
                lambda x: x.with_rows(x.rows @ self._matrix[0].T, self._matrix[1]),
            )
            return
        plan = Contraction([*tensors.indices, self._columns], self._rows, tensors.sizes, 1)

        def run(batch: DenseBatch) -> Batch:
            result = plan([*tensors.arrays, batch.rows.reshape(-1, *self.dims)]) * tensors.scale
            rows, exponent = result.reshape(len(batch), -1).aligned()
            return batch.with_rows(rows, exponent)

        yield DenseProduct(self._noted(plan) + self.size * costs.NETWORK_ENTRY, run)

    def dense(self) -> Array:
        if self.written_out.seconds == math.inf:
            raise self.refusal("its dense matrix")
        return self.entries(None).value()

    def dense_cost(self) -> float:
        return self.written_out.seconds if self.size <= costs.LARGEST_MATRIX else math.inf

    @lazy
    def _closed(self) -> Route[Scaled]:
        return self._route(self.term.closed)

    def trace_routes(self) -> Iterator[Route[Scaled]]:
        yield self._closed

    def own_adjoint(self) -> Engine:
        if planned(lambda: self.hermitian, costs.TOLERABLE):
            return self
        return Network(self._tensors.conj(), self._columns, self._rows, self.labels)

    def own_partial_trace(self, keep: Sites) -> Engine:
        return self.of_term(self.term.partial_trace(keep), _pick(self.labels, keep))

    def own_partial_transpose(self, sites: Sites) -> Engine:
        return self.of_term(self.term.partial_transpose(sites), self.labels)

    def content(self) -> Any:
        # quimb names bonds at random, so only the pattern of the names counts.
        tensors = self._tensors
        number = {index: i for i, index in enumerate(tensors.sizes)}
        pattern = [[number[i] for i in ix] for ix in (*tensors.indices, self._rows, self._columns)]
        return tensors.arrays, tensors.scale.mantissa, tensors.scale.exponent, pattern

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_closed"}


class NetworkDensity(Network):
    """The reduced state, on the sites `keep`, of a network state with open indices `physical`."""

    def __init__(
        self,
        ket: Tensors,
        physical: Indices,
        keep: Sites,
        swapped: Sites = (),
        names: Sequence[Any] = (),
    ) -> None:
        self._ket, self._physical, self._keep, self._swapped = ket, physical, keep, swapped
        self._names = names
        rows = _pick(physical, keep)
        shared = {*physical} - {*rows}
        bra = ket.conj().renamed({i: ("bra", i) for i in ket.sizes if i not in shared})
        columns = tuple(("bra", index) for index in rows)
        term = Term(ket & bra, rows, columns).partial_transpose(tuple(map(keep.index, swapped)))
        super().__init__(term.tensors, term.rows, term.columns, _pick(names, keep))
        self.promise(hermitian=True, psd=len(swapped) in (0, len(keep)))

    @lazy
    def _rest(self) -> Sites:
        return tuple(site for site in range(len(self._physical)) if site not in self._keep)

    @lazy
    def networks(self) -> Networks | None:
        """The rest of a pure state has the same spectrum as the region."""
        size = math.prod(self._ket.sizes[index] for index in _pick(self._physical, self._rest))
        if not self.psd or size >= self.size:
            return Networks([self.term])
        everything = tuple(range(len(self._physical)))
        whole = NetworkDensity(self._ket, self._physical, everything).term
        return Networks([self.term], Networks([whole.partial_trace(self._rest)]))

    @lazy
    def purified(self) -> Region | None:
        dims = [self._ket.sizes[index] for index in self._physical]
        if math.prod(dims) > _LARGEST_AS_MPS:
            return None
        route = self._route(self._ket, self._physical)
        if route.seconds > costs.TOLERABLE:
            return None
        vector, exponent = route.run().aligned()
        state = cores_of(MPS.from_dense(vector, dims))
        state = state.of(state.arrays, Scaled.of(1.0, state.exponent + exponent))
        return Region(state, self._keep, self._swapped)

    def spectra(self) -> Iterator[Route[Spectrum]]:
        """Diagonalise the smaller of the region and the rest, which have the same spectrum."""
        rest = self._rest
        side: Network = self
        if self.psd and not rest:
            yield Route(self._closed.seconds, self._pure_spectrum)
        elif (
            self.psd and (other := NetworkDensity(self._ket, self._physical, rest)).size < self.size
        ):
            side = other

        def run() -> Spectrum:
            matrix, exponent = side.entries(None).aligned()
            twin = side.entries(np.random.default_rng(0)).at(exponent)
            return Spectrum.of_matrix(matrix, twin, Scaled.of(1.0, exponent))

        yield Route(side.dense_cost() + as_float(side.size) ** 3 * costs.MATRIX_PRODUCT, run)

    def _pure_spectrum(self) -> Spectrum:
        norm = rounded(self._closed.run()).real
        (value, error), exponent = Scaled.join([norm, norm.error]).aligned()
        return Spectrum(np.array([value]), np.array([error]), Scaled.of(1.0, exponent))

    def own_partial_trace(self, keep: Sites) -> Engine:
        sites = _pick(self._keep, keep)
        swapped = tuple(sorted({*sites} & {*self._swapped}))
        return NetworkDensity(self._ket, self._physical, sites, swapped, self._names)

    def own_partial_transpose(self, sites: Sites) -> Engine:
        swapped = tuple(sorted({*_pick(self._keep, sites)} ^ {*self._swapped}))
        return NetworkDensity(self._ket, self._physical, self._keep, swapped, self._names)


def _pick(items: Sequence[Any], sites: Sites) -> tuple[Any, ...]:
    return tuple(items[site] for site in sites) if items else ()

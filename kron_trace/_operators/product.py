"""Lazy products and powers.

A form `x^H A B y` is the inner product of `A^H x` and `B y`, so each side meets only half of the
factors. Factors whose MPOs are mostly zeros, as Hamiltonians are, also fuse exactly into one MPO
whose bond grows as a polynomial in the power.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from operator import matmul
from typing import Any

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.gauges import safely_reduced
from kron_trace._chains.norms import has_faint_term
from kron_trace._chains.words import WIDEST_REDUCED
from kron_trace._operators import subsystems
from kron_trace._operators.coerce import partner
from kron_trace._operators.engine import Engine, Form
from kron_trace._operators.generic import Queried
from kron_trace._operators.inexact import applied_in_turn, overlaps
from kron_trace._operators.mpo import Factors
from kron_trace._operators.network import Network
from kron_trace._operators.networked import networks_of
from kron_trace._operators.product_traces import (
    by_layers,
    by_matrices,
    by_paulis,
    by_sparse_products,
    by_triples,
)
from kron_trace._operators.structured import DenseProduct, looks_hermitian
from kron_trace._operators.sum import Composite, Sum
from kron_trace._operators.sum_of_products import PauliTerms
from kron_trace._paulis.bits import PauliBits, pairs_fit
from kron_trace._paulis.expansion import spelled_out, spelling_fits
from kron_trace._paulis.tracked import TrackedPaulis
from kron_trace._support import costs
from kron_trace._support.costs import KERNEL_BATCH, as_float
from kron_trace._support.lazy import lazy
from kron_trace._support.memory import memory_limit
from kron_trace._support.planning import spend_on_planning
from kron_trace._support.routes import Route
from kron_trace._support.types import Array, Sites
from kron_trace._vectors.batches import DENSE, PRODUCT, Batch
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.inner import dense_cost, inner_cost
from kron_trace._vectors.mps import MPS
from kron_trace._vectors.rounded import EPS, gauge, summed
from kron_trace._vectors.scaled import Scaled
from kron_trace._vectors.sparse import Sparse, path_counts

_WIDEST_FUSION = 640  # the bond of a product before it is reduced
_MOST_EXPANDED = 6e6
_PLAIN = 1e30  # entries within this factor of 1 can be multiplied with no scale apart
_MOST_LAYERS = 8
_MOST_PLANNED = 20_000  # tensors, in all of a product's networks
_HIGHEST_POWER = 10_000


class Product(Composite):
    @lazy
    def hermitian(self) -> bool:
        middle = self.parts[len(self.parts) // 2]
        if self._mirrored and (len(self.parts) % 2 == 0 or middle.hermitian):
            return True
        return not self.opaque and looks_hermitian(self)

    @lazy
    def psd(self) -> bool:
        middle = self.parts[len(self.parts) // 2]
        return self._mirrored and (len(self.parts) % 2 == 0 or middle.psd)

    @lazy
    def _mirrored(self) -> bool:
        """Whether the first half is the adjoint of the second."""
        pairs = zip(self.parts[: len(self.parts) // 2], reversed(self.parts))
        return all(a.known_adjoint is b or (a is b and a.hermitian) for a, b in pairs)

    def _cut(self, at: int) -> tuple[Engine, Engine]:
        first, second = self.parts[:at], self.parts[at:]
        right = _product_of(second)
        return right if first == second else _product_of(first), right

    @lazy
    def _halves(self) -> tuple[Engine, Engine]:
        return self._cut(len(self.parts) // 2)

    def _in_turn(self, batch: Batch) -> Batch:
        return applied_in_turn(self.parts[::-1], batch)

    def _in_turn_cost(self, bond: int) -> tuple[float, int]:
        total = 0.0
        for part in reversed(self.parts):
            seconds, bond = part.apply_cost(bond)
            total += seconds
        return total, bond

    def _dense_products(self) -> Iterator[DenseProduct]:
        yield DenseProduct(self._in_turn_cost(DENSE)[0], self._in_turn)

    def apply_cost(self, bond: int) -> tuple[float, int]:
        return min(self._in_turn_cost(bond), super().apply_cost(bond))

    def apply(self, batch: Batch) -> Batch:
        if self.apply_cost(batch.bond) == self._in_turn_cost(batch.bond):
            return self._in_turn(batch)
        return super().apply(batch)

    def forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        # A black box must meet the Kronecker vector first, so every cut is worth trying then.
        cuts = map(self._cut, range(1, len(self.parts))) if self.opaque else [self._halves]
        for first, second in cuts:
            yield from self._meeting(first, second, left, right, same)
        yield from super().forms(left, right, same)
        if left == right == PRODUCT and self._multiplied_out:
            yield self._multiplied_out.best_form(left, right, same)
        # A molecule has no narrow MPO, but three quarters of its pairs of strings merge or cancel.
        wide = same and right == PRODUCT and self.mpo_bond == math.inf
        strings = self.pauli_count if wide else math.inf
        merges = wide and strings < self.pauli_work  # on few qubits, where other ways are cheap
        if strings <= _MOST_EXPANDED and not merges and spelling_fits(strings, len(self.dims)):
            seconds = strings / 4 * len(self.dims) * costs.EXPANDED_LETTER
            yield Form(seconds, lambda x, _: self._expanded.form(x, x), KERNEL_BATCH)

    @lazy
    def _expanded(self) -> Engine:
        return PauliTerms(spelled_out(self.paulis))

    def _meeting(
        self, first: Engine, second: Engine, left: int, right: int, same: bool
    ) -> Iterator[Form]:
        """Forms as the inner product of `first^H x` and `second y`."""
        # A black box may have no adjoint product, which only a query would show.
        if first.opaque and not first.hermitian and self._in_turn_cost(right)[0] < math.inf:
            return
        adjoint = first if first.hermitian else subsystems.adjoint(first)
        shared = same and adjoint is second

        def run(x: Batch, y: Batch) -> Scaled:
            def both() -> tuple[Batch, Batch]:
                response = second.apply(y)
                return response if shared else adjoint.apply(x), response

            return overlaps(both)

        def cost(left: int, right: int) -> float:
            (one, a), (other, b) = adjoint.apply_cost(left), second.apply_cost(right)
            return other + (0 if shared else one) + inner_cost(self.dims, a, b)

        yield Form(cost(left, right), run)
        writing = dense_cost(self.dims, left) + dense_cost(self.dims, right)
        if writing < math.inf:
            yield Form(writing + cost(DENSE, DENSE), lambda x, y: run(x.dense(), y.dense()))

    @lazy
    def _compressible(self) -> bool:
        distinct = set(self.parts)
        if max(p.mpo_bond for p in distinct) ** 2 > _WIDEST_FUSION * 2:
            return False
        cores = [core for part in distinct for core in part.mpo.arrays]
        return 2 * sum(map(np.count_nonzero, cores)) < sum(core.size for core in cores)

    @lazy
    def _fused(self) -> Cores | None:
        return self._fuse([part.steady_mpo for part in self.parts], _WIDEST_FUSION)

    def _fuse(self, factors: Sequence[Cores], widest: float) -> Cores | None:
        cores = factors[0]
        for factor in factors[1:]:
            bond = cores.bond * factor.bond
            if self._compressible and algebra.affordable_bond(self.dims, bond) > widest:
                return None
            if self._compressible:
                spend_on_planning(
                    sum(d * d * bond**3 * costs.REDUCTION + costs.REDUCTION_SITE for d in self.dims)
                )
            cores = algebra.product(cores, factor)
            if self._compressible and not (bond <= WIDEST_REDUCED and self._lopsided):
                cores = safely_reduced(cores)
        return cores

    @lazy
    def _lopsided(self) -> bool:
        return any(map(_holds_faint_term, dict.fromkeys(self.parts)))

    @lazy
    def built_noise(self) -> float:
        return sum(part.built_noise for part in self.parts)

    def twin_mpo(self, rng: np.random.Generator) -> Cores:
        twins = {part: part.twin_mpo(rng) for part in dict.fromkeys(self.parts)}
        fused = self._fuse([twins[part] for part in self.parts], 2 * _WIDEST_FUSION)
        return fused or super().twin_mpo(rng)

    @lazy
    def mpo_bond(self) -> float:
        if self._compressible:
            return math.inf if self._fused is None else self._fused.bond
        bond = functools.reduce(lambda total, p: as_float(total * p.mpo_bond), self.parts, 1.0)
        return algebra.affordable_bond(self.dims, bond)

    @lazy
    def mpo(self) -> Cores:
        assert self._fused is not None
        return self._fused

    @lazy
    def pauli_count(self) -> float:
        first, second = self._halves
        pairs = first.pauli_count * second.pauli_count
        if not pairs_fit(pairs, len(self.dims)):
            return math.inf
        return min(pairs, as_float(self.size**2))

    @lazy
    def pauli_work(self) -> float:
        first, second = self._halves
        return max(first.pauli_count * second.pauli_count, first.pauli_work, second.pauli_work)

    @lazy
    def paulis(self) -> PauliBits:
        return self._halves[0].paulis @ self._halves[1].paulis

    @lazy
    def tracked_paulis(self) -> TrackedPaulis:
        return self._halves[0].tracked_paulis @ self._halves[1].tracked_paulis

    @lazy
    def sparse(self) -> Sparse | None:
        factors: list[Sparse] = [part.sparse for part in self.parts]
        if len(factors) > _MOST_LAYERS or any(factor is None for factor in factors):
            return None
        work = sum(map(np.sum, path_counts(factors)))
        fits = work * costs.SPARSE_PRODUCT <= costs.BRIEF / 4 and 32 * work <= memory_limit() / 4
        plain = all(1 / _PLAIN < abs(f.data).max(initial=0) < _PLAIN for f in factors)
        return functools.reduce(matmul, factors) if fits and plain else None

    def twin_sparse(self, rng: np.random.Generator) -> Sparse:
        scales = gauge(rng, len(self.parts))
        factors = (part.twin_sparse(rng) * scale for part, scale in zip(self.parts, scales))
        return functools.reduce(matmul, factors) / scales.prod()

    def twin_dense(self, rng: np.random.Generator) -> Array:
        first, second = self._halves
        matrix, factor = second.twin_dense(rng), gauge(rng)
        left = matrix if first is second else first.twin_dense(rng)
        return np.asarray((left * factor) @ matrix / factor)

    @lazy
    def _multiplied_out(self) -> Engine | None:
        """The sum of its networks, unless its matrix costs less than planning them."""
        if (view := networks_of(self)) is None:
            return None
        tensors = sum(len(term.tensors.arrays) for term in view.terms)
        if tensors > _MOST_PLANNED or self.dense_cost() < tensors * costs.POLISHED_TENSOR:
            return None
        terms = [Network.of_term(term, self.labels) for term in view.terms]
        return terms[0] if len(terms) == 1 else Sum(Scaled.of(np.ones(len(terms))), terms)

    def dense(self) -> Array:
        if self.opaque and self.apply_cost(PRODUCT)[0] < math.inf:
            return super().dense()
        first, second = self._halves
        matrix = second.dense()
        return np.asarray((matrix if first is second else first.dense()) @ matrix)

    def dense_cost(self) -> float:
        return sum(
            p.dense_cost() + as_float(self.size) ** 3 * costs.MATRIX_PRODUCT for p in self.parts
        )

    def trace_routes(self) -> Iterator[Route[Scaled]]:
        """By sparse products, a power's own routes, layers of MPOs, strings, or the diagonal."""
        yield by_sparse_products(self.parts)
        if len(set(self.parts)) == 1:
            yield from self.parts[0].power_trace_routes(len(self.parts))
        if len(self.parts) <= _MOST_LAYERS:
            yield by_layers(self.parts)
        yield by_layers(self._halves)
        yield from self._pauli_routes()
        whole = self._multiplied_out  # any diagonal entry of networks is as dear as their trace
        yield from whole.trace_routes() if whole else Queried.trace_routes(self)
        if not self.opaque:
            yield by_matrices(self.parts)
        elif self.quadratic_cost(PRODUCT) == math.inf:
            yield Route(self.dense_cost(), self._written_diagonal)

    def _pauli_routes(self) -> Iterator[Route[Scaled]]:
        """From the two halves multiplied out, or from the three thirds, which are far shorter."""
        yield by_paulis(*self._halves)
        if (count := len(self.parts)) >= 3:
            cuts = itertools.pairwise(count * i // 3 for i in range(4))
            thirds = [tuple(self.parts[start:stop]) for start, stop in cuts]
            products = {third: _product_of(third) for third in thirds}
            yield by_triples([products[third] for third in thirds])

    def _written_diagonal(self) -> Scaled:
        return summed(Scaled.of(self.dense().diagonal()), EPS * self.size**0.5)

    def spare_trace_routes(self) -> Iterator[Route[Scaled]]:
        if not self.opaque:
            yield from self._pauli_routes()
            yield by_sparse_products(self.parts)
            yield by_matrices(self.parts)
            if len(self.parts) <= _MOST_LAYERS:
                yield by_layers(self.parts)

    def own_adjoint(self) -> Engine:
        return Product([subsystems.adjoint(part) for part in reversed(self.parts)])

    def _too_wide(self) -> Engine | None:
        """Its networks, where the matrix that would otherwise be used is out of reach."""
        wide = networks_of(self) and self.dense_cost() >= costs.TOLERABLE
        return self._multiplied_out if wide else None

    def own_partial_trace(self, keep: Sites) -> Engine | None:
        return (whole := self._too_wide()) and subsystems.partial_trace(whole, keep)

    def own_partial_transpose(self, sites: Sites) -> Engine | None:
        return (whole := self._too_wide()) and subsystems.partial_transpose(whole, sites)

    def content(self) -> Any:
        return "product", [part.digest for part in self.parts]


def _holds_faint_term(operator: Engine) -> bool:
    if not isinstance(operator, Composite) or operator.mpo_bond > WIDEST_REDUCED:
        return False
    parts = operator.parts
    if isinstance(operator, Sum) and has_faint_term(operator.weights, [p.mpo for p in parts]):
        return True
    return any(map(_holds_faint_term, set(parts)))


def _product_of(parts: Sequence[Engine]) -> Engine:
    return parts[0] if len(parts) == 1 else Product(parts)


def _factors(operator: Engine) -> list[Engine]:
    return operator.parts if isinstance(operator, Product) else [operator]


def multiply(operator: Engine, other: Any, reverse: bool = False) -> Engine:
    if getattr(other, "shape", ()) == (operator.size,) or isinstance(other, MPS):
        raise TypeError(
            "@ multiplies two operators, and this is a state. Use A.matvec(factors) for a "
            "Kronecker vector, or kt.as_operator(state) for its density operator."
        )
    own, others = _factors(operator), _factors(partner(operator, other))
    return Product(others + own if reverse else own + others)


def raised(operator: Engine, power: int) -> Engine:
    if power > _HIGHEST_POWER:
        raise ValueError(
            f"The power {power} is above the limit of {_HIGHEST_POWER}. "
            "Use kt.matrix_function for such a function of the operator."
        )
    if power == 0:
        return Factors(algebra.identity(operator.dims))
    return operator if power == 1 else Product(_factors(operator) * power)

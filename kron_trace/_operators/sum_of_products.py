"""Sums of Kronecker products, each the identity on all but a few sites."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from kron_trace._operators.mpo import MPO
from kron_trace._operators.operator import Form, Operator
from kron_trace._operators.structured import KERNEL_BATCH, DenseProduct, Structured
from kron_trace._paulis.bits import MATRICES, PauliBits
from kron_trace._support.checks import checked_array, checked_dims, checked_sites, checked_square
from kron_trace._support.costs import PASS, Route
from kron_trace._support.lazy import lazy
from kron_trace._support.types import Array, Dims, Sites
from kron_trace._terms.automaton import Automaton
from kron_trace._terms.terms import Terms
from kron_trace._vectors.batches import PRODUCT, Batch, DenseBatch
from kron_trace._vectors.scaled import Scaled

_MOST_MASK_BITS = 2**30
_MOST_EXPANDED = 10**5


def checked_coefficient(value: Any, term: Any) -> complex:
    number = checked_array(value, f"The coefficient of term {term!r}")
    if number.shape:
        raise ValueError(f"The coefficient of term {term!r} is an array. Pass one number.")
    return complex(number)


def _checked_term(term: Any, index: int, dims: Dims) -> tuple[complex, list[tuple[int, Array]]]:
    if not isinstance(term, Sequence) or len(term) != 2 or not isinstance(term[1], Mapping):
        raise TypeError(f"Term {index} is not a pair. Write it as (0.5, {{0: X, 3: Z}}).")
    factors = []
    for site in checked_sites(term[1], len(dims), f"term {index}"):
        matrix = checked_square(term[1][site], f"The factor of term {index} on site {site}")
        if len(matrix) != dims[site]:
            raise ValueError(
                f"Term {index} has a {len(matrix)} x {len(matrix)} factor on site {site}, whose "
                f"dimension is {dims[site]}. Correct the factor or dims."
            )
        factors.append((site, matrix))
    return checked_coefficient(term[0], index), factors


class SumOfProducts(Structured):
    """A sum of terms, each a coefficient times matrices on some sites and identities elsewhere.

    Args:
        terms: Pairs such as `(0.5, {0: X, 3: Z})`. An empty mapping is the identity.
        dims: The dimension of each site.
    """

    _terms: Terms

    def __init__(self, terms: Iterable[tuple[complex, Mapping[int, Any]]], dims: Sequence[int]):
        sizes = checked_dims(dims)
        self._hold(Terms.of(sizes, (_checked_term(t, i, sizes) for i, t in enumerate(terms))))

    def _hold(self, terms: Terms) -> None:
        Structured.__init__(self, terms.dims, terms.dtype)
        self._terms = terms

    def _like(self, terms: Terms) -> Operator:
        result = type(self).__new__(type(self))
        result._hold(terms)
        return result

    @lazy
    def _automaton(self) -> Automaton | None:
        return Automaton.if_affordable(self._terms)

    @lazy
    def _mpo_bond(self) -> float:
        return math.inf if self._automaton is None else self._automaton.bond

    @lazy
    def _mpo(self) -> MPO:
        assert self._automaton is not None
        return MPO(self._automaton.cores())

    @lazy
    def _components(self) -> Array:
        """Each slot's matrix in the Pauli basis: (slot, letter)."""
        matrices = np.array(self._terms.matrices).reshape(-1, 2, 2)
        return np.asarray(np.einsum("pba,sab->sp", MATRICES / 2, matrices))

    @lazy
    def _pauli_count(self) -> float:
        terms = self._terms
        if set(self.dims) != {2}:
            return math.inf
        letters = Scaled.of(np.count_nonzero(self._components, 1)[terms.slots].astype(float))
        count = float(letters.segment_products(terms.starts).sum())
        fits = (
            count <= max(len(terms), _MOST_EXPANDED) and count * len(self.dims) <= _MOST_MASK_BITS
        )
        return count if fits else math.inf

    @lazy
    def _paulis(self) -> PauliBits:
        terms, components = self._terms, self._components
        # Row r of the expansion is the r-th choice of one letter for each factor of its term.
        letters = np.count_nonzero(components, 1)[terms.slots]
        counts = Scaled.of(letters.astype(float)).segment_products(terms.starts).value().astype(int)
        term = np.repeat(np.arange(len(terms)), counts)
        choice = np.arange(len(term)) - np.repeat(np.cumsum(counts) - counts, counts)
        lengths = np.diff(terms.starts)[term]
        nonzero_first = np.argsort(components == 0, axis=1, kind="stable")
        weights = terms.weights[term]
        mantissa, exponent = weights.mantissa.astype(complex), weights.exponent
        found = [np.zeros((3, 0), int)]
        for position in range(lengths.max(initial=0)):
            rows = np.flatnonzero(lengths > position)
            entry = terms.starts[term[rows]] + position
            slot = terms.slots[entry]
            choice[rows], which = np.divmod(choice[rows], letters[entry])
            code = nonzero_first[slot, which]
            mantissa[rows] *= components[slot, code]
            found.append(np.array([rows, terms.sites[slot], code]))
        rows, sites, codes = np.hstack(found)
        return PauliBits.from_letters(
            len(self.dims), rows, sites, codes, Scaled.of(mantissa, exponent)
        )

    def _forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        terms = self._terms
        longest = np.diff(terms.starts).max(initial=0)
        if same and right == PRODUCT and longest * math.log2(2 * max(self.dims)) <= 900:
            entries = sum(matrix.size for matrix in terms.matrices) + 2 * sum(self.dims)
            yield Form(
                (len(terms.slots) + 3 * len(terms) + 4 * entries) * 2e-10,
                self._short_terms,
                KERNEL_BATCH,
            )
            if max(self.dims) <= 8:
                return
        if left == right == PRODUCT:
            yield Form(len(self.dims) * (len(terms) * 20 * PASS + 1e-6), self._site_by_site)
        yield from super()._forms(left, right, same)

    def _short_terms(self, batch: Batch, _: Batch) -> Scaled:
        from kron_trace._terms.kernel import quadratic, tabulate

        if "table" not in self._memo:
            self._memo["table"] = tabulate(self._terms)
        return quadratic(self._terms, self._memo["table"], batch.product())

    def _site_by_site(self, left: Batch, right: Batch) -> Scaled:
        values = self._terms.weights.reshape(-1, 1) * Scaled.of(1.0, left.exponent + right.exponent)
        sites = zip(self._terms.by_site(), left.product().sites, right.product().sites)
        for (matrices, choice), x, y in sites:
            values = values * np.sum(x.conj() * (matrices @ y), axis=1)[choice]
        return values.sum()

    def _dense_products(self) -> Iterator[DenseProduct]:
        passes = 3 * len(self._terms.slots) + 2 * len(self._terms) + 1
        yield DenseProduct(passes * self.size * PASS, self._term_by_term)
        yield from super()._dense_products()

    def _term_by_term(self, batch: DenseBatch) -> Batch:
        terms = self._terms.realified
        weights, exponent = terms.weights.aligned()
        total = np.zeros(batch.rows.shape, np.result_type(batch.rows, self.dtype))
        for weight, slots in zip(weights, terms):
            rows = batch.rows
            for slot in slots:
                site = terms.sites[slot]
                blocks = rows.reshape(-1, self.dims[site], math.prod(self.dims[site + 1 :]))
                rows = np.tensordot(terms.matrices[slot], blocks, (1, 1)).swapaxes(0, 1)
            total += weight * rows.reshape(total.shape)
        return batch.with_rows(total, exponent)

    def _trace_routes(self) -> Iterator[Route[Scaled]]:
        yield Route(0, lambda: self._terms.traced(()).weights.sum())

    def _adjoint(self) -> Operator:
        return self._like(self._terms.adjoint())

    def _partial_trace(self, keep: Sites) -> Operator:
        return self._like(self._terms.traced(keep))

    def _partial_transpose(self, sites: Sites) -> Operator:
        return self._like(self._terms.transposed(sites))

    def _content(self) -> Any:
        terms = self._terms
        weights = (terms.weights.mantissa, terms.weights.exponent)
        return weights, terms.starts, terms.slots, terms.sites, terms.matrices

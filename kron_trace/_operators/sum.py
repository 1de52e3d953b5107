"""Lazy weighted sums. A scaling is a sum of one term."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from kron_trace._chains import algebra
from kron_trace._chains.gauges import (
    HARMLESS,
    WIDEST_STEADIED,
    steadied,
    subtraction_noise,
)
from kron_trace._chains.queries import chain_product
from kron_trace._operators import subsystems
from kron_trace._operators.coerce import partner
from kron_trace._operators.dense_products import products_of_terms
from kron_trace._operators.engine import Engine, Form, RoughForm
from kron_trace._operators.generic import Queried, is_black_diagonal
from kron_trace._operators.inexact import InexactSum
from kron_trace._operators.promises import check_forms
from kron_trace._operators.structured import DenseProduct, Structured, looks_hermitian
from kron_trace._operators.sum_of_products import TermSum
from kron_trace._paulis.bits import PauliBits
from kron_trace._paulis.tracked import TrackedPaulis
from kron_trace._support import costs
from kron_trace._support.accuracy import Accuracy, Cause, report
from kron_trace._support.checks import checked_array
from kron_trace._support.lazy import lazy
from kron_trace._support.routes import Route
from kron_trace._support.types import Array, Sites
from kron_trace._terms import sums
from kron_trace._terms.terms import Terms
from kron_trace._terms.tiles import tile_cut
from kron_trace._vectors.batches import DENSE, PRODUCT, Batch, ProductBatch, combine, fixed_vectors
from kron_trace._vectors.cores import Cores
from kron_trace._vectors.inner import dense_cost, inner
from kron_trace._vectors.rounded import (
    EPS,
    add_exactly,
    bits_spanned,
    compensated,
    joined,
    nudged,
    summed,
)
from kron_trace._vectors.scaled import Scaled
from kron_trace._vectors.sparse import Sparse

_LONGEST_ROW = 1024  # the terms that an entry of a black box's response is taken to sum
_LARGEST_LOG_WEIGHT = 300  # of a weight that is applied as a plain number
_MOST_COMBINED = 10**5  # terms


class Composite(Structured):
    """An operator made of others on the same sites."""

    promised = False  # whether `hermitian` and `psd` rest on the user's word, and not on the parts

    def __init__(self, parts: Sequence[Engine], *dtypes: Any) -> None:
        super().__init__(parts[0].dims, np.result_type(*{part.dtype for part in parts}, *dtypes))
        self.parts = list(parts)
        self.opaque = any(part.opaque for part in parts)
        self.real_only = any(part.real_only for part in parts)
        self.labels = next((part.labels for part in parts if part.labels), ())

    def form(self, left: Batch, right: Batch) -> Scaled:
        forms = super().form(left, right)
        if left is right:
            self._check(left, forms)
        return forms

    def _check(self, vectors: Batch, forms: Scaled) -> None:
        if self.promised and self.opaque:
            check_forms(self, vectors, forms, lambda x: Structured.form(self, x, x))


class Sum(Composite):
    def __init__(self, weights: Scaled, parts: Sequence[Engine]) -> None:
        self.weights = weights if weights.mantissa.imag.any() else weights.real
        super().__init__(parts, self.weights.mantissa.dtype)

    @lazy
    def hermitian(self) -> bool:
        # Only the doubtful terms are tested, so that large Hermitian ones cannot hide them.
        weights = self.weights.mantissa
        doubtful = [i for i, part in enumerate(self.parts) if weights[i].imag or not part.hermitian]
        if not doubtful:
            return True
        rest = Sum(self.weights[doubtful], [self.parts[i] for i in doubtful])
        return not rest.opaque and looks_hermitian(rest)

    @lazy
    def psd(self) -> bool:
        weights = self.weights.mantissa
        return bool((weights == abs(weights)).all()) and all(part.psd for part in self.parts)

    def _total(self, values: Sequence[Scaled]) -> Scaled:
        return compensated([value * self.weights[i] for i, value in enumerate(values)])

    @lazy
    def _combined(self) -> TermSum | None:
        """The sum with like terms added up, if its parts are sums of terms that largely cancel."""
        return self._with_like_terms(self.weights)

    @lazy
    def _parts_terms(self) -> list[Terms]:
        return [part.terms for part in self.parts if part.terms is not None]

    @property
    def _has_terms(self) -> bool:
        terms = self._parts_terms
        return len(terms) == len(self.parts) and sum(map(len, terms)) <= _MOST_COMBINED

    def _with_like_terms(self, weights: Scaled) -> TermSum | None:
        if len(self.parts) == 1 or not self._has_terms:
            return None
        combined, loss = sums.combined(weights, self._parts_terms)
        return TermSum(combined) if loss > HARMLESS else None

    def _termwise(self, batch: Batch) -> Batch:
        inexact = InexactSum()
        responses = [
            inexact.term(part.apply, batch, weight=self.weights[i])
            for i, part in enumerate(self.parts)
        ]
        total = inexact.reported(combine(self.weights, responses))
        if self.opaque and len(responses) > 1 and total.bond == DENSE:
            self._report_cancellation(responses, total)
        return total

    def _report_cancellation(self, responses: Sequence[Batch], total: Batch) -> None:
        """A black box has no twin, but the lengths of its responses show what their sum lost."""
        weighted = (inner(r, r) * abs(self.weights[i]) ** 2 for i, r in enumerate(responses))
        gross = abs(functools.reduce(Scaled.__add__, weighted).sum())
        if gross.mantissa:
            loss = float((gross / (abs(inner(total, total).sum()) + gross * EPS**2)).sqrt())
            noise = subtraction_noise(loss, min(self.size, _LONGEST_ROW))
            report(Accuracy(noise, True, Cause.ROUNDING))

    def _dense_products(self) -> Iterator[DenseProduct]:
        seconds = sum(
            part.apply_cost(DENSE)[0] + self.size * costs.SUM_ENTRY for part in self.parts
        )
        yield DenseProduct(seconds, self._termwise)
        yield from super()._dense_products()
        if self._has_terms and tile_cut(self.dims) is not None:
            yield from products_of_terms(sums.combined(self.weights, self._parts_terms)[0])

    def apply_cost(self, bond: int) -> tuple[float, int]:
        if bond == DENSE:
            return super().apply_cost(bond)
        seconds, bonds = zip(*(part.apply_cost(bond) for part in self.parts))
        if DENSE in bonds:
            return sum(seconds) + sum(dense_cost(self.dims, b) for b in bonds), DENSE
        return sum(seconds), sum(bonds)

    def apply(self, batch: Batch) -> Batch:
        if batch.bond == DENSE:
            return super().apply(batch)
        # Chains side by side keep their subtraction for later, when it may be squared.
        chains = self.mpo_bond <= WIDEST_STEADIED and self.apply_cost(batch.bond)[1] != DENSE
        if chains and self.steady_mpo is not self.mpo:
            return chain_product(self.steady_mpo, batch.chain())
        return self._termwise(batch)

    def forms(self, left: int, right: int, same: bool) -> Iterator[Form]:
        """Term by term, or through one product where the vectors are dense."""
        if self._combined:
            yield self._combined.best_form(left, right, same)
            return
        forms = [part.best_form(left, right, same) for part in self.parts]

        def run(x: Batch, y: Batch, rough: bool = False) -> Scaled:
            inexact, weights = InexactSum(), self.weights
            asks = [form.rough.run if rough and form.rough else form.run for form in forms]
            values = [inexact.term(ask, x, y, weight=weights[i]) for i, ask in enumerate(asks)]
            return inexact.reported(self._total(values))

        def rounding(trials: ProductBatch, metrics: Sequence[Array]) -> Scaled | None:
            total = Scaled.of(0.0)
            for i, form in enumerate(forms):
                own = form.rough.rounding(trials, metrics) if form.rough else Scaled.of(0.0)
                if own is None:
                    return None
                total += own * abs(self.weights[i])
            return total

        seconds = sum(form.seconds for form in forms)
        mostly_rough = 2 * sum(form.seconds for form in forms if form.rough) > seconds
        rough = RoughForm(functools.partial(run, rough=True), rounding) if mostly_rough else None
        yield Form(seconds, run, max(form.least_batch for form in forms), rough)
        if right == DENSE and not self.opaque:
            yield from self._forms_by_apply(left, right)

    @lazy
    def mpo_bond(self) -> float:
        return algebra.affordable_bond(self.dims, sum(part.mpo_bond for part in self.parts))

    @lazy
    def mpo(self) -> Cores:
        return algebra.weighted_sum(self.weights, [p.mpo for p in self.parts])

    @lazy
    def steady_mpo(self) -> Cores:
        return self._combined.steady_mpo if self._combined else steadied(self.mpo)

    @lazy
    def built_noise(self) -> float:
        inherited = max(part.built_noise for part in self.parts)
        if self._combined:
            rounds = bits_spanned(self.weights.mantissa) > 1
            loss = sums.combined(self.weights, self._parts_terms)[1]
            return self._combined.built_noise + rounds * EPS * loss
        if len(self.parts) == 1 or self.opaque or self.quadratic_cost(PRODUCT) > costs.NEGLIGIBLE:
            return inherited
        x = fixed_vectors(self.dims, 2)
        terms = [part.form(x, x) * self.weights[i] for i, part in enumerate(self.parts)]
        gross = functools.reduce(Scaled.__add__, (abs(term * term) for term in terms)).sqrt()
        net = abs(compensated(terms)) + gross * EPS + (gross.mantissa == 0)
        loss = max(float((gross / net).value().min()), 1.0)
        return inherited * loss + subtraction_noise(loss, len(self.dims))

    def twin_mpo(self, rng: np.random.Generator) -> Cores:
        if self._combined:
            rounds = bits_spanned(self.weights.mantissa) > 1
            twin = self._with_like_terms(nudged(self.weights, rng)) if rounds else None
            return (twin or self._combined).twin_mpo(rng)
        cores = algebra.weighted_sum(self.weights, [part.twin_mpo(rng) for part in self.parts])
        return cores if self.steady_mpo is self.mpo else steadied(cores)

    @lazy
    def pauli_count(self) -> float:
        return sum(part.pauli_count for part in self.parts)

    @lazy
    def pauli_work(self) -> float:
        return sum(part.pauli_work for part in self.parts)

    @lazy
    def paulis(self) -> PauliBits:
        return PauliBits.weighted_sum(self.weights, [part.paulis for part in self.parts])

    @lazy
    def tracked_paulis(self) -> TrackedPaulis:
        return TrackedPaulis.weighted_sum(self.weights, [p.tracked_paulis for p in self.parts])

    @lazy
    def sparse(self) -> Sparse | None:
        plain = abs(self.weights.log_abs()[self.weights.mantissa != 0]) < _LARGEST_LOG_WEIGHT
        if not plain.all() or any(part.sparse is None for part in self.parts):
            return None
        return _weighted(self.weights, [part.sparse for part in self.parts])

    def twin_sparse(self, rng: np.random.Generator) -> Sparse:
        twins = [part.twin_sparse(rng) for part in self.parts]
        return _weighted(self._twin_weights([twin.data for twin in twins], rng), twins)

    def _twin_weights(self, entries: Sequence[Array], rng: np.random.Generator) -> Scaled:
        """The weights, nudged unless their sum with matrices of these entries is exact."""
        exact = all(add_exactly(1, own) for own in entries) and add_exactly(
            len(entries), self.weights.value(), np.concatenate(entries, None)
        )
        return self.weights if exact else nudged(self.weights, rng)

    def twin_dense(self, rng: np.random.Generator) -> Array:
        if self._combined and bits_spanned(self.weights.mantissa) <= 1:
            return self._combined.twin_dense(rng)
        twins = [part.twin_dense(rng) for part in self.parts]
        return np.asarray(_weighted(self._twin_weights(twins, rng), twins))

    def dense(self) -> Array:
        if self._combined:
            return self._combined.dense()
        return np.asarray(sum(w * p.dense() for w, p in zip(self.weights.value(), self.parts)))

    def dense_cost(self) -> float:
        return sum(part.dense_cost() for part in self.parts)

    def trace_routes(self) -> Iterator[Route[Scaled]]:
        routes = [part.trace_route() for part in self.parts]
        if len(routes) == 1 and not self.promised and is_black_diagonal(routes[0], self.parts[0]):
            yield from Queried.trace_routes(self)  # the same queries, in a form that can be resumed
            return

        def run() -> Scaled:
            inexact, weights = InexactSum(), self.weights
            traces = [inexact.term(r.run, weight=weights[i]) for i, r in enumerate(routes)]
            total = inexact.reported(summed(joined(traces).times(weights)))
            if self.promised:  # the mean of the diagonal is the form of some unit vector
                self._check(ProductBatch.basis(self.dims, np.zeros(1, int)), total / self.size)
            return total

        yield Route(sum(route.seconds for route in routes), run)

    def spare_trace_routes(self) -> Iterator[Route[Scaled]]:
        if self._combined and bits_spanned(self.weights.mantissa) <= 1:
            yield self._combined.trace_route()
        if not self.opaque:
            yield Route(self.pauli_count * costs.PAULI_PAIR, lambda: self.tracked_paulis.trace())

    def _map(self, change: Callable[[Engine], Engine]) -> Sum:
        return Sum(self.weights, [change(part) for part in self.parts])

    def own_adjoint(self) -> Engine:
        return Sum(self.weights.conj(), [subsystems.adjoint(part) for part in self.parts])

    def own_partial_trace(self, keep: Sites) -> Engine:
        return self._map(lambda part: subsystems.partial_trace(part, keep))

    def own_partial_transpose(self, sites: Sites) -> Engine:
        return self._map(lambda part: subsystems.partial_transpose(part, sites))

    def content(self) -> Any:
        return self.weights.mantissa, self.weights.exponent, [p.digest for p in self.parts]


def _weighted(weights: Scaled, matrices: Sequence[Any]) -> Any:
    """The weighted sum of dense or of sparse matrices."""
    return sum(weight * matrix for weight, matrix in zip(weights.value(), matrices))


def _as_sum(operator: Engine) -> Sum:
    return operator if isinstance(operator, Sum) else Sum(Scaled.of(np.ones(1)), [operator])


def add(operator: Engine, other: Any, sign: int) -> Engine:
    if isinstance(other, numbers.Number):
        raise TypeError("Cannot add a number to an operator. Add number * A**0, the identity.")
    first, second = _as_sum(operator), _as_sum(partner(operator, other))
    return Sum(Scaled.join([first.weights, second.weights * sign]), first.parts + second.parts)


def scale(operator: Engine, number: Any, divide: bool = False) -> Engine:
    """The operator times a number, or over it. A real number keeps what is known of it."""
    if not isinstance(number, numbers.Number) and getattr(number, "shape", None) != ():
        raise TypeError("* scales an operator by a number. Use @ to multiply two operators.")
    if divide and number == 0:
        raise ZeroDivisionError("Cannot divide an operator by zero.")
    factor = Scaled.of(number if isinstance(number, int) else checked_array(number, "The factor"))
    terms = _as_sum(operator)
    result = Sum(terms.weights / factor if divide else terms.weights * factor, terms.parts)
    if not factor.mantissa.imag:
        known = vars(operator)
        positive = factor.mantissa.real >= 0
        result.promise(
            hermitian=known.get("hermitian", False), psd=bool(positive and known.get("psd"))
        )
    return result

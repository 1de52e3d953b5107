"""Sums of Kronecker products, and sums of Pauli strings."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from kron_trace._operators.engine import engine_behind
from kron_trace._operators.public.operator import FACES, Operator
from kron_trace._operators.sum_of_products import PauliTerms, TermSum
from kron_trace._paulis.expansion import by_label
from kron_trace._paulis.labels import Collector
from kron_trace._support.adapters import adopt
from kron_trace._support.checks import (
    checked_array,
    checked_dims,
    checked_integer,
    checked_sites,
    checked_square,
)
from kron_trace._support.types import Array, Dims
from kron_trace._terms.terms import Terms


class SumOfProducts(Operator):
    """A sum of terms, each a coefficient times matrices on some sites and identities elsewhere.

    Args:
        terms: Pairs such as `(0.5, {0: X, 3: Z})`. An empty mapping is the identity.
        dims: The dimension of each site.
    """

    def __init__(self, terms: Iterable[tuple[complex, Mapping[int, Any]]], dims: Sequence[int]):
        sizes = checked_dims(dims)
        checked = (_checked_term(term, i, sizes) for i, term in enumerate(terms))
        self._hold(TermSum(Terms.of(sizes, checked)))


class PauliSum(SumOfProducts):
    """A weighted sum of Pauli strings on qubits. Repeated labels are added up.

    Args:
        terms: A mapping from labels to coefficients, `(label, coefficient)` pairs, or an operator
            from Qiskit or OpenFermion. A label is dense, as `"XZI"` with site 0 on the left, or
            indexed, as `"X0 Z1"`.
        num_qubits: Needed where the last qubits are idle: each doubles the trace.
    """

    _engine: PauliTerms

    def __init__(self, terms: Any, num_qubits: int | None = None) -> None:
        if num_qubits is not None:
            num_qubits = checked_integer(num_qubits, "num_qubits", 1)
        terms = adopt(terms)
        if isinstance(other := engine_behind(terms), PauliTerms):
            self._hold(other.padded(num_qubits or len(other.dims)))
        else:
            collector = terms if isinstance(terms, Collector) else _collected(terms)
            self._hold(PauliTerms(collector.terms(num_qubits)))

    @property
    def num_qubits(self) -> int:
        """The number of sites."""
        return len(self.dims)

    @property
    def terms(self) -> dict[str, complex]:
        """The coefficients by indexed label, such as `"X0 Z1"`. The identity is `""`."""
        return by_label(self._engine.terms)


FACES.update({TermSum: SumOfProducts, PauliTerms: PauliSum})


def _checked_coefficient(value: Any, term: Any) -> complex:
    number = checked_array(value, f"The coefficient of term {term!r}")
    if number.shape:
        raise ValueError(f"The coefficient of term {term!r} is an array. Pass one number.")
    return complex(number)


def _checked_term(term: Any, index: int, dims: Dims) -> tuple[complex, list[tuple[int, Array]]]:
    """A user's term as its coefficient and its (site, matrix) pairs."""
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
    return _checked_coefficient(term[0], index), factors


def _collected(terms: Any) -> Collector:
    """A user's labels and coefficients, added up."""
    advice = "Pass a mapping such as {'XZI': 0.5}, or pairs such as [('X0 Z1', 0.5)]."
    if isinstance(terms, str) or not np.iterable(terms):
        raise TypeError(f"terms is a {type(terms).__name__}. {advice}")
    collector = Collector()
    for pair in terms.items() if isinstance(terms, Mapping) else terms:
        if not isinstance(pair, tuple | list) or len(pair) != 2 or not isinstance(pair[0], str):
            raise TypeError(f"{pair!r:.60} is not a label with a coefficient. {advice}")
        label, value = pair
        plain = isinstance(value, float | complex)
        collector.add(label, value if plain else _checked_coefficient(value, label))
    return collector

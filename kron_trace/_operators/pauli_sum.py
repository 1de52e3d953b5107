"""Sums of Pauli strings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kron_trace._operators.operator import Operator
from kron_trace._operators.sum_of_products import SumOfProducts, checked_coefficient
from kron_trace._paulis.bits import LETTERS, MATRICES, PauliBits
from kron_trace._paulis.labels import Collector
from kron_trace._support.adapters import adopt
from kron_trace._support.checks import checked_integer
from kron_trace._support.lazy import lazy
from kron_trace._support.types import Dims
from kron_trace._terms.terms import Terms
from kron_trace._vectors.scaled import Scaled

_IMAGINARY_NOISE = 1e-12


class PauliSum(SumOfProducts):
    """A weighted sum of Pauli strings on qubits. Repeated labels are added up.

    Args:
        terms: A mapping from labels to coefficients, `(label, coefficient)` pairs, or an operator
            from Qiskit or OpenFermion. A label is dense, as `"XZI"` with site 0 on the left, or
            indexed, as `"X0 Z1"`.
        num_qubits: Needed where the last qubits are idle: each doubles the trace.
    """

    def __init__(self, terms: Any, num_qubits: int | None = None) -> None:
        if num_qubits is not None:
            num_qubits = checked_integer(num_qubits, "num_qubits", 1)
        terms = adopt(terms)
        if isinstance(terms, PauliBits):
            self._hold(_spelled_out(terms))
        elif isinstance(terms, Collector):
            self._hold(terms.terms(num_qubits))
        elif isinstance(terms, PauliSum):
            self._hold(terms._padded(num_qubits or terms.num_qubits))
        else:
            self._hold(_collected(terms).terms(num_qubits))

    @property
    def num_qubits(self) -> int:
        """The number of sites."""
        return len(self.dims)

    @property
    def terms(self) -> dict[str, complex]:
        """The coefficients by indexed label, such as `"X0 Z1"`. The identity is `""`."""
        terms, codes = self._terms, np.abs(self._components).argmax(1)
        names = [f"{LETTERS[code]}{site}" for code, site in zip(codes, terms.sites)]
        signs = Scaled.of(self._components.sum(1)[terms.slots]).segment_products(terms.starts)
        result: dict[str, complex] = {}
        for slots, value in zip(terms, (terms.weights * signs).value().tolist()):
            label = " ".join(names[slot] for slot in slots)
            result[label] = result.get(label, 0) + value
        return result

    @lazy
    def hermitian(self) -> bool:
        weights = self._terms.weights.aligned()[0]
        return bool((abs(weights.imag) <= _IMAGINARY_NOISE).all())

    def __repr__(self) -> str:
        return f"PauliSum({len(self._terms)} terms on {self.num_qubits} qubits)"

    def _padded(self, qubits: int) -> Terms:
        if qubits < self.num_qubits:
            raise ValueError(
                f"{qubits} qubits were asked for, but the sum acts on {self.num_qubits}. "
                "Ask for at least that many."
            )
        return replace(self._terms, dims=(2,) * qubits)

    def _with_dims(self, dims: Dims) -> Operator:
        return PauliSum(self, len(dims)) if set(dims) == {2} else super()._with_dims(dims)


def _collected(terms: Any) -> Collector:
    advice = "Pass a mapping such as {'XZI': 0.5}, or pairs such as [('X0 Z1', 0.5)]."
    if isinstance(terms, str) or not np.iterable(terms):
        raise TypeError(f"terms is a {type(terms).__name__}. {advice}")
    collector = Collector()
    for pair in terms.items() if isinstance(terms, Mapping) else terms:
        if not isinstance(pair, tuple | list) or len(pair) != 2 or not isinstance(pair[0], str):
            raise TypeError(f"{pair!r:.60} is not a label with a coefficient. {advice}")
        label, value = pair
        plain = isinstance(value, float | complex)
        collector.add(label, value if plain else checked_coefficient(value, label))
    return collector


def _spelled_out(bits: PauliBits) -> Terms:
    codes = np.stack([bits.codes(site) for site in range(bits.qubits)], axis=1)
    string, site = np.nonzero(codes)
    return Terms(
        (2,) * bits.qubits,
        Scaled.of(bits.coefficients, bits.exponent),
        np.searchsorted(string, np.arange(len(bits) + 1)),
        3 * site + codes[string, site] - 1,
        np.repeat(np.arange(bits.qubits), 3),
        list(MATRICES[1:]) * bits.qubits,
    )

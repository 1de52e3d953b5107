"""Holds a black box to what was declared about it, as far as its answers show.

Answers near zero are mostly noise. So before a promise is called broken, a few generic queries
show how large the operator's answers are.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kron_trace._operators.engine import Engine
from kron_trace._support.accuracy import Accuracy, Cause, report
from kron_trace._vectors.batches import DENSE, Batch, fixed_vectors
from kron_trace._vectors.inner import gram, inner
from kron_trace._vectors.scaled import Scaled

ROUGHLY = 0.03  # a truncated simulation keeps its promises no better
_SINGLE_NOISE = 1e-5  # of products in single precision
_DOUBLE_NOISE = 1e-11
_GENERIC = 4  # queries
_FEWEST_PAIRED = 4
_PAIRING_ENTRIES = 2**22  # the work that a batch's inner products may take


class _Promise(NamedTuple):
    declared: str
    shown: str
    remedy: str
    refused_from: float  # the share of an answer that may be against it
    reported_from: float = math.inf  # the share from which the trace's interval is widened


_NOT_HERMITIAN = "Leave out hermitian=True and psd=True, or check the function's conjugates."
_REAL = _Promise(
    "real", "it maps real vectors to complex ones", "Declare dtype=complex.",
    _SINGLE_NOISE, _DOUBLE_NOISE,
)  # fmt: skip
_REAL_FORMS = _Promise("Hermitian", "x^H A x is not real", _NOT_HERMITIAN, ROUGHLY, _SINGLE_NOISE)
_SYMMETRIC = _Promise(
    "Hermitian", "x^H A y is not the conjugate of y^H A x", _NOT_HERMITIAN, ROUGHLY
)
_POSITIVE = _Promise(
    "positive semidefinite", "x^H A x can be negative", "Leave out psd=True.", ROUGHLY
)

# For each promise, the part of the answers that is against it and their size, for unit vectors.
_Findings = dict[_Promise, tuple[Scaled, Scaled]]


def check_products(
    operator: Engine, vectors: Batch, responses: Batch, ask: Callable[[Batch], Batch]
) -> None:
    """Refuse responses that break a promise. `ask` gives further ones, unchecked."""

    def generic() -> tuple[_Findings, Scaled]:
        x = fixed_vectors(operator.dims, _GENERIC, operator.real_only or operator.dtype.kind == "f")
        y = ask(x)
        return _of_products(operator, x, y), _largest((inner(y, y) / inner(x, x)).sqrt())

    _judge(operator, _of_products(operator, vectors, responses), generic)


def check_forms(
    operator: Engine, vectors: Batch, forms: Scaled, ask: Callable[[Batch], Scaled]
) -> None:
    """The same for a black box that gives only `x^H A x`."""

    def generic() -> tuple[_Findings, Scaled]:
        x = fixed_vectors(operator.dims, _GENERIC, operator.real_only)
        unit_forms = ask(x) / _squared_lengths(x)
        return _of_forms(operator, unit_forms), _largest(unit_forms)

    if operator.hermitian:
        _judge(operator, _of_forms(operator, forms / _squared_lengths(vectors)), generic)


def is_complex(batch: Batch) -> bool:
    arrays = [batch.dense().rows] if batch.bond == DENSE else batch.chain().cores
    return any(map(np.iscomplexobj, arrays))


def _judge(
    operator: Engine, findings: _Findings, generic: Callable[[], tuple[_Findings, Scaled]]
) -> None:
    for promise, (against, size) in findings.items():
        share = float(against / size) if size.mantissa else 0.0
        if share <= promise.refused_from:
            if share > promise.reported_from:
                report(Accuracy(share, True, Cause.BROKEN_PROMISE))
            continue
        if "generic" not in operator.memo:
            operator.memo["generic"] = generic()
        typical, gain = operator.memo["generic"]
        usual = typical[promise][1] if promise in typical else gain
        noise = max((usual * promise.refused_from).log_abs(), (gain * _SINGLE_NOISE).log_abs())
        if against.log_abs() > noise:
            raise ValueError(
                f"{operator!r} was declared {promise.declared}, but its answers show that "
                f"{promise.shown}, by a share {share:.2g}. {promise.remedy}"
            )


def _largest(numbers: Scaled) -> Scaled:
    values, exponent = numbers.aligned()
    return Scaled.of(abs(values).max(), exponent)


def _squared_lengths(vectors: Batch) -> Scaled:
    """With 1 for a zero vector, so that they can be divided by."""
    squares = inner(vectors, vectors).real
    return squares + Scaled.of(np.where(squares.mantissa, 0.0, 1.0))


def _of_forms(operator: Engine, unit_forms: Scaled) -> _Findings:
    values, exponent = unit_forms.aligned()
    against = {_REAL_FORMS: abs(values.imag).max()} if operator.hermitian else {}
    if operator.psd:
        against[_POSITIVE] = max(-values.real.min(), 0.0)
    size = _largest(unit_forms)
    return {promise: (Scaled.of(part, exponent), size) for promise, part in against.items()}


def _of_products(operator: Engine, x: Batch, y: Batch) -> _Findings:
    unreal = operator.dtype.kind == "f" and is_complex(y) and not is_complex(x)
    if not (unreal or operator.hermitian):
        return {}
    squares = _squared_lengths(x)
    forms = inner(x, y) / squares
    findings = _of_forms(operator, forms)
    if unreal:  # an MPS may have complex cores and still be real, so only its forms tell
        entries = forms
        if y.bond == DENSE:
            rows = y.dense().rows
            peaks = abs(rows.real).max(1) + 1j * abs(rows.imag).max(1)
            entries = Scaled.of(peaks, y.exponent) / squares.sqrt()
        findings[_REAL] = _largest((entries * 1j).real), _largest(entries)
    if operator.hermitian and len(x) > 1:
        affordable = math.isqrt(_PAIRING_ENTRIES // operator.size) if y.bond == DENSE else 0
        first = slice(max(_FEWEST_PAIRED, affordable))
        lengths = squares[first].sqrt()
        pairs = gram(x.take(first), y.take(first)) / (lengths.reshape(-1, 1) * lengths)
        matrix, exponent = pairs.aligned()
        beside = matrix - np.diag(matrix.diagonal())
        parts = abs(beside - beside.conj().T).max() / 2, abs(beside).max()
        findings[_SYMMETRIC] = Scaled.of(parts[0], exponent), Scaled.of(parts[1], exponent)
    return findings

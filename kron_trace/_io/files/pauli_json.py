"""Pauli sums as JSON, and as Qiskit prints them."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from kron_trace._io.files.text import DEEPEST, LineError, line_of
from kron_trace._io.files.tokens import FERMIONIC_ADVICE, is_fermionic, lone_number
from kron_trace._paulis.labels import Collector

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_COMMENT = re.compile(r"^[ \t]*+(?:#|//).*", re.MULTILINE)
_HOLDERS = ("hamiltonian", "paulis", "terms", "operator")
_LABEL_KEYS = ("label", "pauli", "string", "term")
_VALUE_KEYS = ("coeff", "coefficient", "value", "weight")
_SIZE_KEYS = ("num_qubits", "n_qubits", "nqubits")
_PRINTED = re.compile(r"SparsePauliOp\(\s*+\[([^\]]*+)\],\s*+coeffs=\[([^\]]*+)\]\s*+\)")


class JsonObject(list[tuple[str, Any]]):
    """Its members in order. A dict would drop all but one of a repeated label."""

    def one(self, names: tuple[str, ...]) -> Any:
        found = [value for key, value in self if key.strip().lower() in names]
        if len(found) > 1:
            raise ValueError(
                f"an object has more than one of the keys {', '.join(names)}. Keep one."
            )
        return found[0] if found else None


def parsed(text: str, pairs: bool = True) -> Any:
    """The JSON value. Lines that are comments are passed over."""
    text = _COMMENT.sub("", text)
    codes = np.frombuffer(_STRING.sub("", text).encode(), np.uint8) | 32  # folds [ ] onto { }
    brackets = codes[(codes == ord("{")) | (codes == ord("}"))]
    if np.cumsum(124 - brackets.astype(np.int64)).max(initial=0) > DEEPEST:
        raise ValueError(
            f"its brackets are nested more than {DEEPEST} deep. Write a flat list of terms."
        )
    return json.loads(text, object_pairs_hook=JsonObject if pairs else None)


def looks_like_json(text: str) -> bool:
    return bool(re.match(r'\s*+(?:\{|\[\s*+["\[{])', _COMMENT.sub("", text[:65536])))


def _coefficient(value: Any) -> complex:
    """A number, a string that holds one, or a pair of real and imaginary parts."""
    if isinstance(value, JsonObject):
        real, imag = value.one(("real", "re")), value.one(("imag", "im"))
        if len(value) == (real is not None) + (imag is not None) > 0:
            value = [0 if part is None else part for part in (real, imag)]
    if (
        type(value) is list
        and len(value) == 2
        and not any(isinstance(part, list) for part in value)
    ):
        return _coefficient(value[0]) + 1j * _coefficient(value[1])
    if type(value) is float or (type(value) is int and abs(value) < 1e300):
        return float(value)
    if isinstance(value, str) and (number := lone_number(value)) is not None:
        return number
    raise ValueError(f"{value!r:.40} is not a coefficient. Write a number, or [real, imaginary].")


def _pairs(data: Any) -> Iterator[tuple[Any, Any]]:
    """Each term's label and coefficient, from an object or a list."""
    if isinstance(data, JsonObject):
        yield from data
        return
    if not isinstance(data, list):
        raise ValueError(
            f'the terms are {data!r:.40}. Write them as {{"XZ": 0.5}} or [["XZ", 0.5]].'
        )
    for i, entry in enumerate(data, 1):
        if isinstance(entry, JsonObject) and entry.one(_LABEL_KEYS) is not None:
            if any(
                key.lower() in ("imag", "im", "phase", "sign", "qubits", "wires")
                for key, _ in entry
            ):
                raise ValueError(
                    f"term {i} has a key that would change its meaning. Keep only label and coeff."
                )
            yield entry.one(_LABEL_KEYS), entry.one(_VALUE_KEYS)
        elif type(entry) is list and len(entry) == 2:
            yield (entry[0], entry[1]) if isinstance(entry[0], str) else (entry[1], entry[0])
        else:
            raise ValueError(
                f'term {i} is not a label with a coefficient. Write it as ["XZ", 0.5].'
            )


def read_json(data: Any, text: str, collector: Collector) -> int | None:
    """Returns the number of qubits, if the file states it."""
    size = None
    if isinstance(data, JsonObject) and (held := data.one(_HOLDERS)) is not None:
        if stray := [key for key, _ in data if re.fullmatch("[IXYZ]{2,}", key)]:
            raise ValueError(
                f"the term {stray[0][:40]!r} stands beside the list of terms. Move it inside."
            )
        size, data = data.one(_SIZE_KEYS), held
    for label, value in _pairs(data):
        try:
            if not isinstance(label, str):
                raise ValueError(f'{label!r:.40} is not a Pauli label. Write one such as "XZI".')
            collector.add(label, _coefficient(value))
        except ValueError as error:
            cause = FERMIONIC_ADVICE if is_fermionic(str(label)) else f"at {label!r:.40}: {error}"
            raise LineError(line_of(text, text.find(f'"{label}"')), cause) from None
    if not len(collector):
        raise ValueError('it holds no terms. Write them as {"XZ": 0.5}.')
    return size


def read_printed(text: str, collector: Collector) -> None:
    """`SparsePauliOp(['XZ', ...], coeffs=[...])`."""
    text = _COMMENT.sub("", text)
    if "..." in text:
        raise LineError(
            line_of(text, text.index("...")),
            "'...' shows that Qiskit left terms out when printing. Save op.to_list() instead.",
        )
    if not (match := _PRINTED.fullmatch(text.strip())):
        raise ValueError("it is not one whole printed SparsePauliOp. Save op.to_list() instead.")
    labels, values = match[1].split(","), match[2].split(",")
    if len(labels) != len(values):
        raise ValueError(
            f"it has {len(labels)} labels but {len(values)} coefficients. Copy it again."
        )
    for label, value in zip(labels, values):
        try:
            collector.add(label.strip().strip("'\"") or "?", _coefficient(value.strip()))
        except ValueError as error:
            culprit = value if "coefficient" in str(error) else label
            raise LineError(line_of(text, text.find(culprit.strip())), str(error)) from None

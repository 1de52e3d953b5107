"""Pauli labels such as "XZI" and "X0 Z1", collected into a sum."""

from __future__ import annotations

import cmath
import itertools
import re
from collections.abc import Iterable

import numpy as np

from kron_trace._paulis.bits import LETTERS, MATRICES
from kron_trace._terms.terms import Terms
from kron_trace._vectors.scaled import Scaled

MOST_QUBITS = 100_000
_CODES = {letter: code for code, letter in enumerate(LETTERS)}
_INDEXED = re.compile(r"([IXYZ])_?([0-9]+)\s*")


class Collector:
    """Adds up terms, and works out the number of qubits."""

    def __init__(self, reverse_dense: bool = False) -> None:
        self._reverse = reverse_dense
        self._sums: dict[tuple[int, ...], complex] = {}  # a letter is 4 × its site + its code
        self._width = 0  # of dense labels
        self._reach = 0  # of indexed ones

    def __len__(self) -> int:
        return len(self._sums)

    def add(self, label: str, coefficient: complex) -> None:
        """A dense or indexed label. "" and "I" are the identity on any number of qubits."""
        text = label.strip().upper()
        if not text.strip("IXYZ"):
            self.add_dense(text, coefficient)
        elif not _INDEXED.sub("", text):
            self.add_indexed(((p, int(i[:12])) for p, i in _INDEXED.findall(text)), coefficient)
        else:
            raise ValueError(
                f"{label[:40]!r} is not a Pauli label. Use one of I, X, Y and Z for each qubit, as "
                "in 'XZI', or letters with their qubits, as in 'X0 Z1'."
            )

    def add_dense(self, letters: str, coefficient: complex) -> None:
        """A label with one letter for each qubit."""
        if letters in ("", "I"):
            self._reach = max(self._reach, len(letters))
        elif self._width not in (0, len(letters)):
            raise ValueError(
                f"The label {letters[:40]!r} has {len(letters)} letters, but earlier labels have "
                f"{self._width}. Give every label one letter for each qubit."
            )
        else:
            self._width = _within_limit(len(letters))
        ordered = reversed(letters) if self._reverse else letters
        self._add(
            tuple([4 * i + _CODES[p] for i, p in enumerate(ordered) if p != "I"]), coefficient
        )

    def add_indexed(self, letters: Iterable[tuple[str, int]], coefficient: complex) -> None:
        key = sorted([4 * site + _CODES[letter] for letter, site in letters])
        for first, second in itertools.pairwise(key):
            if first >> 2 == second >> 2:
                raise ValueError(
                    f"Qubit {first >> 2} is repeated in one term. Multiply its letters out."
                )
        if key and key[-1] >> 2 >= self._reach:
            self._reach = _within_limit((key[-1] >> 2) + 1)
        self._add(tuple([letter for letter in key if letter & 3]), coefficient)

    def _add(self, key: tuple[int, ...], coefficient: complex) -> None:
        self._sums[key] = total = self._sums.get(key, 0) + coefficient
        if not cmath.isfinite(total):
            raise ValueError("A coefficient is NaN or infinite. Every coefficient must be finite.")

    def terms(self, qubits: int | None) -> Terms:
        """The sum so far, on this many qubits or on as many as its labels need."""
        needed = max(self._width, self._reach)
        if qubits is None and not needed:
            raise ValueError("No term names a qubit, so the size is unknown. Give num_qubits.")
        if qubits is None and self._reach > self._width > 0:
            raise ValueError(
                f"Dense labels have {self._width} letters, but another label names qubit "
                f"{self._reach - 1}. Give num_qubits if that is meant."
            )
        if qubits is not None and _within_limit(qubits) < needed:
            raise ValueError(
                f"num_qubits is {qubits}, but the labels need {needed} qubits. "
                f"Give at least {needed}, or leave it out."
            )
        letters = np.fromiter(itertools.chain.from_iterable(self._sums), np.int64)
        used = np.bincount(letters) > 0
        distinct = np.flatnonzero(used)
        return Terms(
            (2,) * (qubits or needed),
            Scaled.of(np.array(list(self._sums.values()), complex)),
            np.cumsum([0, *map(len, self._sums)]),
            (np.cumsum(used) - 1)[letters],
            distinct >> 2,
            list(MATRICES[distinct & 3]),
        )


def _within_limit(qubits: int) -> int:
    if qubits > MOST_QUBITS:
        raise ValueError(
            f"{qubits} qubits are above the limit of {MOST_QUBITS}. Number the qubits from 0."
        )
    return qubits

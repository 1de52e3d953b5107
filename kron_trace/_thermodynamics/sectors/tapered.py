"""The sectors of Pauli symmetries, in which the product needs no stored matrix."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kron_trace._krylov.lanczos import Recurrence
from kron_trace._support import costs
from kron_trace._symmetries.strings import Strings
from kron_trace._symmetries.tapering import tapers
from kron_trace._thermodynamics.sectors.spaces import Sector, Space, lanes_for

if TYPE_CHECKING:
    from kron_trace._paulis.kernel import Program

_FEWEST_QUBITS = 9  # that a sector keeps, which fill the kernel's tile
_MOST_TAPERS = 5
_MOST_QUBITS = 32


class TaperedSpace(Space):
    """One sign for each symmetry."""

    def __init__(self, operators: Sequence[Strings], qubits: int, copies: int) -> None:
        self._operators, self._qubits, self._copies = operators, qubits, copies
        self._programs: dict[int, Program] = {}
        self.dtype = np.dtype(float if operators[0].is_real else complex)
        self.length = 1 << qubits
        self.lanes = lanes_for(self.length)
        self.setup = len(operators[0]) * costs.PAULI_COMPILED

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_programs": {}}

    def product_seconds(self, lanes: int) -> float:
        entries = lanes * self.length * self.dtype.itemsize / 8
        return entries * (costs.PASS + len(self._operators[0]) * costs.PAULI_ENTRY)

    def sectors(self) -> list[Sector]:
        return [Sector(self, 0, self.length, np.array([self._copies], float), np.zeros((1, 0)))]

    def recurrence(self, which: int, characters: Sequence[int]) -> Recurrence:
        from kron_trace._paulis import kernel

        if which not in self._programs:
            strings, is_complex = self._operators[which], self.dtype.kind == "c"
            parts = (strings.x, strings.z, strings.values)
            self._programs[which] = kernel.compile_strings(self._qubits, *parts, is_complex)
        return self._programs[which].recur


def tapered_spaces(operators: Sequence[Strings], qubits: int) -> list[Space]:
    """For the Hamiltonian and then the observables; none if there is no such symmetry."""
    found = tapers(operators[0], qubits, min(_MOST_TAPERS, qubits - _FEWEST_QUBITS))
    if not found or qubits - len(found) > _MOST_QUBITS:
        return []
    # An observable need not have the same mean in two sectors that are alike.
    choices = [(1,) if taper.twinned and len(operators) == 1 else (1, -1) for taper in found]
    copies = 2 ** choices.count((1,))
    spaces: list[Space] = []
    for signs in itertools.product(*choices):
        blocks = list(operators)
        for taper, sign in zip(found, signs):
            blocks = [taper.applied(block, sign) for block in blocks]
        blocks = [Strings.sum([block], [1]) for block in blocks]
        spaces.append(TaperedSpace(blocks, qubits - len(found), copies))
    return spaces

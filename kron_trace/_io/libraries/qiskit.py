"""Qiskit's Pauli operators. Our site i is its qubit i, the i-th letter from the right."""

from typing import Any

import numpy as np

from kron_trace._operators.public.sums import PauliSum
from kron_trace._paulis.bits import LETTERS
from kron_trace._paulis.labels import Collector


def from_qiskit(obj: Any) -> PauliSum:
    if not hasattr(obj, "paulis"):
        raise TypeError(
            f"Qiskit's {type(obj).__name__} is not a sum of Pauli strings. Pass a SparsePauliOp, "
            "or the dense array with dims."
        )
    try:
        values = np.array([complex(value) for value in obj.coeffs])
    except (TypeError, RuntimeError):
        raise ValueError(
            "The SparsePauliOp has free parameters. Call assign_parameters first."
        ) from None
    paulis, collector = obj.paulis, Collector()
    values = values * np.array([1, -1j, -1, 1j])[paulis.phase]
    for codes, value in zip(paulis.x + 2 * paulis.z, values.tolist()):
        collector.add_indexed(
            [(LETTERS[codes[i]], i) for i in np.flatnonzero(codes).tolist()], value
        )
    return PauliSum(collector, obj.num_qubits)

"""A Hamiltonian from text in any dialect, recognised by its content."""

import json
import re

from kron_trace._io.files.pauli_json import looks_like_json, parsed, read_json, read_printed
from kron_trace._io.files.pauli_text import read_text
from kron_trace._io.files.text import LineError
from kron_trace._operators.public.sums import PauliSum
from kron_trace._paulis.labels import Collector


def hamiltonian(text: str, num_qubits: int | None, reverse: bool) -> PauliSum:
    """The Pauli sum in a text: printed by Qiskit, JSON, or any plain dialect."""
    collector = Collector(reverse)
    if re.search(r"^[ \t]*+SparsePauliOp\(", text[:65536], re.MULTILINE):
        read_printed(text, collector)
    elif looks_like_json(text):
        try:
            data = parsed(text)
        except json.JSONDecodeError as error:
            # Python prints dicts and lists as near-JSON, which the text grammar reads.
            try:
                read_text(text, collector)
            except ValueError:
                if "'" in text[:65536]:
                    raise
                raise LineError(
                    error.lineno, f"the JSON is malformed ({error.msg}). Correct it."
                ) from None
        else:
            stated = read_json(data, text, collector)
            num_qubits = stated if num_qubits is None else num_qubits
    else:
        read_text(text, collector)
    return PauliSum(collector, num_qubits)

"""Open a file of any supported kind, recognised by its content."""

import gzip
import io
import os
import sys
import zlib
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from kron_trace._io.files import hdf5
from kron_trace._io.files.hamiltonians import hamiltonian
from kron_trace._io.files.matrix_market import is_matrix_market, read_matrix_market
from kron_trace._io.files.numpy import read_npy, read_npz
from kron_trace._io.files.results import is_result, read_result
from kron_trace._io.files.text import LARGEST_TEXT, decoded
from kron_trace._operators.public.conversion import as_operator
from kron_trace._operators.public.sums import PauliSum
from kron_trace._results.estimate import Estimate
from kron_trace._support.checks import checked_integer, checked_name
from kron_trace._support.memory import TooLargeError
from kron_trace._thermodynamics.result import Thermal
from kron_trace._vectors.mps import MPS


def load(
    path: str | os.PathLike[str],
    *,
    key: str | None = None,
    dims: Sequence[int] | None = None,
    num_qubits: int | None = None,
    qubit_order: str = "standard",
) -> Any:
    """Read an operator, a state or a saved result. The content decides the format, not the name.

    Args:
        path: A file, or `"-"` for standard input.
        key: Which object of an HDF5 or `.npz` file to read.
        dims: The site dimensions of a plain matrix or state vector.
        num_qubits: The size of a Pauli sum whose last qubits are idle.
        qubit_order: A dense label's leftmost letter is site 0, unless this is `"qiskit"`.

    Returns:
        An `Operator`, an `MPS`, an `Estimate` or a `Thermal`.

    Raises:
        ValueError: With the file, the line and the cause, for anything ambiguous or malformed.
    """
    reverse = checked_name(qubit_order, ("standard", "qiskit"), "qubit_order") == "qiskit"
    if num_qubits is not None:
        num_qubits = checked_integer(num_qubits, "num_qubits", 1)
    name = os.fspath(path)
    try:
        if name == "-":
            return _fitted(
                _read(_buffered(sys.stdin.buffer), key, num_qubits, reverse), dims, num_qubits
            )
        with open(name, "rb") as file:
            content = _read(file if file.seekable() else _buffered(file), key, num_qubits, reverse)
        return _fitted(content, dims, num_qubits)
    except (ValueError, TypeError) as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"{'standard input' if name == '-' else name}: {error}") from None


def _too_long() -> TooLargeError:
    return TooLargeError(
        f"it is above the limit of {LARGEST_TEXT // 2**20} MiB for text and streams. "
        "Split a sum into several files, and add the operators."
    )


def _buffered(stream: Any) -> BinaryIO:
    buffer = io.BytesIO()
    while chunk := stream.read(2**20):
        if buffer.write(chunk) and buffer.tell() > LARGEST_TEXT:
            raise _too_long()
    return buffer


def _read(
    file: BinaryIO, key: str | None, num_qubits: int | None, reverse: bool, packed: bool = False
) -> Any:
    """Hand the file to the reader that its first bytes call for."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    start = file.read(520)
    file.seek(0)
    if start.startswith(b"\x1f\x8b") and not packed:
        try:
            unpacked = _buffered(gzip.GzipFile(fileobj=file))
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"the gzip file is damaged ({error}). Copy it again.") from None
        return _read(unpacked, key, num_qubits, reverse, packed=True)
    if hdf5.SIGNATURE in (start[:8], start[512:]):
        return hdf5.read_hdf5(file, key, num_qubits, reverse)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(file, key)
    if key is not None:
        raise ValueError(
            "key chooses within HDF5 and .npz files, and this is neither. Leave it out."
        )
    if start.startswith(b"\x93NUMPY"):
        return read_npy(file)
    if size > LARGEST_TEXT:
        raise _too_long()
    text = decoded(file.read())
    if is_matrix_market(text):
        return read_matrix_market(text)
    return read_result(text) if is_result(text) else hamiltonian(text, num_qubits, reverse)


def _fitted(content: Any, dims: Sequence[int] | None, num_qubits: int | None) -> Any:
    if num_qubits is not None and not isinstance(content, PauliSum):
        raise ValueError(
            "num_qubits applies to Pauli sums, and this is not one. Use dims for a matrix."
        )
    if isinstance(content, np.ndarray) and content.ndim == 1:
        return MPS.from_dense(content, dims or content.shape)
    if isinstance(content, Estimate | Thermal):
        return content
    operator = as_operator(content, dims)
    return content if isinstance(content, MPS) else operator

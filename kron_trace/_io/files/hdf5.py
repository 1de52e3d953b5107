"""HDF5 files: HamLib's Hamiltonians, and ITensor's chains."""

from typing import Any, BinaryIO

import numpy as np

from kron_trace._io.files.hamiltonians import hamiltonian
from kron_trace._io.files.itensor import attribute, read_chain
from kron_trace._io.files.text import decoded

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_KEYS_LISTED = 40


def _entries(h5py: Any, root: Any) -> dict[str, Any]:
    """Everything that can be loaded, by key. Links to other files are not followed."""
    found: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if any(name[:i] in found for i, char in enumerate(name) if char == "/"):
            return
        if isinstance(item, h5py.Group):
            if attribute(item, "type") in ("MPS", "MPO"):
                found[name] = item
        elif getattr(item, "shape", None) == () and h5py.check_string_dtype(item.dtype):
            found[name] = item

    root.visititems(visit)
    return found


def _chosen(entries: dict[str, Any], key: str | None) -> Any:
    """The entry under `key`, or the only one."""
    if not entries:
        raise ValueError("it holds neither a HamLib Hamiltonian nor an ITensor MPS or MPO.")
    if key is None and len(entries) == 1:
        return next(iter(entries.values()))
    if key is not None and key.strip("/") in entries:
        return entries[key.strip("/")]
    names = list(entries)
    more = f", and {len(names) - _KEYS_LISTED} more" * (len(names) > _KEYS_LISTED)
    cause = f"it holds {len(names)} objects" if key is None else f"it has no key {key!r}"
    raise ValueError(
        f"{cause}. Choose one with key= or --key: {', '.join(names[:_KEYS_LISTED])}{more}."
    )


def read_hdf5(file: BinaryIO, key: str | None, num_qubits: int | None, reverse: bool) -> Any:
    """A HamLib Hamiltonian or an ITensor chain."""
    try:
        import h5py
    except ImportError:
        raise ValueError("it is an HDF5 file, which needs h5py. Run: pip install h5py") from None
    try:
        with h5py.File(file, "r") as root:
            item = _chosen(_entries(h5py, root), key)
            if isinstance(item, h5py.Group):
                return read_chain(item)
            if num_qubits is None and "nqubits" in item.attrs:
                num_qubits = int(np.ravel(item.attrs["nqubits"])[0])
            return hamiltonian(decoded(bytes(item[()])), num_qubits, reverse)
    except (OSError, KeyError, IndexError, RuntimeError, OverflowError) as error:
        raise ValueError(
            f"the HDF5 file is damaged or incomplete ({error}). Save it again."
        ) from None

"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import re
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
import scipy

from kron_trace._operators.public.mpo import MPO, KronProduct
from kron_trace._support.memory import TooLargeError, require_memory
from kron_trace._support.types import Array
from kron_trace._vectors.mps import MPS

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    KeyError,
    SyntaxError,
    RuntimeError,
    tokenize.TokenError,
)


@contextmanager
def _reading() -> Iterator[None]:
    """Turn the many errors of a damaged NumPy file into one that gives a remedy."""
    try:
        yield
    except TooLargeError:
        raise
    except (*_DAMAGE, ValueError, MemoryError) as error:
        if "pickle" in str(error):
            raise ValueError(
                "it holds pickled objects, which can run code and are never read. Save cores of "
                "different shapes as separate arrays: np.savez(path, *cores)."
            ) from None
        raise ValueError(
            f"the NumPy file is damaged or cut short ({error}). Save it again."
        ) from None


def read_npy(file: BinaryIO) -> Array:
    with _reading():
        array: Array = np.load(file, allow_pickle=False)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"its array has shape {array.shape}. Save a matrix or a state vector, or a chain's "
            "cores with np.savez(path, *cores)."
        )
    return array


def read_npz(file: BinaryIO, key: str | None) -> Any:
    """A sparse matrix, one array, or the numbered cores or factors of a chain."""
    with _reading(), np.lib.npyio.NpzFile(file) as archive:
        assert archive.zip is not None
        size = sum(member.file_size for member in archive.zip.infolist())
        require_memory(2 * size, "Unpacking the archive", "Use a machine with more memory.")
        if {"format", "shape", "data"} <= {*archive.files}:
            file.seek(0)
            matrix = scipy.sparse.load_npz(file)
            getattr(matrix, "check_format", lambda: None)()
            return matrix
        names = archive.files
        arrays = {name: archive[name] for name in names if key in (None, name)}
    if "header" in names:
        raise ValueError("it is a checkpoint. Pass it as checkpoint= to the call that made it.")
    if not arrays:
        raise ValueError(f"it has no array {key!r}. Its arrays are: {', '.join(names) or 'none'}.")
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise ValueError("it is a zip archive of other files than arrays. Unpack it first.")
    ordered = list(arrays.values()) if len(arrays) == 1 else _in_site_order(arrays)
    ranks = {array.ndim for array in ordered}
    if len(ordered) == 1 and ranks <= {1, 2}:
        return ordered[0]
    return KronProduct(ordered) if ranks == {2} else MPO(ordered) if 4 in ranks else MPS(ordered)


def _in_site_order(arrays: dict[str, Array]) -> list[Array]:
    """The arrays by the numbers that end their names, which must have no gaps."""
    matches = [re.fullmatch(r"(\D*)(\d{1,9})", name) for name in arrays]
    numbered = sorted((int(match[2]), match[0]) for match in matches if match)
    first = numbered[0][0] if numbered else 0
    stems = {match and match[1] for match in matches}
    from_one = first == 1 and stems != {"arr_"}
    if len(stems) > 1 or [n for n, _ in numbered] != list(range(from_one, from_one + len(arrays))):
        raise ValueError(
            f"its arrays ({', '.join(list(arrays)[:12])}) are not numbered one after another. "
            "Save cores with np.savez(path, *cores), or choose one array with key=."
        )
    return [arrays[name] for _, name in numbered]

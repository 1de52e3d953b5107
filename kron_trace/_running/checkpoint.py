"""Checkpoint files: a NumPy archive with a JSON header, replaced atomically."""

from __future__ import annotations

import json
import time
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from kron_trace._results.subject import Subject
from kron_trace._support.digest import digest
from kron_trace._support.files import replacing
from kron_trace._support.types import Array

FORMAT, VERSION = "kron-trace checkpoint", 2
_INTERVAL = 1.0  # seconds between writes, at least
_WRITING_SHARE = 0.05

State: TypeAlias = tuple[dict[str, int], dict[str, Array]]


def _checksum(header: dict[str, Any], arrays: dict[str, Array]) -> str:
    return digest(json.dumps(header, sort_keys=True), sorted(arrays.items()))


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """A checkpoint's header and arrays, if its checksum holds."""
    damage = (zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, ValueError, TypeError)
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            arrays = {name: np.asarray(archive[name]) for name in archive.files}
        header = dict(json.loads(arrays.pop("header").tobytes()))
        ours, newer = header["format"] == FORMAT, header["version"] > VERSION
        intact = ours and (newer or header.pop("checksum") == _checksum(header, arrays))
    except (*damage, RuntimeError, SyntaxError):
        intact = newer = False
    if not intact:
        raise ValueError(
            f"{path} is damaged, or is not a checkpoint. It was left untouched. "
            "Restore it from a copy, or choose another path to start afresh."
        )
    if newer:
        raise ValueError(f"{path} is from a newer release of kron_trace. Upgrade to resume it.")
    return header, arrays


def stored_choices(path: Path) -> tuple[int | None, str | None]:
    """The seed and the probes, which a resumed run takes over unless it is given its own."""
    if not path.exists():
        return None, None
    header = _read(path)[0]
    return header["seed"], header["subject"]["settings"]["probes"]


class Checkpoint:
    """With no path, it stores nothing."""

    def __init__(self, path: Path | None, subject: Subject, seed: int) -> None:
        self._path, self._subject, self._seed = path, subject, seed
        self._due = time.monotonic()

    def load(self) -> State | None:
        if self._path is None or not self._path.exists():
            return None
        header, arrays = _read(self._path)
        difference = Subject(**header["subject"]).difference(self._subject)
        if not difference and header["seed"] != self._seed:
            difference = f"another seed ({header['seed']}, not {self._seed})"
        if difference:
            raise self.refusal(difference)
        return header["position"], arrays

    def refusal(self, difference: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self._path} is of a run with {difference}. It was left untouched. "
            "Repeat that run's call to resume it, or choose another path."
        )

    def save(self, state: Callable[[], State], force: bool = False) -> None:
        """Write now, or only if the last write was long enough ago."""
        if self._path is None or not (force or time.monotonic() >= self._due):
            return
        began = time.monotonic()
        position, arrays = state()
        header = {
            "format": FORMAT,
            "version": VERSION,
            "subject": asdict(self._subject),
            "seed": self._seed,
            "position": position,
        }
        text = json.dumps(header | {"checksum": _checksum(header, arrays)}, allow_nan=False)
        members: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
        with replacing(self._path) as file:
            np.savez(file, **members)
        now = time.monotonic()
        self._due = now + max(_INTERVAL, (now - began) / _WRITING_SHARE)

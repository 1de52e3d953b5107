"""Checkpoint files: a NumPy archive with a JSON header, replaced atomically."""

from __future__ import annotations

import json
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from kron_trace._results.subject import Subject
from kron_trace._running.session import alert, session
from kron_trace._support.digest import digest
from kron_trace._support.files import atomically, companion, is_stream, remove_leftovers
from kron_trace._support.locks import HeldError, holding
from kron_trace._support.types import Array

FORMAT, VERSION = "kron-trace checkpoint", 3
_INTERVAL = 1.0  # seconds between writes, at least
_WRITING_SHARE = 0.05
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, SyntaxError)
_DAMAGE = (*_UNREADABLE, KeyError, ValueError, TypeError)

State: TypeAlias = tuple[dict[str, int], dict[str, Array]]


def _checksum(header: dict[str, Any], arrays: dict[str, Array]) -> str:
    return digest(json.dumps(header, sort_keys=True), sorted(arrays.items()))


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """A checkpoint's header and arrays, if its checksum holds."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            arrays = {name: np.asarray(archive[name]) for name in archive.files}
        header = dict(json.loads(arrays.pop("header").tobytes()))
        ours, newer = header["format"] == FORMAT, header["version"] > VERSION
        intact = ours and (newer or header.pop("checksum") == _checksum(header, arrays))
    except (*_DAMAGE, OSError):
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


def stored_without(path: Path | None, setting: str) -> bool:
    """Whether a run was begun there that lacks this setting."""
    if path is None or not path.exists():
        return False
    return setting not in _read(path)[0]["subject"]["settings"]


def stored_method(path: Path) -> str | None:
    return _read(path)[0]["subject"]["settings"].get("method") if path.exists() else None


def _mark(path: Path) -> str | None:
    """The checksum that a file claims, which tells one write from another; None if it is absent."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            return str(json.loads(np.asarray(archive["header"]).tobytes())["checksum"])
    except FileNotFoundError:
        return None
    except _DAMAGE:
        return ""


@contextmanager
def reserved(path: Path) -> Iterator[None]:
    """Refuse a checkpoint that a living job uses. Without locks, `Checkpoint.save` finds out."""
    with ExitStack() as stack:
        try:
            with suppress(OSError):  # a path that cannot be written gets its own message
                if not is_stream(path):
                    stack.enter_context(holding(companion(path, ".lock"), new=False))
        except HeldError:
            raise ValueError(
                f"The checkpoint {path} is in use by another job that is still running. It was "
                "left untouched. Wait for that job, or give each its own path and seed, and "
                "merge their results."
            ) from None
        yield


class Checkpoint:
    """With no path, it stores nothing. A write that fails costs a warning, and never the run."""

    def __init__(self, path: Path | None, subject: Subject, seed: int) -> None:
        self._path, self._subject, self._seed = path, subject, seed
        self._due, self._session = time.monotonic(), session()
        self._mark: str | None = None  # of the file as this run last saw it
        if path is not None:
            self._session.used.add("checkpoint")
            remove_leftovers(path)
            with suppress(OSError):
                self._mark = _mark(path)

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
        began, path = time.monotonic(), self._path
        try:
            if _mark(path) not in (self._mark, None):
                self._path = None
                self._complain(
                    path,
                    "was written by another job during this run, which then left it alone. Give "
                    "each job its own path.",
                )
                return
            self._write(path, state)
            self._session.notes.pop(str(path), None)
        except (OSError, MemoryError) as error:
            cause = getattr(error, "strerror", None) or repr(error)
            self._complain(
                path,
                f"could not be written ({cause}), so it lacks the latest work. The result is "
                "not affected.",
            )
        now = time.monotonic()
        self._due = now + max(_INTERVAL, (now - began) / _WRITING_SHARE)

    def _complain(self, path: Path, trouble: str) -> None:
        text = f"The checkpoint {path} {trouble}"
        if self._session.notes.get(str(path)) != text:
            self._session.notes[str(path)] = text
            alert(text)

    def _write(self, path: Path, state: Callable[[], State]) -> None:
        """Replace the file by the state, with a header that identifies and checks it."""
        position, arrays = state()
        header = {
            "format": FORMAT,
            "version": VERSION,
            "subject": asdict(self._subject),
            "seed": self._seed,
            "position": position,
        }
        mark = _checksum(header, arrays)
        text = json.dumps(header | {"checksum": mark}, allow_nan=False)
        members: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
        try:
            with atomically(path) as file:
                np.savez(file, **members)
            self._mark = mark
        except BaseException:
            if _mark(path) == mark:  # Ctrl-C came just after the file took its place
                self._mark = mark
            raise

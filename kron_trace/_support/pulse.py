"""Lets a long sweep show that it is alive, and be stopped, without knowing who runs it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class AbandonedError(Exception):
    """Ends a sweep on a worker thread once nobody waits for it."""


_watcher: ContextVar[Callable[[], None] | None] = ContextVar("pulse", default=None)


@contextmanager
def watching(watcher: Callable[[], None]) -> Iterator[None]:
    """Call `watcher` at each pulse in this thread. It may raise to end the sweep."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def pulse() -> None:
    """Call this once for each site or step of a long loop."""
    if watcher := _watcher.get():
        watcher()

"""Hold BLAS to one thread while blocks run on threads of our own.

Threaded BLAS is far slower on small products when the machine is busy, and its rounding can
depend on the number of threads. A library has one setting for the process, or one for each thread,
by its build and by the release of threadpoolctl. Either kind is left as it was found.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple


class _Library(NamedTuple):
    threads: Callable[[], int]
    set_threads: Callable[[int], object]

    def limit(self, count: int) -> None:
        if self.threads() != count:
            self.set_threads(count)


class _Local(threading.local):
    def __init__(self) -> None:
        self.found: dict[_Library, int] = {}  # the settings that this thread had of its own


_lock = threading.RLock()
_wishes: dict[int, int] = {}  # the BLAS threads that each holding thread asks for, by its ident
_found: dict[_Library, int] = {}  # the process's settings before the first of them came
_local = _Local()


def _after_fork() -> None:
    """Only the forking thread lives on."""
    global _lock
    _lock = threading.RLock()
    for ident in _wishes.keys() - {threading.get_ident()}:
        del _wishes[ident]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _is_shared(library: _Library) -> bool:
    """Whether another thread sees a change that this one makes."""
    with ThreadPoolExecutor(1) as other:
        own, before = library.threads(), other.submit(library.threads).result()
        library.set_threads(1 if before > 1 else 2)
        try:
            return other.submit(library.threads).result() != before
        finally:
            library.set_threads(own)


def _sorted(controllers: list[Any]) -> tuple[list[_Library], list[_Library]]:
    """The libraries whose setting is the process's, and those where each thread has its own."""
    shared: list[_Library] = []
    local: list[_Library] = []
    for each in controllers:
        # From 3.8 on, the plain setter of OpenBLAS obeys only the first thread that used it.
        setter = getattr(each, "_real_set_num_threads", each.set_num_threads)
        library = _Library(each.get_num_threads, setter)
        if library.threads():
            pooled = getattr(each, "threading_layer", None) == "pthreads"
            (shared if pooled or _is_shared(library) else local).append(library)
    return shared, local


@functools.cache
def _controllers() -> list[Any]:
    # SciPy brings a second BLAS, which must be loaded before the controller looks for it.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@functools.cache
def _libraries() -> tuple[list[_Library], list[_Library]]:
    return _sorted(_controllers())


def blas_architectures() -> set[str | None]:
    """The processors whose kernels the libraries have chosen, where they say."""
    return {getattr(each, "architecture", None) for each in _controllers()}


def _wish(count: int | None) -> None:
    """Change or withdraw this thread's wish. The least of all is met, within what was found."""
    with _lock:
        if not _found:
            _found.update({library: library.threads() for library in _libraries()[0]})
        if count is None:
            _wishes.pop(threading.get_ident(), None)
        else:
            _wishes[threading.get_ident()] = count
        for library, found in _found.items():
            library.limit(min([found, *_wishes.values()]))
        if not _wishes:
            _found.clear()


@contextmanager
def helping(count: int) -> Iterator[None]:
    """For a thread that works for a holder: limit the libraries that have a setting for each."""
    with _lock:
        before = {library: library.threads() for library in _libraries()[1]}
    outer = _local.found
    try:
        _local.found = outer or before
        for library, found in _local.found.items():
            library.limit(min(count, found))
        yield
    finally:
        _local.found = outer
        for library, threads in before.items():
            library.limit(threads)


@contextmanager
def _holding(count: int) -> Iterator[None]:
    outer = _wishes.get(threading.get_ident())
    try:
        _wish(count)
        with helping(count):
            yield
    finally:
        _wish(outer)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Any number of threads may hold it at once, and the last to leave restores the setting."""
    with _holding(1):
        yield


def lent_threads() -> int:
    with _lock:
        return min([_wishes.get(threading.get_ident(), 1), *(_found | _local.found).values()])


def blas_threads(count: int) -> AbstractContextManager[None]:
    """Within `one_blas_thread`, lend large products up to `count` of the threads that BLAS had.

    A setting of the whole process stays at one for as long as another call holds it there.
    """
    return _holding(max(count, 1)) if threading.get_ident() in _wishes else nullcontext()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

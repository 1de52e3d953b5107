"""Hold BLAS to one thread while blocks run on threads of our own.

Threaded BLAS is far slower on small products when the machine is busy, and its rounding can
depend on the number of threads.
"""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
_holders = 0
_limiter: Any = None
_original: list[int] = []  # the threads of each BLAS before they were held
_lent = threading.local()  # the BLAS threads that this thread has turned on again


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@functools.cache
def _controller() -> Any:
    # SciPy brings a second BLAS, which must be loaded before the controller looks for it.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is process-wide, so the last holder to leave restores it."""
    global _holders, _limiter
    with _lock:
        if not _holders:
            _original[:] = [x["num_threads"] for x in _controller().select(user_api="blas").info()]
            _limiter = _controller().limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limiter.restore_original_limits()


def lent_threads() -> int:
    return int(getattr(_lent, "threads", 1))


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Within `one_blas_thread`, lend large products up to `count` of the threads that BLAS had.

    The setting is process-wide, so nothing changes while another call holds it too.
    """
    before = lent_threads()
    with _lock:
        own = list(_original) if _holders == 1 or before > 1 else []
    if (count := max(min(count, *own) if own else 1, 1)) == before:
        yield
        return
    _lent.threads, limiter = count, _controller().limit(limits=count, user_api="blas")
    try:
        yield
    finally:
        _lent.threads = before
        limiter.restore_original_limits()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

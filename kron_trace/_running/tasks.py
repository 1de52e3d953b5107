"""The tasks that a process holds, so that each travels to a worker only once."""

from __future__ import annotations

import pickle
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from kron_trace._running.failure import Failure
from kron_trace._support.blas import one_blas_thread

_MOST_RECEIVED = 4


class _Held(NamedTuple):
    task: Callable[[Any], Any]
    thread: ThreadPoolExecutor  # starts only if the task is confined to it


_TASKS: dict[str, _Held] = {}  # in every process, by token
_RECEIVED: deque[str] = deque()


def keep(token: str, task: Callable[[Any], Any]) -> None:
    _TASKS.setdefault(token, _Held(task, ThreadPoolExecutor(1, "kron_trace")))


def receive(token: str, payload: bytes) -> None:
    if token not in _TASKS:
        keep(token, pickle.loads(payload))  # sent by this run's own client


def forget(token: str) -> None:
    """It returns once the task's own thread is idle, so that a later run cannot overlap it."""
    if held := _TASKS.pop(token, None):
        held.thread.shutdown(cancel_futures=True)


def run_items(
    token: str, items: list[Any], confined: bool, payload: bytes | Path | None
) -> list[Any] | Failure | None:
    """The task's results. None asks for the task itself, which is sent only when it is missed.

    A `confined` task runs on one thread of this process, however many threads the worker has.
    """
    if token not in _TASKS:
        if payload is None:
            return None
        receive(token, payload if isinstance(payload, bytes) else payload.read_bytes())
        _RECEIVED.append(token)
        if len(_RECEIVED) > _MOST_RECEIVED:
            forget(_RECEIVED.popleft())
    task, thread = _TASKS[token]

    def run() -> list[Any] | Failure:
        try:
            with one_blas_thread():
                return [task(item) for item in items]
        except Exception as error:
            return Failure(error)

    # A worker that runs tasks on its main thread has no others.
    alone = threading.current_thread() is threading.main_thread()
    return thread.submit(run).result() if confined and not alone else run()

"""The tasks that a process holds, so that each travels to a worker only once."""

import pickle
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kron_trace._support.blas import one_blas_thread

_TASKS: dict[str, Callable[[Any], Any]] = {}  # in every process, by token
_RECEIVED: deque[str] = deque()
_MOST_RECEIVED = 4


def keep(token: str, task: Callable[[Any], Any]) -> None:
    _TASKS[token] = task


def receive(token: str, payload: bytes) -> None:
    if token not in _TASKS:
        _TASKS[token] = pickle.loads(payload)  # sent by this run's own client


def forget(token: str) -> None:
    _TASKS.pop(token, None)


def run_items(token: str, items: list[Any], payload: bytes | Path | None) -> list[Any] | None:
    """On a worker. None asks for the task itself, which is sent only when it is missed."""
    if token not in _TASKS:
        if payload is None:
            return None
        receive(token, payload if isinstance(payload, bytes) else payload.read_bytes())
        _RECEIVED.append(token)
        if len(_RECEIVED) > _MOST_RECEIVED:
            forget(_RECEIVED.popleft())
    task = _TASKS[token]
    with one_blas_thread():
        return [task(item) for item in items]

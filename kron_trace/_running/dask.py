"""Delivers a task to every Dask worker once, including those that join or restart later."""

from typing import Any

from distributed import WorkerPlugin

from kron_trace._running import tasks


class TaskPlugin(WorkerPlugin):  # type: ignore[misc]
    def __init__(self, token: str, payload: bytes) -> None:
        self._token, self._payload = token, payload

    def setup(self, worker: Any) -> None:
        tasks.receive(self._token, self._payload)

    def teardown(self, worker: Any) -> None:
        tasks.forget(self._token)

"""Delivers a task to every Dask worker once, including those that join or restart later."""

import asyncio
from typing import Any

from distributed import WorkerPlugin

from kron_trace._running import tasks


class TaskPlugin(WorkerPlugin):  # type: ignore[misc]
    def __init__(self, token: str, payload: bytes) -> None:
        self._token, self._payload = token, payload

    def setup(self, worker: Any) -> None:
        tasks.receive(self._token, self._payload)

    async def teardown(self, worker: Any) -> None:
        await asyncio.to_thread(tasks.forget, self._token)  # it may wait for a running block

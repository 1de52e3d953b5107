"""Run a task on many items, on threads or on the user's executor, and hand results on in order."""

from __future__ import annotations

import concurrent.futures
import itertools
import math
import pickle
import secrets
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from kron_trace._running.failure import Failure
from kron_trace._running.options import Options
from kron_trace._running.tasks import forget, keep, run_items
from kron_trace._support import costs
from kron_trace._support.blas import core_count
from kron_trace._support.lazy import lazy

_I = TypeVar("_I")
_R = TypeVar("_R")


class Pool(Generic[_I, _R]):
    """At most two bundles of items for each worker are in flight."""

    def __init__(
        self,
        task: Callable[[_I], _R],
        options: Options,
        threads: int | None = None,
        *,
        opaque: bool = False,
    ) -> None:
        """`threads` is the default number of local workers, if not one for each core.

        An `opaque` task calls a user's code, so it gets one thread in each process unless
        `options.workers` asks for more.
        """
        threads = 1 if opaque else threads
        self._task, self._token = task, secrets.token_hex(8)
        self._executor, self._asked = options.executor, options.workers
        self._remote = self._executor is not None
        self._dask = hasattr(self._executor, "register_plugin")
        self._file: Path | None = None
        self._confined = opaque and self._remote and (self._asked or 1) <= self._processes()
        self._threads = options.workers or min(threads or core_count(), core_count())

    def __enter__(self) -> Self:
        """Put the task where the workers will find it."""
        if self._dask:
            from kron_trace._running.dask import TaskPlugin

            self._executor.register_plugin(TaskPlugin(self._token, self._payload), name=self._token)
        if isinstance(self._executor, concurrent.futures.ProcessPoolExecutor):
            # Its workers cannot be addressed one by one, but they share our disk.
            payload = self._payload
            descriptor, name = tempfile.mkstemp(prefix="kron_trace-")
            self._file = Path(name)
            with open(descriptor, "wb") as file:
                file.write(payload)
        else:
            keep(self._token, self._task)
        if not self._remote and self._threads > 1:
            self._executor = ThreadPoolExecutor(self._threads, "kron_trace")
        return self

    def __exit__(self, *_: object) -> None:
        if not self._remote and self._executor is not None:
            self._executor.shutdown(cancel_futures=True)
        if self._dask and self._executor.status == "running":
            self._executor.unregister_worker_plugin(self._token)
        if self._file:
            self._file.unlink(missing_ok=True)
        forget(self._token)

    @lazy
    def _payload(self) -> bytes:
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(self._task))
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise ValueError(
                f"The operator cannot be sent to other processes ({error}). Open files, locks and "
                "connections inside its function, or use workers= in place of executor=."
            ) from error

    def _processes(self) -> float:
        """Of the user's executor. More `workers` than these can only mean threads."""
        if self._dask:
            return len(self._executor.nthreads()) or math.inf
        return 1 if isinstance(self._executor, ThreadPoolExecutor) else math.inf

    def _workers(self) -> int:
        if not self._remote:
            return self._threads
        if self._dask:
            threads = self._executor.nthreads().values()
            return self._asked or (len if self._confined else sum)(threads) or 1
        return self._asked or getattr(self._executor, "_max_workers", None) or core_count()

    def map(self, items: Iterable[_I], count: int, seconds: float) -> Iterator[_R]:
        """There are about `count` items, each predicted to take `seconds`."""
        if self._executor is None or (count == 1 and not self._remote):
            yield from (self._task(item) for item in items)
            return
        window = 2 * self._workers()
        # Enough work in one message to hide its overhead, and to let one scheduler feed all.
        work = max(costs.MESSAGE, window * costs.SCHEDULING) if self._remote else 0
        size = int(max(1, min(work / seconds, count / (2 * window))))
        iterator = iter(items)
        flying: deque[_Flight] = deque()
        try:
            for sent in itertools.count(1):
                while len(flying) < window and (bundle := list(itertools.islice(iterator, size))):
                    flying.append(_Flight(bundle, self._submit(bundle)))
                if not flying:
                    return
                yield from self._first_result(flying)
                flying.popleft()
                if sent % 64 == 0:  # a cluster may have grown
                    window = 2 * self._workers()
        finally:
            for flight in flying:
                flight.future.cancel()

    def _submit(self, bundle: list[_I], payload: bytes | None = None) -> Future[Any]:
        hints = {"pure": False} if self._dask else {}
        future: Future[Any] = self._executor.submit(
            run_items, self._token, bundle, self._confined, payload or self._file, **hints
        )
        return future

    def _first_result(self, flying: deque[_Flight]) -> list[_R]:
        while (results := flying[0].future.result()) is None:
            for flight in flying:
                if flight.future.done() and flight.future.result() is None:
                    flight.future = self._submit(flight.items, self._payload)
        if isinstance(results, Failure):
            raise results.error
        return list(results)


class _Flight:
    def __init__(self, items: list[Any], future: Future[Any]) -> None:
        self.items, self.future = items, future

"""Long exact work, which has no blocks: it gets every core, and a bar that follows the clock."""

import math
import threading
import time
from typing import TypeVar

from kron_trace._running.options import Options
from kron_trace._running.progress import progress_bar
from kron_trace._support import costs
from kron_trace._support.blas import blas_threads, core_count
from kron_trace._support.routes import Route

_R = TypeVar("_R")

_REFRESH = 0.25  # seconds


def attended(route: Route[_R], options: Options) -> Route[_R]:
    """The same route. If it is long, it runs with threaded BLAS and shows its time so far."""

    def run() -> _R:
        done, began = threading.Event(), time.monotonic()
        with progress_bar(options.progress, "exact", "s") as bar:

            def follow() -> None:
                while not done.wait(_REFRESH):
                    bar(int(time.monotonic() - began), math.ceil(route.seconds))

            clock = threading.Thread(target=follow, daemon=True)
            clock.start()
            try:
                with blas_threads(options.workers or core_count()):
                    return route.run()
            finally:
                done.set()
                clock.join()

    return Route(route.seconds, run) if costs.BRIEF < route.seconds < math.inf else route

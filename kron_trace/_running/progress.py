"""What a person sees of a run while it goes on, and when they stop it."""

import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from kron_trace._results.estimate import Estimate

_DELAY = 2.0  # seconds, so that short runs show nothing


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the result so far as `result`."""

    def __init__(self, result: Any) -> None:
        super().__init__(f"the estimate so far is {result}")
        self.result = result


def unfinished(estimate: Estimate) -> Estimate:
    note = f"Interrupted after {estimate.queries} queries."
    return replace(estimate, converged=False, notes=(*estimate.notes, note))


def interrupted(result: Any) -> Interrupted:
    print(f"\nInterrupted. The estimate so far:\n{result}", file=sys.stderr)
    return Interrupted(result)


@contextmanager
def progress_bar(
    wanted: bool | None, name: str, unit: str = "queries"
) -> Iterator[Callable[[int, int], None]]:
    """Gives a function of the queries done and expected. None shows a bar where a person looks."""
    notebook = "ipykernel" in sys.modules
    if not (wanted or (wanted is None and (notebook or (sys.stderr and sys.stderr.isatty())))):
        yield lambda done, total: None
        return
    # Without widgets a notebook shows the text bar, and tqdm's own guess would warn.
    widgets = notebook and importlib.util.find_spec("ipywidgets")
    tqdm = importlib.import_module("tqdm.auto" if widgets else "tqdm").tqdm
    delay = 0 if wanted else _DELAY
    with tqdm(desc=name, unit=f" {unit}", unit_scale=True, delay=delay, leave=bool(wanted)) as bar:

        def show(done: int, total: int) -> None:
            bar.total = max(total, done)
            bar.update(done - bar.n)

        yield show

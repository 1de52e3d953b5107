"""The loop of every method that truncates: the bond rises until the tolerance is met.

Each bond is run afresh, several times, with streams that depend on the seed, the bond and the
run's number alone. So the digits do not depend on the workers.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from kron_trace._results.digits import Digits
from kron_trace._results.estimate import Estimate, estimate_of
from kron_trace._results.settling import FEWEST_BONDS, Reading, Rung, judge_bonds
from kron_trace._running.options import SKETCH, Options, stream
from kron_trace._running.progress import interrupted, progress_bar
from kron_trace._support import costs
from kron_trace._support.blas import core_count, one_blas_thread
from kron_trace._support.memory import memory_limit, require_memory
from kron_trace._support.pulse import AbandonedError, watching
from kron_trace._support.routes import outlook

_R = TypeVar("_R")

_LARGEST_BOND = 2**14
_LEAST_STEP = 1.2  # between the last two bonds, which are otherwise too alike to compare
_BELOW_A_CAP = 4  # the bonds to try if the cap is low
_REFRESH = 0.2  # seconds between looks at the threads


class Ladder(ABC):
    """A method that truncates, as the loop sees it."""

    runs = 2  # independent ones at each bond: other random sketches, or other sweep directions
    first_bond = 8
    proof_only = False  # whether the change between bonds is no guide to the error

    @abstractmethod
    def read(self, bond: int, run: int, rng: np.random.Generator) -> list[Reading]:
        """Every quantity, from one run. It should call `pulse` as it goes."""

    @abstractmethod
    def seconds(self, bond: int) -> float:
        """The predicted cost of one run."""

    @abstractmethod
    def bytes(self, bond: int) -> float:
        """The memory that one run holds at most."""

    def excess(self, estimates: list[Estimate], options: Options) -> float:
        """The half-width that decides, over the tolerance."""
        return max(map(options.excess, estimates))


def bonds_up_to(first: int, cap: int | None) -> list[int]:
    """Bonds that rise by about √2 from `first`, or from lower if the cap leaves too few."""
    last = min(cap or _LARGEST_BOND, _LARGEST_BOND)
    steps = sorted({1, *(size << i for size in (2, 3) for i in range(last.bit_length()))})
    bonds = [*(bond for bond in steps if bond * _LEAST_STEP <= last), last]
    return bonds[-max(sum(bond >= first for bond in bonds), _BELOW_A_CAP) :]


def climbing_seconds(ladder: Ladder, top: int, cap: int | None = None) -> float:
    """The cost of all runs up to the bond `top`; infinite if too few bonds fit in memory."""
    bonds = bonds_up_to(ladder.first_bond, min(top, cap or top))
    fitting = [bond for bond in bonds if ladder.bytes(bond) <= memory_limit()]
    if len(fitting) < min(FEWEST_BONDS, len(bonds)):
        return math.inf
    return ladder.runs * sum(map(ladder.seconds, fitting))


class _Climb:
    def __init__(self, ladder: Ladder, options: Options, max_bond: int | None) -> None:
        self._ladder, self._options, self._max_bond = ladder, options, max_bond
        self._history: list[list[Rung]] = []  # (bond, quantity)
        self._pulses, self._abandoned = 0, False
        self.latest: list[Estimate] = []

    def _pulse(self) -> None:
        self._pulses += 1
        if self._abandoned:
            raise AbandonedError

    def _read(self, bond: int, run: int) -> list[Reading]:
        with watching(self._pulse), one_blas_thread():
            return self._ladder.read(bond, run, stream(self._options.seed, SKETCH, bond, run))

    def _rung(self, bond: int, show: Callable[[], None]) -> list[Rung]:
        """All runs at one bond, on threads, so that Ctrl-C is heard at once."""
        ladder = self._ladder
        room = int(memory_limit() // max(ladder.bytes(bond), 1))
        threads = min(self._options.workers or core_count(), ladder.runs, room)
        with ThreadPoolExecutor(threads, "kron_trace") as pool:
            try:
                futures = [pool.submit(self._read, bond, run) for run in range(ladder.runs)]
                while wait(futures, _REFRESH, FIRST_EXCEPTION).not_done:
                    for future in futures:
                        if future.done():
                            future.result()
                    show()
                runs = [future.result() for future in futures]
            except BaseException:
                self._abandoned = True
                raise
        return [Rung(bond, readings) for readings in zip(*runs)]

    def _estimate(self, rungs: Sequence[Rung]) -> Estimate:
        """One quantity, judged from all its bonds so far."""
        options = self._options

        def estimate(digits: Digits, **fields: Any) -> Estimate:
            kind: dict[str, Any] = {"error_source": "truncation", "method": "compress"}
            return estimate_of(
                digits, confidence=options.confidence, seed=options.seed, **kind, **fields
            )

        def enough(digits: Digits) -> bool:
            return options.excess(estimate(digits)) <= 1

        verdict = judge_bonds(rungs, options.confidence, enough, self._ladder.proof_only)
        return estimate(verdict.digits, reliable=verdict.reliable, notes=verdict.notes)

    def _obstacle(self, bond: int, spent: float, allowance: float) -> str | None:
        """What to do about it, if this bond is out of reach."""
        if self._ladder.bytes(bond) > memory_limit():
            return f"Bond {bond} would not fit in memory; KRON_TRACE_MEMORY_GB raises the limit."
        seconds = spent + self._ladder.runs * self._ladder.seconds(bond)
        if seconds > allowance and len(self._history) >= FEWEST_BONDS:
            return f"Bond {bond} would {outlook(seconds)}; pass it as max_bond to allow that."
        return None

    def to_the_top(self, allowance: float) -> str | None:
        """Raise the bond until the tolerance is met, or else say what would help."""
        ladder, options, spent = self._ladder, self._options, 0.0
        bonds = bonds_up_to(ladder.first_bond, self._max_bond)
        require_memory(ladder.bytes(bonds[0]), f"Compression at bond {bonds[0]}", "Lower max_bond.")
        with progress_bar(options.progress, "compress", "steps") as bar:
            for bond in bonds:
                if obstacle := self._obstacle(bond, spent, allowance):
                    return obstacle
                before = self._pulses
                self._history.append(self._rung(bond, lambda: bar(self._pulses, 0)))
                bar(self._pulses, 2 * self._pulses - before)
                spent += ladder.runs * ladder.seconds(bond)
                self.latest = [self._estimate(rungs) for rungs in zip(*self._history)]
                met = ladder.excess(self.latest, options) <= 1
                if all(each.complete for rung in self._history[-1] for each in rung.readings):
                    return None if met else "Only rounding is left; a value near zero needs atol."
                if met and (ladder.proof_only or len(self._history) >= FEWEST_BONDS):
                    return None
        return None if met else "Raise max_bond, or loosen the tolerance."


def climb(
    ladder: Ladder,
    options: Options,
    max_bond: int | None,
    result: Callable[[list[Estimate]], _R],
    allowance: float = costs.MOST_COMPRESSION,
) -> _R:
    """The `result` of the ladder's quantities. Ctrl-C carries that of the last finished bond.

    Without `max_bond`, it stops before its predicted seconds pass `allowance`.
    """
    options = replace(options, queries=None).or_default()
    state = _Climb(ladder, options, max_bond)
    unused = [name for name in ("executor", "checkpoint") if getattr(options, name) is not None]
    aside = [f"Compression runs here, in one go, so it used no {name}." for name in unused]

    def finished(shortfall: str | None) -> _R:
        notes = (*aside, shortfall) if shortfall else tuple(aside)
        return result(
            [replace(e, converged=not shortfall, notes=e.notes + notes) for e in state.latest]
        )

    try:
        remedy = state.to_the_top(math.inf if max_bond else allowance)
    except KeyboardInterrupt:
        if not state.latest:
            raise
        raise interrupted(finished("Interrupted before the next bond was finished.")) from None
    return finished(remedy and f"The tolerance was not met. {remedy}")

"""The error of a sum of inexact answers, which does not cancel where the answers do."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from kron_trace._support.accuracy import Accuracy, listening, report
from kron_trace._vectors.batches import Batch
from kron_trace._vectors.inner import inner
from kron_trace._vectors.rounded import EPS
from kron_trace._vectors.scaled import Scaled

_T = TypeVar("_T", bound=Scaled | Batch)


class InexactSum:
    """Ask for each term through `term`, and pass their sum through `reported`."""

    def __init__(self) -> None:
        self._worst = Accuracy()
        self._errors: list[Scaled] = []

    def term(self, ask: Callable[..., _T], *arguments: Batch, weight: Scaled | float = 1.0) -> _T:
        with listening() as accuracy:
            answer = ask(*arguments)
        if accuracy != Accuracy():
            self._worst |= accuracy
            self._errors.append(abs(_size(answer) * weight) * accuracy.error)
        return answer

    def reported(self, total: _T) -> _T:
        if self._errors:
            error = Scaled.join(self._errors).sum()
            share = float(error / (_size(total) + error * EPS)) if error.mantissa else 0.0
            report(replace(self._worst, error=share))
        return total


def _size(answer: Scaled | Batch) -> Scaled:
    """The sum of the numbers' moduli, or of the vectors' lengths."""
    sizes = inner(answer, answer).sqrt() if isinstance(answer, Batch) else abs(answer)
    return sizes.reshape(-1).sum()

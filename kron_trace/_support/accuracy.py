"""Carries the error of inexact queries, such as Lanczos ones, up to the estimator that asked."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class UnreliableWarning(UserWarning, RuntimeWarning):
    """A result's interval cannot be trusted. The message says why, and what to try."""


@dataclass
class Accuracy:
    """The worst relative error among some queries, and whether all met their own tolerance."""

    error: float = 0.0
    converged: bool = True

    def __or__(self, other: "Accuracy") -> "Accuracy":
        return Accuracy(max(self.error, other.error), self.converged and other.converged)

    @property
    def note(self) -> str:
        return (
            f"The matrix function has not converged: its relative error is about {self.error:.1g}. "
            "Allow more Lanczos steps, loosen its rtol, or improve the operator's conditioning."
        )


_listener: ContextVar[Accuracy | None] = ContextVar("accuracy", default=None)


@contextmanager
def listening() -> Iterator[Accuracy]:
    """Collect what the queries made in this thread report."""
    token = _listener.set(accuracy := Accuracy())
    try:
        yield accuracy
    finally:
        _listener.reset(token)


def report(accuracy: Accuracy) -> None:
    if (listener := _listener.get()) is not None:
        worst = listener | accuracy
        listener.error, listener.converged = worst.error, worst.converged
    elif not accuracy.converged:
        warnings.warn(accuracy.note, UnreliableWarning, stacklevel=2)

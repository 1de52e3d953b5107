"""Lets a user's exceptions reach the user as they were raised.

Python takes a StopIteration for the end of a loop, or turns it into a RuntimeError inside a
generator. So it crosses our code in a wrapper, which the public functions take off again.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

_P = ParamSpec("_P")
_R = TypeVar("_R")


class _StoppedError(RuntimeError):
    """Its one argument is the user's StopIteration."""


def called(function: Callable[..., _R], *arguments: Any) -> _R:
    """Every call of a user's code goes through here."""
    try:
        return function(*arguments)
    except StopIteration as stop:
        raise _StoppedError(stop) from stop


def raising_theirs(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Decorate a public function that may call a user's code."""

    @functools.wraps(function)
    def public(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        try:
            return function(*arguments, **keywords)
        except _StoppedError as wrapper:
            stop: StopIteration = wrapper.args[0]
        raise stop

    return public

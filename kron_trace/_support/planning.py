"""Planning has a cost of its own, which a caller with another way in hand can limit."""

import math
from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar


class _StoppedError(Exception):
    """The next step of planning would pass the allowance. Nothing is remembered of the attempt."""


_T = TypeVar("_T")
_left: ContextVar[float] = ContextVar("planning", default=math.inf)


def spend_on_planning(seconds: float) -> None:
    """Call this before a step of planning, with its predicted cost."""
    if seconds > _left.get():
        raise _StoppedError
    _left.set(_left.get() - seconds)


def planned(plan: Callable[[], _T], allowance: float) -> _T | None:
    """What `plan` gives, or None if it would spend more than this."""
    token = _left.set(allowance)
    try:
        return plan()
    except _StoppedError:
        return None
    finally:
        _left.reset(token)

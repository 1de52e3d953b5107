"""Carries an exception from a worker back to the caller, with its type and its contents."""

from __future__ import annotations

import pickle
import traceback
from typing import Any, NamedTuple


class Failure:
    """An exception as a result, since executors lose or garble those that do not pickle plainly."""

    def __init__(self, error: Exception) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        """The fullest form of the exception that survives pickling."""
        import cloudpickle

        text = "".join(traceback.format_exception(self.error))
        bare = _Rebuilt(type(self.error), (str(self.error),), {})
        whole = _Rebuilt(type(self.error), self.error.args, vars(self.error))
        for form in (self.error, whole, bare):
            try:
                payload = cloudpickle.dumps(form)
                if form is bare or str(pickle.loads(payload)) == str(self.error):
                    return _arrived, (payload, text)
            except Exception:  # its class or its contents can fail in any way
                continue
        return Failure, (RuntimeError(text),)


class _Rebuilt(NamedTuple):
    """Pickles as an exception that is made without its class's own constructor."""

    cls: type[Exception]
    arguments: tuple[Any, ...]
    attributes: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return _made, (self.cls, self.arguments), self.attributes


def _made(cls: type[Exception], arguments: tuple[Any, ...]) -> Exception:
    return cls.__new__(cls, *arguments)


def _arrived(payload: bytes, text: str) -> Failure:
    error = pickle.loads(payload)  # from this run's own worker
    error.__cause__ = RuntimeError(f"On a worker:\n{text}")
    return Failure(error)

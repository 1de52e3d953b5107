"""Lets every layer accept other libraries' objects without importing `io`, which knows them."""

from collections.abc import Callable
from typing import Any

_adapters: dict[str, Callable[[Any], Any]] = {}


def register(package: str, adapter: Callable[[Any], Any]) -> None:
    """Convert objects of classes defined in `package`, and of their subclasses, with `adapter`."""
    _adapters[package] = adapter


def adopt(obj: Any) -> Any:
    """Our own form of a foreign object. Anything else comes back unchanged."""
    for cls in type(obj).__mro__:
        if adapter := _adapters.get(cls.__module__.partition(".")[0]):
            return adapter(obj)
    return obj

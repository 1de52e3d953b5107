"""A cached property without a lock.

Before Python 3.12 `functools.cached_property` holds one lock for all instances of a class, so
nested operators could deadlock between threads. At worst a value is now computed twice.
"""

from typing import TYPE_CHECKING

__all__ = ["lazy"]

if TYPE_CHECKING:
    from functools import cached_property as lazy
else:

    class lazy:
        def __init__(self, compute):
            self.compute = compute
            self.__doc__ = compute.__doc__

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.compute.__name__, self.compute(instance))

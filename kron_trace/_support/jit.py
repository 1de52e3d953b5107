"""The compiler settings of every kernel. Import kernel modules where they are used."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile on first use, cache on disk and release the GIL."""
    # Reassociation lets sums vectorise. NaN and infinity keep their meaning.
    compiler = numba.njit(
        cache=True, nogil=True, fastmath={"reassoc", "contract", "nsz"}, error_model="numpy"
    )
    return cast(_F, compiler(function))

"""A content hash, to tell whether stored work belongs to the same problem."""

import hashlib
from typing import Any

import numpy as np


def digest(*parts: Any) -> str:
    """Hash nested lists and tuples of arrays, numbers and strings."""
    state = hashlib.sha256()
    pending = list(parts)
    while pending:
        part = pending.pop()
        if isinstance(part, list | tuple):
            state.update(f"[{len(part)}]".encode())
            pending.extend(part)
        elif isinstance(part, np.ndarray):
            state.update(f"{part.dtype.str}{part.shape}".encode())
            state.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        else:
            state.update(f"{part};".encode())
    return state.hexdigest()[:32]

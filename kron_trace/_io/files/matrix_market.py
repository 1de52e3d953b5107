"""Matrix Market files."""

import io
import re
from typing import Any

import scipy

from kron_trace._io.files.text import LineError
from kron_trace._support.memory import require_memory

_INTEGER = re.compile(r"[+-]?\d{1,18}")
_REAL = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?")
_VALUES = {
    "real": [_REAL],
    "double": [_REAL],
    "integer": [_INTEGER],
    "complex": [_REAL] * 2,
    "pattern": [],
}


def is_matrix_market(text: str) -> bool:
    return text[:4096].lstrip().lower().startswith("%%matrixmarket")


def read_matrix_market(text: str) -> Any:
    """SciPy reads it, after a check of every line: it would take 1,5 or 1.5D3 for 1 and 1.5."""
    lines = [
        (n, line.split()) for n, line in enumerate(text.lower().split("\n"), 1) if line.strip()
    ]
    first, banner = lines[0]
    if len(banner) != 5 or banner[2] not in ("coordinate", "array") or banner[3] not in _VALUES:
        raise LineError(
            first, "the banner should read like '%%MatrixMarket matrix coordinate real general'."
        )
    sparse = banner[2] == "coordinate"
    patterns = [_INTEGER] * (2 + sparse)
    clean = [" ".join(["%%MatrixMarket", *banner[1:]])]
    for number, fields in lines[1:]:
        if fields[0][0] in "%#":
            continue
        fields = [field.replace("d", "e").removeprefix("+") for field in fields]
        if len(fields) != len(patterns) or not all(map(re.Pattern.fullmatch, patterns, fields)):
            found = " ".join(fields)[:60]
            raise LineError(
                number, f"{found!r} should be {len(patterns)} numbers, with decimal points."
            )
        if len(clean) == 1:
            rows, columns, *count = map(int, fields)
            size = 16 * (rows + 4 * count[0] if sparse else rows * columns)
            require_memory(size, f"A {rows} x {columns} matrix", "Check the size line.")
            patterns = [_INTEGER] * (2 * sparse) + _VALUES[banner[3]]
        clean.append(" ".join(fields))
    try:
        return scipy.io.mmread(io.BytesIO("\n".join([*clean, ""]).encode()))
    except (ValueError, OverflowError, RuntimeError) as error:
        cause = re.sub(r"^Line \d+: ", "", str(error))
        raise ValueError(
            f"its entries do not match its size line ({cause}). Copy it again."
        ) from None

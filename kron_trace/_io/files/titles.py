"""Tell a title or header row from a damaged first term, which must never be skipped."""

import re

_WORD = re.compile(r"[^\s,;:=\"'*()\[\]{}]+")
_NUMBER = re.compile(r"[+-]?(?:\d[\d.,]*|\.\d+)(?:[eEdD][+-]?\d+)?[ij]?")
_FRACTION = re.compile(r"\d[.,]\d|\d[eEdD][+-]\d")
_INDEXED = re.compile(r"(?:[IXYZ]_?\d+)+", re.IGNORECASE)
_NOT_NUMBERS = {"nan", "inf", "infinity", "none", "null", "true", "false"}
_NAME = re.compile(r"\s*([A-Za-z]\w*+)\s*+(?:=|:(?=.*[IXYZ]))")
_PARTS = re.compile(
    r"\bre(?:al)?(?:\b|_).*\bim(?:ag\w*)?(?:\b|_)|_re(?:al)?\b.*_im(?:ag)?\b", re.IGNORECASE
)


def _like_a_label(word: str) -> bool:
    letters = sum(map(word.upper().count, "IXYZ"))
    return bool(_INDEXED.match(word)) or (letters >= 2 and 2 * letters > len(word))


def is_title(line: str) -> bool:
    """Only a line that could not become a term by mending one of its two parts."""
    words = _WORD.findall(line)
    plain = [w for w in words if sum(map(str.isalpha, w)) > 2 and not _like_a_label(w)]
    plain = [w for w in plain if w.lower().lstrip("+-") not in _NOT_NUMBERS]
    if not words or not words[0][0].isalpha() or line.rstrip().endswith(("+", "*", "]")):
        return not words or not line.strip(" \t-=*_")
    if any(
        _NUMBER.fullmatch(cell.strip(" \"'()"))
        for cell in re.split(r"[;\t]|,(?!\d)|(?<!\d),", line)
    ):
        return False
    numbers = [word for word in words if _NUMBER.fullmatch(word)]
    if any(_like_a_label(word) or word.upper() in "IXYZ" for word in words):
        return len(plain) >= 2 and not _FRACTION.search(line) and len(plain) > len(numbers)
    if numbers:  # "LiH 12 qubits" is a title, and "QQQQ 0.5" is not
        return len(plain) >= 2 or (bool(plain) and words[-1] not in numbers)
    return bool(plain) and not (len(words) <= 2 and _FRACTION.search(line))


def without_name(line: str) -> str:
    """Drop a leading `H =`."""
    match = _NAME.match(line)
    if match and not _like_a_label(match[1]) and match[1].upper() not in "IXYZ":
        return line[match.end() :]
    return line


def names_both_parts(header: str) -> bool:
    """Whether a header row has columns for the real and the imaginary part."""
    return bool(_PARTS.search(header[:1000]))

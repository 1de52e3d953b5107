"""One line of a Pauli sum as numbers, labels, signs and brackets."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from kron_trace._io.files.paulis.tokens import (
    FERMIONIC_ADVICE,
    LETTER_AND_SITE,
    TOKEN,
    is_fermionic,
    letters_of_call,
    number_of,
)
from kron_trace._io.files.text import LineError
from kron_trace._paulis.labels import MOST_QUBITS

_BATCH = 10_000  # items, so that a very long line is never held whole
_LONGEST_LABEL = 16 * MOST_QUBITS  # characters
_TOO_LONG = f"a label is above the limit of {MOST_QUBITS} qubits. Put a sign between terms."
_STRAY_MINUS = "it has a stray minus. Put each sign in front of its number."
_ACCOUNTING = re.compile(r'(?:[,;\t"]|^(?=\([\d.,]++\)[,;\t]))(\([\d.,]++\))(?:[,;\t"]|\s*+$)')
_TRAILING_MINUS = re.compile(r'-\s*+[,;:]|-"')
_PAIR = re.compile(r"\(\s*+([+-]?\d++\.[\deE+-]*+)\s*+,\s*+([+-]?)([\d.][\deE.+-]*+)\s*+\)")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")

NUMBER, LABEL, SIGN, TIMES, OPEN, CLOSE = "number", "label", "sign", "times", "open", "close"


class Item(NamedTuple):
    kind: str
    value: Any  # a label is its dense letters, or a list of (letter, site)
    text: str


class _Decimals:
    """Watches that a comma within a number can only be a decimal mark."""

    def __init__(self) -> None:
        self.point = self.comma = self.doubtful = 0  # the first line with each

    def see(self, match: re.Match[str], line: str, number: int) -> None:
        """Note a number's decimal mark, and refuse a comma that could separate two numbers."""
        text = match["number"]
        if "," not in text:
            self.point = self.point or ("." in text and number)
            return
        start, stop = match.span("number")
        before, after = (
            line[max(start - 8, 0) : start].rstrip(" +-")[-1:],
            line[stop : stop + 8].lstrip()[:1],
        )
        paired = before + after in ("()", "[]") and not (match["imag"] or match["unit"])
        if "," in (before, after) or paired:
            raise ValueError(
                f"{text[:40]!r} could be one number with a decimal comma, or two numbers. Use "
                "decimal points, and write a complex number as 0.5+0.25j."
            )
        if _THOUSANDS.fullmatch(text) and ";" not in line:
            self.doubtful = self.doubtful or number
        else:
            self.comma = self.comma or number

    def check(self) -> None:
        if self.point and (commas := self.comma or self.doubtful):
            cause = f"line {self.point} has a decimal point and line {commas} a comma. Keep to one."
            raise LineError(max(self.point, commas), cause)
        if self.doubtful and not self.comma:
            cause = (
                "its comma could mark decimals or thousands. Use a decimal point, and no grouping."
            )
            raise LineError(self.doubtful, cause)


class Lexer:
    def __init__(self) -> None:
        self.decimals = _Decimals()
        self.two_columns = False  # real and imaginary parts

    def batches(self, line: str, number: int) -> Iterator[list[Item]]:
        """The items of the line with this number; neighbouring letters join into one label."""
        if "(" in line and (cell := _ACCOUNTING.search(line)):
            raise ValueError(
                f"a spreadsheet writes a negative number as {cell[1]}. Use a minus sign if it is "
                "negative, and drop the parentheses if not."
            )
        if self.two_columns and re.search(r'[IXYZixyz]\d*+"?([,;])\1(?!\1*+$)', line):
            raise ValueError("its real part is empty. Write 0 if that is meant.")
        items: list[Item] = []
        joins = False  # whether the latest label may go on
        for match in TOKEN.finditer(_PAIR.sub(_as_complex, line) if "," in line else line):
            if len(items) > _BATCH and (
                items[-1].kind in (NUMBER, SIGN) or len(items) > 2 * _BATCH
            ):
                yield items[:-1]
                items, joins = items[-1:], False
            kind = match.lastgroup
            assert kind is not None
            text = match[kind]
            if kind == "end":
                break
            if kind == "other":
                raise ValueError(_unknown(text, line))
            if kind == NUMBER:
                self.decimals.see(match, match.string, number)
                _append_number(items, match, self.two_columns)
            elif kind == SIGN and items and _is_trailing_minus(items[-1], match):
                raise ValueError(_STRAY_MINUS)
            elif kind in (SIGN, TIMES, OPEN, CLOSE):
                items.append(Item(kind, None, text))
                if kind != SIGN:
                    continue
            else:
                _append_label(items, kind, text, joins)
            joins = kind in ("indexed", "call") or (kind == "dense" and len(text) == 1)
        if (
            items
            and items[-1].text == "-"
            and (len(items) < 2 or items[-2].kind not in (LABEL, CLOSE))
        ):
            raise ValueError(_STRAY_MINUS)
        yield items


def _is_trailing_minus(last: Item, sign: re.Match[str]) -> bool:
    """Whether the sign ends a number's cell, as spreadsheets write it."""
    return last.kind == NUMBER and bool(_TRAILING_MINUS.match(sign.string, sign.start(SIGN)))


def _as_complex(pair: re.Match[str]) -> str:
    """C++ and Fortran print a complex number as (0.5,0.25)."""
    return f"({pair[1]}{pair[2] or '+'}{pair[3]}j)"


def _unknown(word: str, line: str) -> str:
    if is_fermionic(line):
        return FERMIONIC_ADVICE
    if word.startswith("..."):
        return "'...' shows that terms were left out when this was printed. Save all of them."
    if re.match(r"[XYZ]\(['\"]?[A-Za-z]", word):
        return f"{word[:40]!r} gives a qubit a name. Number the qubits from 0, as in X(0)."
    if word.strip("()\"'").lower() in ("nan", "inf", "infinity", "nanj"):
        return f"a coefficient is {word}. Every coefficient must be finite."
    return f"{word[:40]!r} is neither a number nor a Pauli label such as XZI or X0 Z1. Correct it."


def _append_number(items: list[Item], match: re.Match[str], two_columns: bool) -> None:
    value, last = number_of(match), items[-1] if items else None
    if last and last.text == "-" and match["imag"]:
        raise ValueError(
            f"the minus before {match[NUMBER]!r} may or may not cover both parts. Add parentheses."
        )
    if two_columns and last and last.kind == NUMBER and isinstance(last.value + value, float):
        items[-1] = last._replace(value=complex(last.value, value))
    else:
        items.append(Item(NUMBER, value, match[NUMBER]))


def _append_label(items: list[Item], kind: str, text: str, joins: bool) -> None:
    """Add a label, or with `joins` extend the latest one if it is of the same kind."""
    if len(text) > _LONGEST_LABEL:
        raise ValueError(_TOO_LONG)
    upper = text.upper()
    value: Any = upper
    if kind == "call":
        value = letters_of_call(text)
    elif kind != "dense":
        value = [(letter, int(site[:12])) for letter, site in LETTER_AND_SITE.findall(upper)]
    if joins and kind != "bracketed" and (kind != "dense" or len(text) == 1):
        at = next(i for i in reversed(range(len(items))) if items[i].kind == LABEL)
        if type(items[at].value) is type(value):
            joined = items[at].value
            joined += value  # in place for a list
            if len(joined) > MOST_QUBITS:
                raise ValueError(_TOO_LONG)
            items[at] = items[at]._replace(value=joined)
            items[at + 1 :] = [item for item in items[at + 1 :] if item.kind != TIMES]
            return
    items.append(Item(LABEL, value, text))

"""Pauli sums as text. Every dialect is a sequence of terms, each a coefficient and a label.

Whatever is not understood stops the reading, so no term is skipped or guessed at.
"""

import re
from typing import Any, NamedTuple

from kron_trace.io import _titles as titles
from kron_trace.io._text import DEEPEST, LineError
from kron_trace.io._tokens import (
    FERMIONIC_ADVICE,
    LETTER_AND_SITE,
    TOKEN,
    is_fermionic,
    letters_of_call,
    number_of,
)
from kron_trace.operators._pauli_labels import Collector

_MOST_TITLE_LINES = 8
_LONGEST_TITLE = 1000
_PAIR = re.compile(r"\(\s*+([+-]?\d++\.[\deE+-]*+)\s*+,\s*+([+-]?)([\d.][\deE.+-]*+)\s*+\)")
_LINES = re.compile(r"^.*$", re.MULTILINE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_CLOSING = {"(": ")", "[": "]", "{": "}"}

NUMBER, LABEL, SIGN, TIMES, OPEN, CLOSE = "number", "label", "sign", "times", "open", "close"


class _Item(NamedTuple):
    kind: str
    value: Any  # a label is its dense letters, or a list of (letter, site)
    text: str


class _Decimals:
    """Watches that a comma within a number can only be a decimal mark."""

    def __init__(self) -> None:
        self.point = self.comma = self.doubtful = 0  # the first line with each

    def see(self, match: re.Match[str], line: str, number: int) -> None:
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


class _Reader:
    def __init__(self, collector: Collector) -> None:
        self._collector, self._decimals = collector, _Decimals()
        self._label_first: bool | None = None
        self._two_columns = False  # real and imaginary parts
        self._brackets: list[str] = []
        self._wrapped = False  # whether a bracket that opened the file is still open
        self._started = False
        self._loose = 0  # the least depth of brackets since the last term ended
        self._sign: int | None = None
        self._half: _Item | None = None  # a coefficient or a label that waits for the other
        self._half_line = self._line = 0
        self._terms = 0

    def items(self, line: str) -> list[_Item]:
        items: list[_Item] = []
        joins = False  # whether the latest label may go on
        for match in TOKEN.finditer(_PAIR.sub(_as_complex, line) if "," in line else line):
            kind = match.lastgroup
            assert kind is not None
            text = match[kind]
            if kind == "end":
                break
            if kind == "other":
                raise ValueError(_unknown(text, line))
            if kind == NUMBER:
                self._decimals.see(match, match.string, self._line)
                _append_number(items, match, self._two_columns)
            elif kind in (SIGN, TIMES, OPEN, CLOSE):
                items.append(_Item(kind, None, text))
                if kind != SIGN:
                    continue
            else:
                _append_label(items, kind, text, joins)
            joins = kind in ("indexed", "call") or (kind == "dense" and len(text) == 1)
        return items

    def read(self, text: str) -> None:
        skipped = 0
        for self._line, match in enumerate(_LINES.finditer(text), 1):
            line = match[0]
            if not line or line.lstrip().startswith(("%", "!")):
                continue
            fresh = not self._started and skipped < _MOST_TITLE_LINES
            try:
                if fresh and len(line) < _LONGEST_TITLE and self._is_title(line):
                    skipped += 1
                    continue
                self._take(self.items(titles.without_name(line) if fresh else line))
            except LineError:
                raise
            except ValueError as error:
                hint = " If this line is a title, start it with #." * (
                    fresh and not is_fermionic(line)
                )
                raise LineError(self._line, f"{error}{hint}") from None
        self._finish()

    def _is_title(self, line: str) -> bool:
        line = line.partition("# ")[0]
        kinds = {match.lastgroup for match in TOKEN.finditer(titles.without_name(line))}
        ruled = len(line.strip()) > 2 and not line.strip(" \t-=*_")
        if is_fermionic(line) or not (ruled or ("other" in kinds and titles.is_title(line))):
            return False
        self._two_columns |= titles.names_both_parts(line)
        return True

    def _take(self, items: list[_Item]) -> None:
        if self._label_first is None:
            self._label_first = _starts_with_label(items)
        for item in items:
            if item.kind == OPEN:
                self._wrapped |= not self._started
                self._brackets.append(_CLOSING[item.text])
                if len(self._brackets) > DEEPEST:
                    raise ValueError(
                        f"brackets are nested more than {DEEPEST} deep. Write a flat sum."
                    )
            elif item.kind == CLOSE:
                if not self._brackets or self._brackets.pop() != item.text:
                    raise ValueError(f"{item.text!r} closes nothing. Check the brackets.")
                self._wrapped &= bool(self._brackets)
                self._loose = min(self._loose, len(self._brackets))
            elif item.kind == TIMES:
                if self._half is None:
                    raise ValueError(
                        f"{item.text!r} does not stand within a term. Write a plain sum of terms."
                    )
            else:
                self._extend(item)
            self._started = True

    def _extend(self, item: _Item) -> None:
        half = self._half
        if half is None and self._loose > self._wrapped:
            raise ValueError(
                "a sum stands inside brackets. Multiply it out, one coefficient for each term."
            )
        if item.kind == SIGN:
            if half and half.kind == NUMBER:
                raise self._incomplete()
            self._sign = (self._sign or 1) * (-1 if item.text == "-" else 1)
        elif half and half.kind == item.kind:
            raise self._incomplete()
        elif half:
            self._add(*((item, half) if self._label_first else (half, item)))
        elif (item.kind == LABEL) == self._label_first:
            self._half, self._half_line = item, self._line
        elif item.kind == LABEL and (self._sign or not self._terms) and item.text[0] != "[":
            self._add(_Item(NUMBER, 1, "1"), item)
        else:
            self._half, self._half_line = item, self._line
            raise self._incomplete()

    def _add(self, coefficient: _Item, label: _Item) -> None:
        value = coefficient.value * (self._sign or 1)
        if isinstance(label.value, str):
            self._collector.add_dense(label.value, value)
        else:
            self._collector.add_indexed(label.value, value)
        self._half, self._sign, self._loose = None, None, len(self._brackets)
        self._terms += 1

    def _incomplete(self) -> LineError:
        assert self._half is not None
        lacks = "label; the identity is I" if self._half.kind == NUMBER else "coefficient"
        order = (
            "label, then its coefficient" if self._label_first else "coefficient, then its label"
        )
        return LineError(
            self._half_line,
            f"{self._half.text.strip()[:40]!r} has no {lacks}. In this file a term is a {order}.",
        )

    def _finish(self) -> None:
        if self._half:
            raise self._incomplete()
        if self._sign or self._brackets:
            what = "a sign" if self._sign else "a bracket still open"
            raise LineError(
                self._line, f"the file ends with {what}, so it looks cut short. Copy it again."
            )
        if not self._terms:
            raise ValueError("it holds no terms. Write lines such as '0.5 XZI' or '0.5 [X0 Z1]'.")
        self._decimals.check()


def _as_complex(pair: re.Match[str]) -> str:
    """C++ and Fortran print a complex number as (0.5,0.25)."""
    return f"({pair[1]}{pair[2] or '+'}{pair[3]}j)"


def _unknown(word: str, line: str) -> str:
    if is_fermionic(line):
        return FERMIONIC_ADVICE
    if word.startswith("..."):
        return "'...' shows that terms were left out when this was printed. Save all of them."
    if word.strip("()\"'").lower() in ("nan", "inf", "infinity", "nanj"):
        return f"a coefficient is {word}. Every coefficient must be finite."
    return f"{word[:40]!r} is neither a number nor a Pauli label such as XZI or X0 Z1. Correct it."


def _append_number(items: list[_Item], match: re.Match[str], two_columns: bool) -> None:
    value, last = number_of(match), items[-1] if items else None
    if last and last.text == "-" and match["imag"]:
        raise ValueError(
            f"the minus before {match[NUMBER]!r} may or may not cover both parts. Add parentheses."
        )
    if two_columns and last and last.kind == NUMBER and isinstance(last.value + value, float):
        items[-1] = last._replace(value=complex(last.value, value))
    else:
        items.append(_Item(NUMBER, value, match[NUMBER]))


def _append_label(items: list[_Item], kind: str, text: str, joins: bool) -> None:
    upper = text.upper()
    value: Any = upper
    if kind == "call":
        value = letters_of_call(text)
    elif kind != "dense":
        value = [(letter, int(site[:12])) for letter, site in LETTER_AND_SITE.findall(upper)]
    if joins and kind != "bracketed" and (kind != "dense" or len(text) == 1):
        at = next(i for i in reversed(range(len(items))) if items[i].kind == LABEL)
        if type(items[at].value) is type(value):
            items[at] = items[at]._replace(value=items[at].value + value)
            items[at + 1 :] = [item for item in items[at + 1 :] if item.kind != TIMES]
            return
    items.append(_Item(LABEL, value, text))


def _starts_with_label(items: list[_Item]) -> bool | None:
    """Whether labels come before coefficients, judged by the first line that has either."""
    parts = [item for item in items if item.kind in (NUMBER, LABEL, SIGN)]
    kinds = [item.kind for item in parts if item.kind != SIGN]
    if not kinds:
        return None
    # "Z0 + 0.5 X1" starts with a label too, but that one has the coefficient 1.
    sum_of_terms = (
        len(parts) > 1 and parts[-1].kind != NUMBER and (len(kinds) > 1 or parts[-1].kind == SIGN)
    )
    signed = len(parts) > 1 and parts[1].text[0] in "+-"
    return kinds[0] == LABEL and not (sum_of_terms and (signed or parts[0].kind == SIGN))


def read_text(text: str, collector: Collector) -> None:
    _Reader(collector).read(text)

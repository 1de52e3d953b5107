"""Pauli sums as text. Every dialect is a sequence of terms, each a coefficient and a label.

Whatever is not understood stops the reading, so no term is skipped or guessed at.
"""

import re

from kron_trace._io.files import titles
from kron_trace._io.files.pauli_lexer import CLOSE, LABEL, NUMBER, OPEN, SIGN, TIMES, Item, Lexer
from kron_trace._io.files.text import DEEPEST, LineError
from kron_trace._io.files.tokens import (
    TOKEN,
    is_fermionic,
)
from kron_trace._paulis.labels import Collector

_MOST_TITLE_LINES = 8
_LONGEST_TITLE = 1000
_LINES = re.compile(r"^.*$", re.MULTILINE)
_CLOSING = {"(": ")", "[": "]", "{": "}"}


class _Reader:
    def __init__(self, collector: Collector) -> None:
        self._collector, self._lexer = collector, Lexer()
        self._label_first: bool | None = None
        self._brackets: list[str] = []
        self._wrapped = False  # whether a bracket that opened the file is still open
        self._started = False
        self._loose = 0  # the least depth of brackets since the last term ended
        self._sign: int | None = None
        self._half: Item | None = None  # a coefficient or a label that waits for the other
        self._half_line = self._line = 0
        self._terms = 0

    def read(self, text: str) -> None:
        """Collect every term, after at most a few lines of titles."""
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
                terms = titles.without_name(line) if fresh else line
                self._take(self._lexer.items(terms, self._line))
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
        self._lexer.two_columns |= titles.names_both_parts(line)
        return True

    def _take(self, items: list[Item]) -> None:
        """Follow one line's brackets, and hand its other items to the term being built."""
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

    def _extend(self, item: Item) -> None:
        """Add a sign, a coefficient or a label to the term being built."""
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
            self._add(Item(NUMBER, 1, "1"), item)
        else:
            self._half, self._half_line = item, self._line
            raise self._incomplete()

    def _add(self, coefficient: Item, label: Item) -> None:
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
        self._lexer.decimals.check()


def _starts_with_label(items: list[Item]) -> bool | None:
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

"""Pauli sums as text. Every dialect is a sequence of terms, each a coefficient and a label.

Whatever is not understood stops the reading, so no term is skipped or guessed at.
"""

import re

from kron_trace._io.files.paulis import titles
from kron_trace._io.files.paulis.leftovers import Leftovers
from kron_trace._io.files.paulis.lexer import CLOSE, LABEL, NUMBER, OPEN, SIGN, TIMES, Item, Lexer
from kron_trace._io.files.paulis.runs import end_of_piece, run_of_terms
from kron_trace._io.files.paulis.tokens import is_fermionic
from kron_trace._io.files.text import DEEPEST, LineError
from kron_trace._paulis.labels import Collector
from kron_trace._support.memory import TooLargeError
from kron_trace._support.notices import chosen_reading

_BETWEEN_RUNS = 256  # characters read token by token, so that failed tries cost little
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_MINUS_BEHIND = re.compile(  # a line that could be one term, with the minus of a spreadsheet
    r"\s*+([\d.,]++(?:[eEdD][+-]?\d++)?(?:-(?=\s)|\s++-(?= *+\t)))\s++[^\d.(+-][^+-]*+$"
)
_CONTENT = re.compile(r"^[ \t]*+[^\s#%!/]", re.MULTILINE)


class _Reader:
    def __init__(self, text: str, collector: Collector, leftovers: Leftovers) -> None:
        self._text, self._at, self._line = text, 0, 1
        self._collector, self._leftovers, self._lexer = collector, leftovers, Lexer()
        self._label_first: bool | None = None
        self._brackets: list[str] = []
        self._wrapped = False  # whether a bracket that opened the file is still open
        self._started = False
        self._loose = 0  # the least depth of brackets since the last term ended
        self._sign: int | None = None
        self._half: Item | None = None  # a coefficient or a label that waits for the other
        self._half_line = self._term_line = 0
        self._may_stand_alone = False  # whether that half could be a constant
        self._bare: Item | None = None  # the number that had no label
        self._bare_line, self._bare_alone = 0, False  # whether no term shares that line
        self._bracketed = False  # whether labels are written as [X0 Z1]
        self._terms = self._titles = 0

    def read(self) -> None:
        """Collect every term, after at most a few lines of titles."""
        text, next_try = self._text, _BETWEEN_RUNS
        while self._at < len(text):
            if self._at >= next_try and self._between_terms():
                next_try = self._take_run() + _BETWEEN_RUNS
            start, self._at = self._at, end_of_piece(text, self._at, self._label_first)
            if piece := text[start : self._at]:
                self._take_piece(piece)
            if text.startswith("\n", self._at) and self._at + 1 < len(text):
                self._line += 1
            self._at += text.startswith("\n", self._at)
        self._finish()

    def _between_terms(self) -> bool:
        flat = len(self._brackets) == self._wrapped >= self._loose
        settled = self._half is None and self._sign != -1 and not self._lexer.two_columns
        return bool(self._terms) and flat and settled

    def _take_run(self) -> int:
        """Take the plain terms from here on at once. Returns where they end."""
        text, start = self._text, self._at
        labels, values, end = run_of_terms(text, start, bool(self._label_first))
        if labels and self._collector.add_many(labels, values):
            if not self._lexer.decimals.point and (point := text.find(".", start, end)) >= 0:
                self._lexer.decimals.point = self._line + text.count("\n", start, point)
            self._line += text.count("\n", start, end)
            self._at, self._sign, self._term_line = end, None, self._line
            self._bracketed |= text.find("[", start, end) >= 0
            self._terms += len(labels)
        return end

    def _take_piece(self, line: str) -> None:
        """A line, or some whole terms of a very long one."""
        if line.lstrip().startswith(("%", "!", "```")):
            return
        if self._half is None and titles.took_constant(line, self._line, self._leftovers):
            return
        fresh = not self._started and self._titles < titles.MOST_TITLES
        if fresh and titles.is_title(line):
            titles.skip_title(line, self._line, self._leftovers)
            self._lexer.two_columns |= titles.names_both_parts(line)
            self._titles += 1
            return
        if behind := _MINUS_BEHIND.match(line):
            self._leftovers.doubt(
                f"line {self._line}: {behind[1][:40]!r} was read as a constant, and a minus for "
                "what follows. If it is a negative coefficient, put the minus in front."
            )
        try:
            for items in self._lexer.batches(
                titles.without_name(line) if fresh else line, self._line
            ):
                self._take(items)
        except (LineError, TooLargeError):
            raise
        except ValueError as error:
            could_be_title = fresh and not self._terms and not is_fermionic(line)
            hint = " If this line is a title, start it with #." * could_be_title
            raise LineError(self._line, f"{error}{hint}") from None

    def _order(self, items: list[Item]) -> bool | None:
        """Whether labels come first. A file of one line such as `X0 - 1` does not show it."""
        label_first = _starts_with_label(items)
        kinds = [item.kind for item in items]
        if label_first and kinds[1:3] == [SIGN, LABEL]:
            return False
        if not label_first or kinds[1:2] != [SIGN] or _CONTENT.search(self._text, self._at):
            return label_first
        readings = {
            "label-first": "labels, each followed by its coefficient",
            "sum": "a sum that ends with a constant",
        }
        doubt = "its one line starts with a label and ends with a number."
        return TIMES not in kinds and chosen_reading(doubt, readings) == "label-first"

    def _take(self, items: list[Item]) -> None:
        """Follow one line's brackets, and hand its other items to the term being built."""
        if self._label_first is None:
            self._label_first = self._order(items)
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
                self._may_stand_alone = False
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
                self._keep_bare()
            self._sign = (self._sign or 1) * (-1 if item.text == "-" else 1)
        elif half and half.kind == item.kind:
            raise self._incomplete()
        elif half:
            self._add(*((item, half) if self._label_first else (half, item)))
        elif (item.kind == LABEL) == self._label_first:
            self._half, self._half_line = item, self._line
            self._may_stand_alone = item.kind == NUMBER and bool(self._sign or not self._terms)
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
        self._bracketed |= label.text[0] == "["
        self._term_line = self._line
        self._bare_alone &= self._bare_line != self._line

    def _keep_bare(self) -> None:
        """A number between signs is the sum's constant. A second one has lost its label."""
        assert self._half is not None
        if not self._may_stand_alone or self._brackets or self._bare:
            raise self._incomplete()
        self._bare = self._half._replace(value=self._half.value * (self._sign or 1))
        self._bare_line, self._bare_alone = self._half_line, self._half_line != self._term_line
        self._half = self._sign = None
        self._terms += 1

    def _add_bare(self, bare: Item) -> None:
        """It may be a damaged term if it has a line to itself, or the sum has another constant."""
        cause = f"{bare.text[:40]!r} has no label"
        if self._bracketed:
            raise LineError(self._bare_line, f"{cause}, as if cut short. The identity is [].")
        if self._bare_alone or self._collector.has_identity:
            self._leftovers.doubt(
                f"line {self._bare_line}: {cause}, and was read as a constant. If it is one, "
                "write I after it."
            )
        self._collector.add_dense("", bare.value)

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
        if self._half and not self._terms:
            raise self._incomplete()
        if self._half:
            self._keep_bare()
        if self._bare:
            self._add_bare(self._bare)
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


def read_text(text: str, collector: Collector, leftovers: Leftovers) -> None:
    _Reader(text, collector, leftovers).read()

"""Cells as numbers, with one decimal mark for the whole file."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

from opcua_rdr.errors import InputError
from opcua_rdr.offline.exports.notes import Notes, quote
from opcua_rdr.offline.exports.tables import StoredNumber

EMPTY = math.inf  # a cell with nothing in it; one with something unusable is NaN

_SENTINEL = 1e29  # historians write about 1E+30, or the largest float, for "no value"
_ENOUGH_VOTES = 500
_OTHER = {".": ",", ",": "."}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{other} '\u2019]\d{{3}})+)(\{mark}\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_PLAIN_FORMS = str.maketrans("−\u00a0\u202f\u2009\uff0e", "-   .")  # minus, spaces, wide point
_REMEDY = "Give --decimal point or --decimal comma."


def parse_number(text: str, mark: str) -> float | None:
    """The number, perhaps with its thousands set apart, if `mark` is the decimal mark."""
    text = text.translate(_PLAIN_FORMS).strip()
    if text.endswith("-"):
        text = f"-{text[:-1]}"
    elif text.startswith("(") and text.endswith(")"):  # a spreadsheet's accounting format
        text = f"-{text[1:-1]}"
    if _PATTERNS[mark].fullmatch(text):
        with suppress(ValueError):
            return float(re.sub(rf"[{_OTHER[mark]} '\u2019]", "", text).replace(mark, "."))
    return None


def is_number(text: str) -> bool:
    return any(parse_number(text, mark) is not None for mark in _OTHER)


def find_decimal_mark(cells: Iterable[tuple[int, str]], separator: str | None, notes: Notes) -> str:
    """The mark of the numbers that can be read in one way only: 1,5 or 0,125, but not 1,125."""
    votes: Counter[str] = Counter()
    doubts: Counter[str] = Counter()
    example = ""
    has_hundreds = False
    for line, text in cells:
        if isinstance(text, StoredNumber):
            continue
        if either := _EITHER.fullmatch(text.strip()):
            doubts[either[1]] += 1
            example = example or f"line {line}: {quote(text)}"
        elif "." in text or "," in text:
            votes.update(mark for mark in _OTHER if parse_number(text, mark) is not None)
            if votes.total() >= _ENOUGH_VOTES:
                break
        else:
            has_hundreds |= len(text.strip()) == 3 and text.strip().isdecimal()

    mark = max(_OTHER, key=lambda each: votes[each])
    if doubts[_OTHER[mark]] <= 20 * votes[mark] and (votes or not doubts or separator == ","):
        return mark
    doubt = f"{example} may have a decimal mark or a thousands mark"
    if votes or len(doubts) > 1 or has_hundreds or separator == ",":
        raise InputError(f"{doubt}, and the rest of the file does not settle it. {_REMEDY}")
    notes.warn(f"{doubt}. All numbers are written so, and are read as decimals. {_REMEDY}")
    return next(iter(doubts))


class Numbers:
    """Reads a file's values, and counts those that cannot be used."""

    def __init__(self, mark: str, is_given: bool, notes: Notes) -> None:
        self._mark = mark
        self._is_given = is_given
        self._notes = notes
        self._thousands = ""  # the first cell, like 1,125, whose meaning rests on the mark
        self._contrary = ""  # the first cell that has the other decimal mark

    def read(self, text: str, line: int) -> float:
        if not text or text.isspace():
            return EMPTY
        value = self._plain(text)
        if value is None:
            value = self._unusual(text, line)
        if value is None or math.isnan(value):
            self._notes.count_unusable(quote(text))
        elif abs(value) >= _SENTINEL:
            self._notes.count_unusable("near 1E+30 or beyond")
        else:
            return value
        return math.nan

    def _plain(self, text: str) -> float | None:
        if "_" in text:  # Python would read "1_0" as ten
            return None
        if self._mark == "," and not isinstance(text, StoredNumber):
            if "." in text:
                return None
            text = text.replace(",", ".")
        try:
            return float(text)
        except ValueError:
            return None

    def _unusual(self, text: str, line: int) -> float | None:
        value = parse_number(text, self._mark)
        if value is None and not self._is_given:
            value = parse_number(text, _OTHER[self._mark])
            if value is not None:
                self._contrary = self._contrary or f"{quote(text)} on line {line}"
        elif not self._is_given and _EITHER.fullmatch(text.strip()):
            self._thousands = self._thousands or f"line {line}: {quote(text)}"
        if self._thousands and self._contrary:
            raise InputError(
                f"{self._thousands} may have a decimal mark or a thousands mark, as the file uses "
                f"both decimal marks: see {self._contrary}. {_REMEDY}"
            )
        if value is None and any(map(str.isdigit, text)):
            self._notes.warn(
                f"line {line}: {quote(text)} is not a number, so the reading is missing.",
                kind="not a number",
            )
        return value

"""Which columns hold the time: told by their contents, so that any name will do."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.offline.exports.header import Header, word
from opcua_rdr.offline.exports.names import SensorNames, fold
from opcua_rdr.offline.exports.notes import quote
from opcua_rdr.offline.exports.numbers import is_number
from opcua_rdr.offline.exports.options import ExportOptions
from opcua_rdr.offline.exports.times import (
    is_time,
    is_time_of_day,
    join_date_and_time,
    split_stamp,
)

_PLAIN_HEADINGS = ("time", "timestamp", "datetime", "timestring", "sourcetimestamp", "sourcetime")
_TIME_WORD = re.compile(r"time|date|stamp|epoch|unix|utc|zeit|datum|fecha|hora|temp[so]|^ts?$")


@dataclass(frozen=True, slots=True)
class TimeColumn:
    column: int
    clock: int | None = None  # the time of day, where it stands apart from the date

    def text(self, cells: list[str]) -> str:
        if self.clock is None:
            return cells[self.column]
        return join_date_and_time(cells[self.column], cells[self.clock])


def find_time_columns(
    header: Header, names: SensorNames, options: ExportOptions
) -> list[TimeColumn]:
    """All columns that may be the time, the likeliest first."""
    if options.time_column is not None:
        return [_with_clock(header, _named(header, options.time_column))]
    readable = [
        column
        for column in range(len(header.cells))
        if not _is_value(header, column, names)
        and _mostly(header, column, lambda text: is_time(text, options.time_format))
    ]
    written = [column for column in readable if not _mostly(header, column, is_number)]
    if written:  # then a number is a time only if its heading says no more than that
        found = [column for column in readable if column in written or _is_plain(header, column)]
    else:
        found = [column for column in readable if _is_called_time(header, column)] or [
            column for column in readable if column == 0 or _runs_one_way(header.sample(column))
        ]
    if not found:
        raise _no_time(header)
    found.sort(key=lambda column: (not _is_plain(header, column), column not in written))
    return [_with_clock(header, column) for column in found]


def unreadable_time(line: int, text: str) -> InputError:
    if is_number(text):
        remedy = "If it is an elapsed time, give its unit: --time-format s (or ms, min, h, d)."
    elif is_time_of_day(text):
        remedy = "It has no date. Add one, or give a pattern, as in --time-format %H:%M:%S."
    else:
        remedy = (
            'Write times like 2026-01-31 14:30:00, give their pattern (--time-format "%d.%m.%Y '
            '%H:%M"), or name the right column (--time-column).'
        )
    return InputError(f"line {line}: cannot read {quote(text)} as a time. {remedy}")


def _named(header: Header, name: str) -> int:
    for column, cell in enumerate(header.cells):
        if fold(cell) == fold(name):
            return column
    hint = did_you_mean(name, [quote(cell)[1:-1] for cell in header.cells if cell.strip()])
    raise InputError(f"line {header.line}: --time-column: there is no {quote(name)}. {hint}")


def _mostly(header: Header, column: int, test: Callable[[str], object]) -> bool:
    cells = [cell for cell in header.sample(column) if any(map(str.isdigit, cell))][:20]
    return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)


def _is_value(header: Header, column: int, names: SensorNames) -> bool:
    """Whether the column is a sensor's, and not the first of a pair that shares one heading."""
    heading = header.cells[column]
    is_pair = header.cells[column + 1 : column + 2] in ([""], [heading])
    if is_pair and header.sample(column + 1):
        return False
    return heading in names and _mostly(header, column, is_number)


def _is_plain(header: Header, column: int) -> bool:
    return any(word(heading) in _PLAIN_HEADINGS for heading in header.headings(column))


def _is_called_time(header: Header, column: int) -> bool:
    return any(_TIME_WORD.search(word(heading)) for heading in header.headings(column))


def _runs_one_way(cells: list[str]) -> bool:
    steps = [(after > before) - (after < before) for before, after in pairwise(cells)]
    return abs(sum(steps)) >= 0.8 * sum(map(abs, steps)) > 0


def _with_clock(header: Header, column: int) -> TimeColumn:
    stamps = [split_stamp(cell) for cell in header.sample(column)]
    if any(stamps) and not any(stamp[1] for stamp in stamps if stamp):
        for clock in (column + 1, column - 1, *range(len(header.cells))):
            if 0 <= clock < len(header.cells) and _mostly(header, clock, is_time_of_day):
                return TimeColumn(column, clock)
    return TimeColumn(column)


def _no_time(header: Header) -> InputError:
    rows = header.below[len(header.subheadings) :] or header.below
    if not rows:
        return InputError(f"line {header.line}: no readings follow the header. Export them again.")
    line, cells = rows[0]
    for column, cell in enumerate(cells[: len(header.cells)]):
        if _is_called_time(header, column) or is_time_of_day(cell):
            return unreadable_time(line, cell)
    return InputError(
        f"line {line}: no column holds dates and times. Add one, with times like 2026-01-31 "
        "14:30:00, or name it with --time-column."
    )

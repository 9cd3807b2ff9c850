"""The rows of a table as records: a time and numbers, with whatever is unusable accounted for."""

import math
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import lru_cache
from itertools import chain, pairwise

from opcua_rdr.errors import InputError
from opcua_rdr.offline.exports.date_order import find_date_order
from opcua_rdr.offline.exports.layout import Channel, Layout, data_rows
from opcua_rdr.offline.exports.local_time import Record
from opcua_rdr.offline.exports.names import SensorNames, fold
from opcua_rdr.offline.exports.notes import Notes, quote
from opcua_rdr.offline.exports.numbers import EMPTY, Numbers, find_decimal_mark, is_number
from opcua_rdr.offline.exports.options import DateOrder, ExportOptions
from opcua_rdr.offline.exports.quality import good_codes
from opcua_rdr.offline.exports.time_columns import unreadable_time
from opcua_rdr.offline.exports.times import Times, needs_order, split_stamp

LOGGING_STOPPED = -1  # in place of a series: a record that ends every value before it

_STOP_MARKERS = ("$RT_OFF$", "$RT_DIS$", "$RT_ERR$")  # WinCC's
_MOST_QUALITY_CODES = 1000


class RowReader:
    def __init__(
        self, layout: Layout, names: SensorNames, options: ExportOptions, notes: Notes
    ) -> None:
        self._layout = layout
        self._header = layout.header
        self._names = names
        self._notes = notes
        self._is_good = _quality_test(layout, options, notes)
        self._numbers = Numbers(_decimal_mark(layout, options, notes), bool(options.decimal), notes)
        self._order = options.date_order
        self._pattern = options.time_format
        self._times = Times(self._order, self._pattern)
        self._read = self._left_out = 0
        self._first_fault: InputError | None = None
        self._last_width = 0

    def records(self) -> Iterator[Record]:
        """A bad row is left out, unless most are bad: then the file has been misunderstood."""
        rows = chain(data_rows(self._header), [(0, [])])
        for (line, cells), (next_line, _) in pairwise(rows):
            if self._has_cells_in_place(line, cells, is_last=not next_line):
                cells += [""] * (len(self._header.cells) - len(cells))
                yield from self._records_in(line, cells)
        if self._first_fault and self._left_out > self._read:
            raise self._first_fault
        if not self._read:
            raise InputError("there is no row with a time and a reading. Export the file again.")

    def _has_cells_in_place(self, line: int, cells: list[str], is_last: bool) -> bool:
        width, width_before = len(self._header.cells), self._last_width
        self._last_width = len(cells)
        if "".join(cells[width:]).strip() and any(map(is_number, cells[width - 1 :])):
            problem = f"line {line}: the row has {len(cells)} cells, and the header has {width}."
            remedy = "With decimal commas, separate the columns by semicolons or tabs."
            self._leave_out(InputError(f"{problem} {remedy}"), problem, kind="long row")
            return False
        if len(cells) >= width or self._layout.kind == "paired":  # pairs differ in length
            return True
        problem = f"line {line}: the row ends after {len(cells)} of {width} cells."
        if is_last and len(cells) < width_before:  # its last number may lack digits
            self._notes.warn(f"{problem} The file seems to be cut short, so the row is left out.")
            return False
        if self._layout.kind == "wide" and self._header.cells[-1].strip():
            self._notes.warn(f"{problem} The others are taken as empty.", kind="short row")
        return True

    def _records_in(self, line: int, cells: list[str]) -> Iterator[Record]:
        tag = self._header.tag_column
        is_stop = tag is not None and cells[tag].strip() in _STOP_MARKERS
        if is_stop and (time := self._time(self._layout.series[0].time.text(cells))):
            yield Record(time, line, LOGGING_STOPPED, [])
        for index in self._layout.series_in(cells):
            series = self._layout.series[index]
            text = series.time.text(cells)
            if time := self._time(text):
                self._read += 1
                values = [self._value(line, cells, channel) for channel in series.channels]
                yield Record(time, line, index, values)
            elif any(is_number(cells[channel.value]) for channel in series.channels):
                problem = f"line {line}: {quote(text)} is not a time."
                self._leave_out(unreadable_time(line, text), problem, kind="no time")
            elif tag is None:
                self._check_repeated_header(line, cells)

    def _time(self, text: str) -> datetime | None:
        time = self._times.read(text)
        if time is None and self._order is None and self._pattern is None:
            parts = split_stamp(text)
            if parts and needs_order(parts[0]):  # only now is it worth a pass through the file
                self._order = self._find_order()
                self._times = Times(self._order, None)
                return self._times.read(text)
        return time

    def _find_order(self) -> DateOrder:
        cells = ((line, series.time.text(cells)) for line, cells, series in self._layout.entries())
        return find_date_order(cells, self._notes) or "dmy"  # no order makes a date of any

    def _value(self, line: int, cells: list[str], channel: Channel) -> float:
        if channel.quality is not None and not self._is_good(cells[channel.quality]):
            self._notes.count_unusable(f"of quality {quote(cells[channel.quality])}")
            return math.nan
        value = self._numbers.read(cells[channel.value], line)
        # A tag's own time with no value beside it says that the tag had none.
        return math.nan if value == EMPTY and self._layout.kind != "wide" else value

    def _leave_out(self, fault: InputError, problem: str, kind: str) -> None:
        self._left_out += 1
        self._first_fault = self._first_fault or fault
        self._notes.warn(f"{problem} The row is left out.", kind)

    def _check_repeated_header(self, line: int, cells: list[str]) -> None:
        """Files that were joined end to end must have their columns in the same order."""
        named = [
            pair for pair in zip(cells, self._header.cells, strict=False) if pair[0] in self._names
        ]
        for cell, heading in named if len(named) > 1 else ():
            if self._names.meant_by(cell) != self._names.meant_by(heading):
                raise InputError(
                    f"line {line}: a second header has {quote(cell)} in another column than the "
                    f"header on line {self._header.line}. Split the file there."
                )


def _decimal_mark(layout: Layout, options: ExportOptions, notes: Notes) -> str:
    if options.decimal:
        return "," if options.decimal == "comma" else "."
    cells = (
        (line, cells[channel.value])
        for line, cells, series in layout.entries()
        for channel in series.channels
    )
    return find_decimal_mark(cells, layout.header.table.separator, notes)


def _quality_test(layout: Layout, options: ExportOptions, notes: Notes) -> Callable[[str], bool]:
    folded = lru_cache(_MOST_QUALITY_CODES)(fold)
    channels = [channel for series in layout.series for channel in series.channels]
    columns = [channel.quality for channel in channels if channel.quality is not None]
    good = {"", *map(fold, options.good_quality or ())}
    if columns and not options.good_quality:
        first_lines: dict[str, int] = {}
        for line, cells, series in layout.entries():
            for channel in series.channels:
                if channel.quality is not None and len(first_lines) < _MOST_QUALITY_CODES:
                    first_lines.setdefault(folded(cells[channel.quality]), line)
        heading = fold(" ".join(layout.header.headings(columns[0])))
        good = good_codes(first_lines, heading, notes)
    return lambda code: folded(code) in good

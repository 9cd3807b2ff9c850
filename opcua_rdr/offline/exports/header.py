"""Finding the row that names the columns, below any titles, and what its words mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from opcua_rdr.errors import InputError
from opcua_rdr.offline.exports.names import SensorNames, bare, fold
from opcua_rdr.offline.exports.notes import Notes, quote, some_of
from opcua_rdr.offline.exports.numbers import is_number
from opcua_rdr.offline.exports.tables import Row, Table
from opcua_rdr.offline.exports.times import is_time

# Headings, without spaces and marks. Where several are present the earlier one is preferred.
TAG_WORDS = (
    "tag", "tagname", "varname", "sensor", "variable", "point", "pointname", "datasource",
    "nodeid", "node", "tagpath", "item", "itemid", "signal", "name", "path", "tagid", "id",
)  # fmt: skip
VALUE_WORDS = (
    "value", "varvalue", "val", "reading", "realvalue", "numericvalue", "floatvalue", "raw",
    "wert", "messwert", "valeur", "valor", "valore", "waarde",
)  # fmt: skip
QUALITY_WORDS = (
    "opcquality", "quality", "validity", "statuscode", "qualitycode", "dataquality", "isgood",
    "good", "valid", "status", "qualität", "qualité", "calidad", "qualità", "qualidade",
)  # fmt: skip


def word(heading: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", fold(heading)))


@dataclass(frozen=True)
class Header:
    table: Table
    line: int  # 0 if the table has none
    cells: list[str]
    tag_column: int | None = None  # only a long table has one

    @cached_property
    def below(self) -> list[Row]:
        """The first rows under the header."""
        return [row for row in self.table.head if row[0] > self.line]

    @cached_property
    def subheadings(self) -> list[Row]:
        """Rows of units or descriptions between the header and the data."""
        return list(takewhile(_is_text, self.below))

    def sample(self, column: int) -> list[str]:
        """The column's first cells of data, without the empty ones."""
        rows = self.below[len(self.subheadings) :]
        return [cells[column] for _, cells in rows if "".join(cells[column : column + 1]).strip()]

    def headings(self, column: int) -> list[str]:
        rows = [self.cells, *(cells for _, cells in self.subheadings)]
        return [cells[column] for cells in rows if column < len(cells)]

    def column_called(self, words: Sequence[str]) -> int | None:
        present = [word(cell) for cell in self.cells]
        return next((present.index(each) for each in words if each in present), None)

    def describe(self, column: int) -> str:
        heading = self.cells[column].strip()
        return f"column {quote(heading)}" if heading else f"column {column + 1}"


def find_header(tables: Sequence[Table], names: SensorNames, notes: Notes) -> Header:
    """The header that names the most sensors, or else that of a long table."""
    found, faults = [], []
    for table in tables:
        try:
            if header := _header_of(table, names):
                found.append(header)
        except InputError as fault:  # perhaps only because the separator is the wrong one
            faults.append(fault)
    if not found:
        raise faults[0] if faults else _no_header(tables, names)
    best = max(found, key=lambda each: (_sensors_named(each, names), len(each.cells)))
    if others := [each.table.sheet or "" for each in found if each.table.sheet != best.table.sheet]:
        notes.warn(
            f"only the sheet {quote(best.table.sheet or '')} is read, not {some_of(others)}. "
            "Choose another with --sheet."
        )
    return best


def _header_of(table: Table, names: SensorNames) -> Header | None:
    wide, long = _wide_header(table, names), _long_header(table, names)
    if wide and long:  # titles list tags, and a long table has rows in which the time is lacking
        return max(long, wide, key=lambda each: _sensors_named(each, names))
    return wide or long


def _wide_header(table: Table, names: SensorNames) -> Header | None:
    best, most = None, 0
    for line, cells in table.head:
        count = sum(cell in names for cell in cells)
        if _is_data([cell for cell in cells if cell not in names]):
            if best and sum(map(is_number, cells)) >= most:  # not just a date among the titles
                break
        elif count >= max(most, 1) and len(cells) > 1:
            best, most = Header(table, line, cells), count
    return best


def _long_header(table: Table, names: SensorNames) -> Header | None:
    above: Row = (0, [])
    for line, cells in table.head:
        if sum(1 for cell in cells if cell.strip()) < 3:
            continue
        header = Header(table, line, cells)
        tag = header.column_called(TAG_WORDS)
        if tag is not None and header.column_called(VALUE_WORDS) is not None:
            by_content = (at for at in range(len(cells)) if _holds_tags(header, at, names))
            return Header(table, line, cells, next(by_content, tag))
        if not _is_data(cells):
            above = line, cells
            continue
        tags = [at for at, cell in enumerate(cells) if cell in names and not is_number(cell)]
        if len(tags) == 1:  # headings that we do not know, or none
            line, headings = above if len(above[1]) == len(cells) else (0, [""] * len(cells))
            return Header(table, line, headings, tags[0])
    return None


def _holds_tags(header: Header, column: int, names: SensorNames) -> bool:
    return any(cell in names and not is_number(cell) for cell in header.sample(column))


def _sensors_named(header: Header, names: SensorNames) -> int:
    labels = header.cells if header.tag_column is None else header.sample(header.tag_column)
    return len({bare(label) for label in set(labels) if label in names})


def _is_data(cells: list[str]) -> bool:
    """Whether the row has a time, or starts with a number such as an elapsed time."""
    filled = [cell for cell in cells if cell.strip()]
    return any(map(is_time, filled)) or any(map(is_number, filled[:1]))


def _is_text(row: Row) -> bool:
    return not any(is_number(cell) or is_time(cell) for cell in row[1])


def _no_header(tables: Sequence[Table], names: SensorNames) -> InputError:
    rows = [row for table in tables for row in table.head]
    if not rows:
        return InputError("the file is empty. Export the readings again.")
    line, cells = max(rows, key=lambda row: sum(1 for cell in row[1] if cell.strip()))
    if len(cells) == 1:
        return InputError(
            f"line {line}: {quote(cells[0])} is not a table with a time and readings. Separate "
            "the columns with commas, semicolons or tabs."
        )
    return names.none_found([cell for cell in cells if cell.strip()], f"line {line}")

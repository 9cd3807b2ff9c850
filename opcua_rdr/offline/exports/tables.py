"""A file as rows of text cells, whatever its encoding, separator or workbook format."""

import codecs
import csv
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.offline.exports.names import fold
from opcua_rdr.offline.exports.notes import quote

Row = tuple[int, list[str]]  # the line's number, and its cells

_HEAD_ROWS = 300
_SEPARATORS = ",;\t|"
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874)),
    *("gb18030", "cp932", "cp949", "cp950", "cp850", "cp852", "cp866", "iso8859-2", "mac-roman"),
)


class StoredNumber(str):
    """A workbook's number: it has a decimal point, however the workbook shows it."""


@dataclass(frozen=True)
class Table:
    """One way to read a file: as text with some separator, or as one of its sheets."""

    rows: Callable[[], Iterator[Row]]  # from the start at each call, without the blank ones
    separator: str | None = None
    sheet: str | None = None

    @cached_property
    def head(self) -> list[Row]:
        return list(islice(self.rows(), _HEAD_ROWS))


def possible_tables(path: Path, sheet: str | None, names: Iterable[str]) -> list[Table]:
    """The tables that the file may be. The `names` that it should hold settle its code page."""
    if path.exists() and not path.is_file():
        raise InputError("this is a folder or a pipe. Give one CSV, TSV or xlsx file.")
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(_WORKBOOK_MARKS):
        return _sheets(path, sheet)
    encoding = _marked_encoding(start) or _likely_encoding(path, names)
    return [Table(partial(_text_rows, path, encoding, each), each) for each in _SEPARATORS]


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in start[:16]:
        raise InputError("this is neither text nor a workbook. Unpack it, or export it as CSV.")
    return None


def _likely_encoding(path: Path, names: Iterable[str]) -> str:
    """Digits read the same in every code page, so the right one is that which spells the names."""
    sample = b"\n".join(_non_ascii_words(path))
    with suppress(UnicodeDecodeError):
        sample.decode("utf-8")
        return "utf-8"
    wanted = [fold(name) for name in names if not name.isascii()]

    def names_found(encoding: str) -> int:
        text = fold(sample.decode(encoding, "replace"))
        return sum(name in text for name in wanted)

    return max((*_CODE_PAGES, "utf-8"), key=names_found)


def _non_ascii_words(path: Path) -> set[bytes]:
    words: set[bytes] = set()
    breaks = bytes.maketrans(b",;\t", b"\n\n\n")
    with path.open(encoding="latin-1") as file:  # takes any byte, and any kind of line end
        for line in file:
            if not line.isascii():
                cells = line.encode("latin-1").translate(breaks).splitlines()
                words.update(cell for cell in cells if not cell.isascii())
            if len(words) > 20_000:
                break
    return words


def _text_rows(path: Path, encoding: str, separator: str) -> Iterator[Row]:
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        reader = csv.reader(file, delimiter=separator, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if reader.line_num > line and _has_swallowed_rows(cells, separator):
                    raise csv.Error
                if any(map(str.strip, cells)):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error:
            raise InputError(
                f"line {line}: a cell runs on over the rows that follow. Look for a quotation "
                "mark that is not closed."
            ) from None


def _has_swallowed_rows(cells: list[str], separator: str) -> bool:
    further_lines = (line for cell in cells for line in cell.splitlines()[1:])
    return any(line.count(separator) >= max(1, len(cells) - 1) for line in further_lines)


def _sheets(path: Path, wanted: str | None) -> list[Table]:
    try:
        with path.open("rb") as file:  # by content, as the extension may be wrong
            workbook = CalamineWorkbook.from_filelike(file)
        names = workbook.sheet_names
        if wanted is not None and wanted not in names:
            raise InputError(f"--sheet: there is no {quote(wanted)}. {did_you_mean(wanted, names)}")
        sheets = [workbook.get_sheet_by_name(name) for name in names if wanted in (None, name)]
    except CalamineError as error:
        raise InputError(
            f"this is an archive, or a workbook that is damaged or locked ({error}). Unpack it, "
            "or save it again as xlsx or CSV."
        ) from None
    return [Table(partial(_sheet_rows, each), sheet=each.name) for each in sheets if each.height]


def _sheet_rows(sheet: CalamineSheet) -> Iterator[Row]:
    for line, values in enumerate(sheet.iter_rows(), start=1):
        cells = [_cell(value) for value in values]
        if any(map(str.strip, cells)):
            yield line, cells


def _cell(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta) and value.days == 0:
        return (datetime.min + value).time().isoformat()  # noqa: DTZ901
    return str(value)

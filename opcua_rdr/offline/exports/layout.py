"""Where each sensor's times, values and qualities stand: in a wide, paired or long table."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from opcua_rdr.errors import InputError
from opcua_rdr.offline.exports.header import QUALITY_WORDS, VALUE_WORDS, Header, word
from opcua_rdr.offline.exports.names import SensorNames, bare, fold
from opcua_rdr.offline.exports.notes import Notes, some_of
from opcua_rdr.offline.exports.numbers import is_number
from opcua_rdr.offline.exports.options import ExportOptions
from opcua_rdr.offline.exports.quality import is_quality_word
from opcua_rdr.offline.exports.tables import Row
from opcua_rdr.offline.exports.time_columns import TimeColumn, find_time_columns

_OWN_QUALITY = re.compile(rf"(.+?)[ ._:(-]+(?:{'|'.join(QUALITY_WORDS)}|q)\)?")
_MOST_TAGS = 200_000


@dataclass(frozen=True, slots=True)
class Channel:
    """The columns of one sensor."""

    sensor: int
    value: int
    quality: int | None


@dataclass(frozen=True, slots=True)
class Series:
    """Sensors that share their times."""

    time: TimeColumn
    channels: tuple[Channel, ...]


@dataclass(frozen=True)
class Layout:
    kind: Literal["wide", "paired", "long"]
    header: Header
    series: tuple[Series, ...]
    by_tag: dict[str, int] = field(default_factory=dict)  # a long table's series

    def series_in(self, cells: list[str]) -> Sequence[int]:
        if self.header.tag_column is None:
            return range(len(self.series))
        found = self.by_tag.get(cells[self.header.tag_column].strip())
        return () if found is None else (found,)

    def entries(self) -> Iterator[tuple[int, list[str], Series]]:
        """Each series of each row of data, with the row's line and cells."""
        width = len(self.header.cells)
        for line, cells in data_rows(self.header):
            if len(cells) < width:
                cells = cells + [""] * (width - len(cells))
            if cells != self.header.cells:
                for index in self.series_in(cells):
                    yield line, cells, self.series[index]


def data_rows(header: Header) -> Iterator[Row]:
    last_heading = max((line for line, _ in header.subheadings), default=header.line)
    return (row for row in header.table.rows() if row[0] > last_heading)


def find_layout(header: Header, names: SensorNames, options: ExportOptions, notes: Notes) -> Layout:
    times = find_time_columns(header, names, options)
    if header.tag_column is None:
        layout = _side_by_side(header, times, names, notes)
    else:
        layout = _long(header, header.tag_column, times[0], names, notes)
    if layout.kind != "paired" and len(times) > 1:
        notes.warn(
            f"line {header.line}: the time is taken from {header.describe(times[0].column)}, not "
            f"{header.describe(times[1].column)}. Choose another with --time-column."
        )
    return layout


def _side_by_side(
    header: Header, times: list[TimeColumn], names: SensorNames, notes: Notes
) -> Layout:
    labels = _labels(header, times, names)
    columns = names.assign(labels, f"line {header.line}")
    if not columns:
        raise names.none_found([cell for cell in header.cells if cell], f"line {header.line}")
    names.warn_of_absent(columns, list(labels.values()), notes)

    values = list(columns.values())
    qualities = _quality_columns(header, {column: labels[column] for column in values}, names)
    own_times = _own_times(header, times, values)
    shared: dict[TimeColumn, list[Channel]] = defaultdict(list)
    for sensor, column in columns.items():
        time = own_times[column] if own_times else times[0]
        shared[time].append(Channel(sensor, column, qualities.get(column)))
    series = tuple(Series(time, tuple(channels)) for time, channels in shared.items())
    return Layout("paired" if own_times else "wide", header, series)


def _labels(header: Header, times: list[TimeColumn], names: SensorNames) -> dict[int, str]:
    """What each column of values is called. In a pair, the tag often stands over the time."""
    labels = dict(enumerate(header.cells))
    for time in times:
        heading = labels.pop(time.column)
        beside = labels.get(time.column + 1)
        if heading not in names or beside is None or beside in names:
            continue
        if len(times) > 1 or word(beside) in ("", *VALUE_WORDS):
            labels[time.column + 1] = heading
    return labels


def _own_times(header: Header, times: list[TimeColumn], values: list[int]) -> dict[int, TimeColumn]:
    """Each value column's time, if the table is made of pairs, or of blocks side by side."""
    if len(times) == 1:
        return {}
    by_column = {column: t for t in times for column in (t.column, t.clock) if column is not None}
    # A tag that has no readings has no times either, so its pair proves nothing.
    live = [value for value in values if any(map(is_number, header.sample(value)))]
    for side in (-1, 1):
        fits = all(0 <= value + side < len(header.cells) for value in values)
        if (
            fits
            and (live == values or len(live) > 1)
            and all(value + side in by_column for value in live)
        ):
            return {at: by_column.get(at + side, TimeColumn(at + side)) for at in values}
    if len({fold(header.cells[time.column]) for time in times}) == 1 and min(by_column) < min(
        values
    ):
        return {value: by_column[max(at for at in by_column if at < value)] for value in values}
    return {}


def _quality_columns(header: Header, labels: dict[int, str], names: SensorNames) -> dict[int, int]:
    """Each value column's quality: named after it, or next to it, or one for the whole row."""
    others = [at for at, cell in enumerate(header.cells) if at not in labels and cell not in names]
    owned = {
        match[1]: column
        for column in others
        if (match := _OWN_QUALITY.fullmatch(fold(header.cells[column])))
    }
    if found := {at: owned[bare(label)] for at, label in labels.items() if bare(label) in owned}:
        return found
    plain = [
        at for at in others if any(word(each) in QUALITY_WORDS for each in header.headings(at))
    ]
    if len(plain) > 1:
        return {column: column + 1 for column in labels if column + 1 in plain}
    # A lone "Status" or "Quality" may be that of the plant or of its product.
    if plain and all(map(is_quality_word, header.sample(plain[0]))):
        return dict.fromkeys(labels, plain[0])
    return {}


def _long(header: Header, tag: int, time: TimeColumn, names: SensorNames, notes: Notes) -> Layout:
    quality = header.column_called(QUALITY_WORDS)
    value = header.column_called(VALUE_WORDS)
    if value is None:
        value = _only_other_column(header, {tag, time.column, time.clock, quality})
    tags = _tags(header, tag)
    found = names.assign(dict(enumerate(tags)), header.describe(tag))
    if not found:
        raise names.none_found(tags, header.describe(tag))
    names.warn_of_absent(found, tags, notes)
    used = set(found.values())
    if near := [label for at, label in enumerate(tags) if label in names and at not in used]:
        notes.warn(
            f"the rows of {some_of(near)} are not used, as other tags fit the sensors better."
        )
    series = tuple(Series(time, (Channel(sensor, value, quality),)) for sensor in found)
    return Layout("long", header, series, {tags[at]: i for i, at in enumerate(found.values())})


def _only_other_column(header: Header, taken: set[int | None]) -> int:
    others = [column for column in range(len(header.cells)) if column not in taken]
    numeric = [column for column in others if any(map(is_number, header.sample(column)))]
    if len(numeric) != 1:
        raise InputError(
            f"line {header.line or 1}: this looks like a table with a row for each tag and time, "
            'but it is not clear which column holds the values. Head that column "value".'
        )
    return numeric[0]


def _tags(header: Header, column: int) -> list[str]:
    tags: dict[str, None] = {}
    for _, cells in data_rows(header):
        tags["".join(cells[column : column + 1]).strip()] = None
        if len(tags) > _MOST_TAGS:
            raise InputError(
                f"{header.describe(column)}: there are more than {_MOST_TAGS:,} different tags. "
                "Export only those of the model."
            )
    if not any(tags):
        raise InputError(f"{header.describe(column)}: it names no tag. Export the file again.")
    return [tag for tag in tags if tag]

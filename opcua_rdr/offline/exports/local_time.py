"""Local times as instants, through the hour that comes twice when daylight saving ends."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.offline.exports.notes import Notes
from opcua_rdr.offline.exports.times import EPOCH, parse_offset

_MICROSECOND = timedelta(microseconds=1)


class Record(NamedTuple):
    """The values that one series has in one row."""

    time: datetime
    line: int
    series: int
    values: list[float]


def parse_timezone(text: str) -> tzinfo:
    try:
        return parse_offset(text.strip().lower()) or ZoneInfo(text.strip())
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f'--timezone: "{text}" is not a name such as Europe/Berlin, nor an offset such as '
            f"+01:00. {did_you_mean(text, sorted(available_timezones()))}"
        ) from None


def to_microseconds(time: datetime) -> int:
    return (time - EPOCH) // _MICROSECOND


def from_microseconds(time: int) -> datetime:
    return EPOCH + time * _MICROSECOND


def with_zone(records: Iterable[Record], zone: tzinfo, notes: Notes) -> Iterator[Record]:
    """The records with a zone on every time. Those of a repeated hour come last."""
    repeated: list[Record] = []
    whole_file = _Direction()
    each_series: dict[int, _Direction] = defaultdict(_Direction)
    for record in records:
        if record.time.tzinfo is not None:
            yield record
            continue
        time = record.time.replace(tzinfo=zone)
        ahead = to_microseconds(time.replace(fold=1)) - to_microseconds(time)
        if ahead < 0:
            raise InputError(
                f"line {record.line}: {record.time} does not exist in {zone}, where the clocks "
                "skipped that hour. If the file keeps one offset all year, give it, as in "
                "--timezone +01:00."
            )
        if ahead:
            repeated.append(record._replace(time=time))
        else:
            whole_file.see(record.time)
            each_series[record.series].see(record.time)
            yield Record(time, *record[1:])

    # Where the file as a whole is in order, a tag that seldom reports is placed by the others.
    nights: dict[tuple[date, int | None], list[Record]] = defaultdict(list)
    for record in repeated:
        nights[record.time.date(), None if whole_file.is_kept else record.series].append(record)
    for (_, series), night in nights.items():
        direction = whole_file if series is None else each_series[series]
        yield from _two_passes(night[::-1] if direction.is_backward else night, notes)


class _Direction:
    """Which way the times of a file, or of one of its series, run."""

    def __init__(self) -> None:
        self._last: datetime | None = None
        self._forward = self._backward = 0

    def see(self, time: datetime) -> None:
        if self._last is not None:
            self._forward += time > self._last
            self._backward += time < self._last
        self._last = time

    @property
    def is_backward(self) -> bool:
        return self._backward > self._forward

    @property
    def is_kept(self) -> bool:
        return not (self._forward and self._backward)


def _two_passes(night: list[Record], notes: Notes) -> list[Record]:
    """The second pass through the hour starts where the clock steps back."""
    steps_back = [at for at in range(1, len(night)) if night[at].time < night[at - 1].time]
    if len(steps_back) == 1:
        is_second = [at >= steps_back[0] for at in range(len(night))]
    else:
        first: dict[tuple[int, datetime], Record] = {}
        is_second = [first.setdefault((r.series, r.time), r) is not r for r in night]
        if steps_back or 2 * sum(is_second) != len(night):
            notes.warn(
                f"line {night[0].line}: {night[0].time:%Y-%m-%d %H:%M:%S} came twice as daylight "
                "saving ended, and the order of the rows does not say which is meant. Each time "
                "is taken as the earlier one when it first appears. To be sure, export in UTC.",
                kind="repeated hour",
            )
    return [
        record._replace(time=record.time.replace(fold=int(second)))
        for record, second in zip(night, is_second, strict=True)
    ]

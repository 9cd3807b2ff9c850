"""Whether 01/02/2026 is in January or in February, from the evidence of the whole file."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

from opcua_rdr.errors import InputError
from opcua_rdr.offline.exports.notes import Notes, quote
from opcua_rdr.offline.exports.options import DateOrder
from opcua_rdr.offline.exports.times import DATE_ORDERS, needs_order, read_day, split_stamp

_ONE_DAY = timedelta(days=1)
_SHORT_NIGHT = timedelta(hours=12)


@dataclass(slots=True)
class _Day:
    """The rows that share a date."""

    place: str
    readings: dict[DateOrder, date]  # under each order that gives a date
    earliest: timedelta
    latest: timedelta


def find_date_order(cells: Iterable[tuple[int, str]], notes: Notes) -> DateOrder | None:
    days = _days(cells)
    if not days:
        return None
    possible = [order for order in DATE_ORDERS if all(order in day.readings for day in days)]
    if not possible:
        raise _conflict(days)
    unclear = next((day for day in days if len({day.readings[o] for o in possible}) > 1), None)
    if unclear is None:
        return possible[0]

    choices = " or ".join(f"{unclear.readings[order]:%d %B %Y} ({order})" for order in possible)
    doubt = f"{unclear.place} may be {choices}"
    crossings = {order: _midnights_crossed(days, order) for order in possible}
    likely = [order for order in possible if crossings[order] == max(crossings.values())]
    reason = "the rows then run on through midnight"
    if len(likely) > 1:
        likely = [order for order in likely if order != "ymd"]
        reason = "a short year seldom comes first"
    if len({tuple(day.readings[order] for day in days) for order in likely}) > 1:
        options = " or ".join(f"--date-order {order}" for order in possible)
        raise InputError(f"{doubt}, and the rest of the file does not settle it. Give {options}.")
    notes.warn(f"{doubt}. It is read as {likely[0]}, as {reason}. If not so, give --date-order.")
    return likely[0]


def _days(cells: Iterable[tuple[int, str]]) -> list[_Day]:
    days: dict[str, _Day] = {}
    for line, text in cells:
        parts = split_stamp(text)
        if parts is None or not needs_order(parts[0]):
            continue
        written, clock = parts
        if day := days.get(written):
            day.earliest, day.latest = min(day.earliest, clock), max(day.latest, clock)
        elif readings := _readings(written):
            days[written] = _Day(f"line {line}: {quote(text)}", readings, clock, clock)
    return list(days.values())


def _readings(written: str) -> dict[DateOrder, date]:
    readings = {order: day for order in DATE_ORDERS if (day := read_day(written, order))}
    if "." in written and "dmy" in readings:  # no country puts the month first with points
        readings.pop("mdy", None)
    return readings


def _midnights_crossed(days: list[_Day], order: DateOrder) -> int:
    in_order = sorted(days, key=lambda day: day.readings[order])
    return sum(
        after.readings[order] - before.readings[order] == _ONE_DAY
        and _ONE_DAY - before.latest + after.earliest <= _SHORT_NIGHT
        for before, after in pairwise(in_order)
    )


def _conflict(days: list[_Day]) -> InputError:
    first = min(days, key=lambda day: len(day.readings))
    other = next(day for day in days if next(iter(first.readings)) not in day.readings)
    return InputError(
        f"{first.place} and {other.place} have day and month in different orders. Correct the "
        "file, or give --date-order to leave out the rows that do not fit it."
    )

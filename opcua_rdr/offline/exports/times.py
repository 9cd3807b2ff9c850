"""Cells as dates and times, as they stand: with an offset only where the cell has one."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import get_args

from opcua_rdr.errors import InputError
from opcua_rdr.offline.exports.names import fold
from opcua_rdr.offline.exports.options import DateOrder

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
DATE_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)

_EXCEL_EPOCH = datetime.combine(date(1899, 12, 30), time())
_ELAPSED_UNITS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86400}
_COMPACT_FORMATS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# How the months' names begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan jän ene gen", "feb fév fev", "mar mär mrz mrt maa", "apr avr abr", "may mai mag mei",
    "jun juin giu", "jul juil lug", "aug aoû ago", "sep set", "oct okt ott out", "nov",
    "dec dez déc dic",
)  # fmt: skip

_CLOCK = (
    r"(?P<hour>\d\d?)(?P<colon>[:.])(?P<minute>\d\d?)"
    r"(?:(?P=colon)(?P<second>\d\d?)(?P<fraction>[.,]\d+|:\d{3})?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?)? ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)?"
)
_DAY = r"(?:\d{1,4}|[^\W\d_]{3,}\.?)[-/., ]{1,2}(?:\d\d?|[^\W\d_]{3,}\.?)[-/., ]{1,2}\d{1,4}\.?"
_STAMP = re.compile(rf"(?:[^\W\d_]+,? )??(?P<day>{_DAY})(?:(?:t|_|,? |, ?| - ){_CLOCK})?")
_CLOCK_ALONE = re.compile(rf"(?=\d+:){_CLOCK}")
_NUMBER = re.compile(r"\d+(?:[.,](\d+))?(e\+?\d+)?", re.IGNORECASE)
_OFFSET = re.compile(r"(?:utc|gmt)?([+-])(\d\d?):?(\d\d)?")


class Times:
    """Reads a file's times. The same `order` serves every date that needs one."""

    def __init__(self, order: DateOrder | None, pattern: str | None) -> None:
        if pattern is not None and pattern not in _ELAPSED_UNITS:
            _check_pattern(pattern)
        self._order = order
        self._pattern = pattern

    def read(self, text: str) -> datetime | None:
        try:
            moment = self._parse(text.strip())
        except (ValueError, OverflowError):
            return None
        return moment if moment and 1900 <= moment.year < 2200 else None

    def _parse(self, text: str) -> datetime | None:
        if self._pattern in _ELAPSED_UNITS:
            seconds = float(text.replace(",", ".")) * _ELAPSED_UNITS[self._pattern]
            return EPOCH + timedelta(seconds=seconds)
        if self._pattern:
            return datetime.strptime(text, self._pattern)  # noqa: DTZ007
        if text[4:5] == "-" or text[8:9] == "T":
            with suppress(ValueError):
                return datetime.fromisoformat(text)
        if number := _NUMBER.fullmatch(text):
            return _from_number(number)
        stamp = _STAMP.fullmatch(fold(text))
        if stamp is None or (day := read_day(stamp["day"], self._order)) is None:
            return None
        return datetime.combine(day, time(), parse_offset(stamp["zone"])) + _clock(stamp)


def is_time(text: str, pattern: str | None = None) -> bool:
    """Whether the cell is a time with day and month in some order."""
    return any(Times(order, pattern).read(text) for order in DATE_ORDERS)


def split_stamp(text: str) -> tuple[str, timedelta] | None:
    """The date as it is written, and the time of day."""
    if stamp := _STAMP.fullmatch(fold(text)):
        with suppress(ValueError):
            return stamp["day"], _clock(stamp)
    return None


def is_time_of_day(text: str) -> bool:
    return bool(_CLOCK_ALONE.fullmatch(fold(text)))


def join_date_and_time(day: str, clock: str) -> str:
    """One stamp from two columns. A date may come with a midnight that means nothing."""
    parts = split_stamp(day)
    return f"{parts[0]} {clock.strip()}" if parts and clock.strip() else f"{day},{clock}"


def needs_order(day: str) -> bool:
    """Whether the date is all digits, and does not start with a full year."""
    return bool(re.fullmatch(r"\d\d?\W+\d+\W+\d+\.?", day))


@lru_cache(maxsize=1024)
def read_day(text: str, order: DateOrder | None) -> date | None:
    parts = re.findall(r"\d+|[^\W\d]+", text)
    if len(parts[0]) == 4 and parts[0].isdecimal():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and order != "ymd":
        order = "dmy"
    if order is None:
        return None
    year, month, day = (parts[order.index(field)] for field in "ymd")
    if len(year) == 2:
        year = f"{19 if int(year) >= 70 else 20}{year}"
    with suppress(ValueError):
        return date(int(year), _month(month), int(day)) if len(year) == 4 else None
    return None


def parse_offset(text: str | None) -> tzinfo | None:
    """The zone of "z", "utc", "+01:00" or "gmt-5"."""
    if text in ("z", "utc", "gmt"):
        return UTC
    if match := _OFFSET.fullmatch(text or ""):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    return None


def _month(text: str) -> int:
    for number, starts in enumerate(_MONTHS, start=1):
        if text.startswith(tuple(starts.split())):
            return number
    return int(text)


def _clock(stamp: re.Match[str]) -> timedelta:
    hour, minute, second = (int(stamp[part] or 0) for part in ("hour", "minute", "second"))
    if minute > 59 or second > 59 or (hour, minute, second) > (12 if stamp["half"] else 24, 59, 59):
        raise ValueError("no such time of day")
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"] == "p")
    fraction = float(f"0.{stamp['fraction'][1:]}") if stamp["fraction"] else 0
    return timedelta(hours=hour, minutes=minute, seconds=second + fraction)


def _from_number(number: re.Match[str]) -> datetime | None:
    """The kinds of number do not overlap for any date at which a plant has had a historian."""
    text = number[0].replace(",", ".")
    if text.isdecimal() and len(text) in _COMPACT_FORMATS and text.startswith(("19", "20")):
        return datetime.strptime(text, _COMPACT_FORMATS[len(text)])  # noqa: DTZ007
    value = float(text)
    if 25_569 <= value < 73_051:  # an Excel date from 1970 to 2099
        seconds = value * 86400
        # With few decimals it is only near the whole second that it stands for.
        rounding = 0.0 if number[2] else 43200 / 10 ** len(number[1] or "")
        is_whole = abs(seconds - round(seconds)) <= rounding
        return _EXCEL_EPOCH + timedelta(milliseconds=round(seconds * 1000, -3 if is_whole else 0))
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= value / per_second < 4.1e9:  # since the epoch, from 1979 to 2099
            return EPOCH + timedelta(microseconds=round(value * (1e6 / per_second)))
    return None


def _check_pattern(pattern: str) -> None:
    with suppress(ValueError, re.error):
        if "%" in pattern and datetime.strptime(EPOCH.strftime(pattern), pattern):  # noqa: DTZ007
            return
    raise InputError(
        f'--time-format: cannot use "{pattern}". Give a pattern such as "%d.%m.%Y %H:%M", or the '
        f"unit of an elapsed time: {', '.join(_ELAPSED_UNITS)}."
    )

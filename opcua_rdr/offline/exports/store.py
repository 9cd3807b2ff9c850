"""The readings in a temporary database, which sorts any number of them in little memory."""

import sqlite3
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.offline.exports.layout import Series
from opcua_rdr.offline.exports.local_time import Record, from_microseconds, to_microseconds
from opcua_rdr.offline.exports.notes import Notes
from opcua_rdr.offline.exports.numbers import EMPTY
from opcua_rdr.offline.exports.rows import LOGGING_STOPPED

_YEAR = 366 * 86400 * 10**6


class Store:
    """Times are in microseconds since the epoch."""

    def __init__(self, series: Sequence[Series], sensor_count: int) -> None:
        self._sensors = [np.array([channel.sensor for channel in each.channels]) for each in series]
        self._sensor_count = sensor_count
        # With no name it is a file in TMPDIR that vanishes even if the process is killed.
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.execute("PRAGMA journal_mode = OFF")
        self.stops: list[int] = []  # when the logger stopped, in order
        self.count = 0  # of different times
        self.usual_gap = 0  # the median between them

    def close(self) -> None:
        self._database.close()

    def fill(self, records: Iterable[Record], notes: Notes) -> None:
        execute = self._database.execute
        execute("CREATE TABLE unsorted (time, line, series, numbers)")
        self._database.executemany("INSERT INTO unsorted VALUES (?, ?, ?, ?)", self._rows(records))
        self.stops.sort()
        execute("CREATE TABLE records AS SELECT * FROM unsorted ORDER BY time, line")
        execute("DROP TABLE unsorted")
        self._measure_gaps()
        if self._drop_wild_times(notes):
            self._measure_gaps()

    def instants(self, notes: Notes | None = None) -> Iterator[tuple[int, Floats]]:
        """Each time in order, with every sensor's value at it: a number, NaN or EMPTY."""
        rows = self._database.execute("SELECT * FROM records ORDER BY rowid")
        for time, records in groupby(rows, itemgetter(0)):
            values = np.full(self._sensor_count, EMPTY)
            seen = set()
            for _, line, series, numbers in records:
                sensors, new = self._sensors[series], np.frombuffer(numbers)
                if series in seen:
                    new = _merged(values[sensors], new, line, notes)
                seen.add(series)
                values[sensors] = new
            yield time, values

    def gaps_between(self, shortest: float, longest: float) -> int:
        query = "SELECT count(*) FROM times WHERE gap BETWEEN ? AND ?"
        return self._one(query, shortest, longest)

    def longest_gap(self) -> tuple[int, int]:
        """Its length, and the time at which it ends."""
        return self._database.execute("SELECT max(gap), time FROM times").fetchone()

    def _rows(self, records: Iterable[Record]) -> Iterator[tuple[int, int, int, bytes]]:
        for time, line, series, values in records:
            if series == LOGGING_STOPPED:
                self.stops.append(to_microseconds(time))
            else:
                yield to_microseconds(time), line, series, array("d", values).tobytes()

    def _measure_gaps(self) -> None:
        self._database.execute("DROP TABLE IF EXISTS times")
        self._database.execute(
            "CREATE TABLE times AS SELECT time, time - lag(time) OVER (ORDER BY time) AS gap "
            "FROM (SELECT DISTINCT time FROM records)"
        )
        self.count = self._one("SELECT count(*) FROM times")
        median = "SELECT coalesce(gap, 0) FROM times ORDER BY gap LIMIT 1 OFFSET ?"
        self.usual_gap = self._one(median, self.count // 2)

    def _drop_wild_times(self, notes: Notes) -> bool:
        """A few rows that are years from all the others come from a clock that was not set."""
        middle = self._one("SELECT time FROM times ORDER BY time LIMIT 1 OFFSET ?", self.count // 2)
        where = "WHERE abs(time - ?) > ?"
        limits = middle, max(_YEAR, 10.0 * self.usual_gap * self.count)
        if (
            not 0
            < self._one(f"SELECT count(*) FROM times {where}", *limits)
            <= self.count / 100 + 1
        ):
            return False
        for time, line in self._database.execute(f"SELECT time, line FROM records {where}", limits):
            notes.warn(
                f"line {line}: {from_microseconds(time):%Y-%m-%d} is more than a year from the "
                "rest of the file. The row is left out.",
                kind="wild time",
            )
        self._database.execute(f"DELETE FROM records {where}", limits)
        return True

    def _one(self, query: str, *parameters: float) -> int:
        return self._database.execute(query, parameters).fetchone()[0]


def _merged(old: Floats, new: Floats, line: int, notes: Notes | None) -> Floats:
    """Of two rows for one time, a number beats none, and the later number beats the earlier."""
    if notes and np.any(np.isfinite(old) & np.isfinite(new) & (old != new)):
        notes.warn(
            f"line {line}: an earlier row has the same time and other values. The later row is "
            "used. If these are local times around a change of the clocks, give --timezone.",
            kind="same time",
        )
    return np.where(np.isfinite(new) | (old == EMPTY), new, old)

"""The latest readings, kept in memory for HistoryRead."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from datetime import UTC, datetime

import numpy as np
from asyncua import ua
from asyncua.server.history import HistoryStorageInterface

from opcua_rdr.arrays import Floats
from rdr_simulator.server.tags import data_value

MAX_VALUES = 8_000_000  # 64 MB
PAGE = 1000


class History(HistoryStorageInterface):
    """A ring of samples: the oldest gives way to the newest. `columns` places each tag in one."""

    def __init__(self, columns: Mapping[ua.NodeId, int], sensors: int, capacity: int) -> None:
        super().__init__()
        self._columns = columns
        self._capacity = capacity
        self._microseconds = np.empty(capacity, dtype=np.int64)
        self._readings = np.empty((capacity, sensors))
        self._kept = range(0)  # the serial numbers of the samples, oldest first

    async def init(self) -> None:
        """There is nothing to open."""

    async def stop(self) -> None:
        """There is nothing to close."""

    def append(self, time: datetime, readings: Floats) -> None:
        stamp, serial = _microseconds(time), self._kept.stop
        while serial > self._kept.start and self._stamp(serial - 1) >= stamp:
            serial -= 1  # the clock was set back
        self._microseconds[serial % self._capacity] = stamp
        self._readings[serial % self._capacity] = readings
        self._kept = range(max(self._kept.start, serial + 1 - self._capacity), serial + 1)

    async def read_node_history(
        self, node_id: ua.NodeId, start: datetime | None, end: datetime | None, nb_values: int
    ) -> tuple[list[ua.DataValue], datetime | None]:
        """One page of values, and the time at which the next page begins."""
        if node_id not in self._columns:
            return [], None
        start, end = (None if time == ua.get_win_epoch() else time for time in (start, end))
        if start is None:
            serials = self._between(None, end)[::-1]
        elif end is not None and start > end:
            serials = self._between(end, start)[::-1]
        else:
            serials = self._between(start, end)

        size = min(nb_values or PAGE, PAGE)
        column = self._readings[:, self._columns[node_id]]
        page = [data_value(column.item(n % self._capacity), self._time(n)) for n in serials[:size]]
        # asyncua resumes by replacing the start, which would turn a read with no start round.
        goes_on = len(serials) > size and start is not None
        return page, self._time(serials[size]) if goes_on else None

    def _between(self, first: datetime | None, last: datetime | None) -> range:
        kept = self._kept
        low = bisect_left(kept, _microseconds(first), key=self._stamp) if first else None
        high = bisect_right(kept, _microseconds(last), key=self._stamp) if last else None
        return kept[low:high]

    def _stamp(self, serial: int) -> int:
        return int(self._microseconds[serial % self._capacity])

    def _time(self, serial: int) -> datetime:
        return datetime.fromtimestamp(self._stamp(serial) / 1e6, UTC)


def _microseconds(time: datetime) -> int:
    return round(time.timestamp() * 1e6)

"""Reading a server's raw history, and holding its values on a grid of times."""

import math
from collections.abc import AsyncIterator, Sequence
from datetime import UTC, datetime, timedelta

import numpy as np
from asyncua import ua

from opcua_rdr.arrays import Floats
from opcua_rdr.errors import InputError
from opcua_rdr.service.ua.connection import Connection
from opcua_rdr.service.ua.failures import RefusedError
from opcua_rdr.service.ua.tags import Tag, is_good, reading_of

_PAGE = 1000  # values per tag and call
_TAGS_PER_CALL = 10  # each may take one of the session's few continuation points
_LONG_AGO = datetime(1971, 1, 1, tzinfo=UTC)
_INSTANT = timedelta(milliseconds=1)  # some servers leave out a value at the end of a range
_NOTHING_STORED = {"BadNoData", "BadNoDataAvailable", "BadBoundNotFound"}


class NoHistoryError(InputError):
    """A server keeps history for none of the model's tags."""


class _Holder:
    """One tag's readings on a grid: each stored value holds until the next, or its `max_age`."""

    def __init__(self, tag: Tag) -> None:
        self._max_age = tag.max_age
        self._is_heartbeat = tag.is_heartbeat
        self._reading = math.nan
        self._last_good: object = None
        self._changed_at = -math.inf
        self.begin(np.empty(0))

    def begin(self, grid: Floats) -> None:
        self._grid = grid
        self._column = np.full(len(grid), np.nan)
        self._filled = 0

    def add(self, data: ua.DataValue) -> None:
        """Take the next stored value, in the order of time."""
        at = _time_of(data).timestamp()
        self._fill_to(int(self._grid.searchsorted(at)))
        self._reading = 0.0 if self._is_heartbeat and is_good(data) else reading_of(data)
        if is_good(data) and data.Value.Value != self._last_good:
            self._last_good, self._changed_at = data.Value.Value, at

    def finish(self) -> Floats:
        self._fill_to(len(self._grid))
        return self._column

    def _fill_to(self, end: int) -> None:
        if end > self._filled:
            span = slice(self._filled, end)
            is_fresh = self._grid[span] - self._changed_at <= self._max_age
            self._column[span] = np.where(is_fresh, self._reading, np.nan)
            self._filled = end


class HistoryReader:
    """The tags of one server, read block by block. At most one page per tag is in memory."""

    def __init__(self, connection: Connection, tags: Sequence[Tag]) -> None:
        self.without_history: list[Tag] = []
        self._connection = connection
        self._tags = tags
        self._holders: dict[Tag, _Holder] = {}
        self._read_to = _LONG_AGO

    async def start(self, start: datetime, end: datetime) -> None:
        """Find which tags have history, and the value of each that is in force at `start`."""
        addresses = [tag.address for tag in self._tags]
        levels = await self._connection.read(addresses, ua.AttributeIds.AccessLevel)
        if all(level.StatusCode.name == "BadNodeIdUnknown" for level in levels):
            reason = self._connection.explain(addresses[0], levels[0].StatusCode)
            raise RefusedError(f"No tag of the model is found. {self._tags[0]}: {reason}")
        refusal = ""
        for tag, level in zip(self._tags, levels, strict=True):
            if self._node(tag) is None:
                continue
            in_force = await self._last_before(tag, start)
            if _is_refusal(in_force):
                refusal = f" ({in_force.StatusCode.name})"
                continue
            is_offered = (level.Value.Value or 0) & ua.AccessLevel.HistoryRead.mask
            if is_offered or _values_in(in_force) or _values_in(await self._last_before(tag, end)):
                self._holders[tag] = _Holder(tag)
                for data in _values_in(in_force)[:1]:
                    self._holders[tag].add(data)
        self.without_history = [tag for tag in self._tags if tag not in self._holders]
        if all(tag.is_heartbeat for tag in self._holders):
            raise NoHistoryError(
                f"{self._connection.url} has no history of the model's tags{refusal}. Switch it "
                "on in the server, name a server that keeps it, or use an exported file."
            )
        self._read_to = start

    async def read(self, times: Sequence[datetime]) -> Floats:
        """A row of the sensors' readings for each time. Times must rise from call to call."""
        grid = np.array([time.timestamp() for time in times])
        details = _raw(self._read_to, times[-1] + _INSTANT, _PAGE)
        for holder in self._holders.values():
            holder.begin(grid)
        tags = list(self._holders)
        for first in range(0, len(tags), _TAGS_PER_CALL):
            group = tags[first : first + _TAGS_PER_CALL]
            for tag, result in zip(group, await self._ask(group, details), strict=True):
                async for data in self._follow(tag, details, result):
                    if _time_of(data) <= times[-1]:
                        self._holders[tag].add(data)
        self._read_to = times[-1]

        sensors = [tag for tag in self._tags if not tag.is_heartbeat]
        block = np.full((len(times), len(sensors)), np.nan)
        for column, tag in enumerate(sensors):
            if tag in self._holders:
                block[:, column] = self._holders[tag].finish()
        for tag, holder in self._holders.items():
            if tag.is_heartbeat:
                block[np.isnan(holder.finish())] = np.nan
        return block

    async def _follow(
        self, tag: Tag, details: ua.ReadRawModifiedDetails, result: ua.HistoryReadResult
    ) -> AsyncIterator[ua.DataValue]:
        """The values of a first page, and of all pages after it."""
        if result.StatusCode.name == "BadNoContinuationPoints":
            [result] = await self._ask([tag], details)
        while True:
            if _is_refusal(result):
                reason = self._connection.explain(tag.address, result.StatusCode)
                raise RefusedError(f"The history of {tag} cannot be read: {reason}")
            values = _values_in(result)
            for data in values:
                yield data
            if result.ContinuationPoint:
                [result] = await self._ask([tag], details, result.ContinuationPoint)
            elif len(values) >= _PAGE and _time_of(values[-1]) > details.StartTime:
                # Some servers cut at the page's size and do not say that there is more.
                details = _raw(_time_of(values[-1]), details.EndTime, _PAGE)
                [result] = await self._ask([tag], details)
            else:
                return

    async def _last_before(self, tag: Tag, time: datetime) -> ua.HistoryReadResult:
        """Read backwards, as bounding values are an option that many servers lack.

        One tag to a call: node-opcua reverses the first tag of a call and no other.
        """
        details = _raw(time, _LONG_AGO, 1)
        [result] = await self._ask([tag], details)
        if point := result.ContinuationPoint:
            held = ua.HistoryReadValueId(NodeId=self._node(tag), ContinuationPoint=point)
            release = _parameters([held], details, release=True)
            await self._connection.request(self._connection.session.history_read(release))
        return result

    async def _ask(
        self, tags: list[Tag], details: ua.ReadRawModifiedDetails, point: bytes | None = None
    ) -> list[ua.HistoryReadResult]:
        return await self._connection.in_chunks(
            "MaxNodesPerHistoryReadData",
            lambda chunk: self._connection.session.history_read(_parameters(chunk, details)),
            [ua.HistoryReadValueId(NodeId=self._node(t), ContinuationPoint=point) for t in tags],
            ua.HistoryReadResult,
        )

    def _node(self, tag: Tag) -> ua.NodeId | None:
        return tag.address.resolve(self._connection.namespaces)


def _raw(start: datetime, end: datetime, count: int) -> ua.ReadRawModifiedDetails:
    return ua.ReadRawModifiedDetails(
        IsReadModified=False,
        StartTime=start,
        EndTime=end,
        NumValuesPerNode=count,
        ReturnBounds=False,
    )


def _parameters(
    nodes: list[ua.HistoryReadValueId], details: ua.ReadRawModifiedDetails, release: bool = False
) -> ua.HistoryReadParameters:
    return ua.HistoryReadParameters(
        HistoryReadDetails=details,
        TimestampsToReturn=ua.TimestampsToReturn.Source,
        ReleaseContinuationPoints=release,
        NodesToRead=nodes,
    )


def _is_refusal(result: ua.HistoryReadResult) -> bool:
    return bool(result.StatusCode.is_bad()) and result.StatusCode.name not in _NOTHING_STORED


def _values_in(result: ua.HistoryReadResult) -> list[ua.DataValue]:
    values = getattr(result.HistoryData, "DataValues", None) or ()
    return [data for data in values if data.SourceTimestamp or data.ServerTimestamp]


def _time_of(data: ua.DataValue) -> datetime:
    time: datetime = data.SourceTimestamp or data.ServerTimestamp
    return time

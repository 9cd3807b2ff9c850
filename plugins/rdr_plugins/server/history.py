"""HistoryRead (OPC UA Part 11), served in pages from the output that keeps a history."""

import struct
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

import structlog
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import AddressSpace

from opcua_rdr.outputs import History
from rdr_plugins.server.events import EventMaker
from rdr_plugins.server.filters import select
from rdr_plugins.server.nodes import LazyNodes

log = structlog.get_logger(__name__)

MAX_NODES = 100
_VALUES_PER_REQUEST = 5000  # shared among its nodes
_NOT_GIVEN = datetime(1601, 1, 1, tzinfo=UTC)
_LATEST = datetime(9999, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)
# A continuation point holds all that is needed to go on, so the server keeps nothing for it: the
# time of the next row, and how many rows of that same time were already sent.
_POINT = struct.Struct("<qH")

Fetch = Callable[[datetime, datetime, int, bool], Awaitable[list[Any]]]


@dataclass(frozen=True, slots=True)
class _Span:
    """The rows from `first` to `last`, both included, less the first `skip`."""

    first: datetime
    last: datetime
    newest_first: bool
    skip: int = 0


class HistoryReader:
    def __init__(
        self,
        history: Callable[[], History | None],
        space: AddressSpace,
        nodes: LazyNodes,
        events: EventMaker,
    ) -> None:
        self._history = history
        self._space = space
        self._nodes = nodes
        self._events = events

    async def read(self, request: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        count = len(request.NodesToRead or ())
        if not count:
            raise ServiceError(ua.StatusCodes.BadNothingToDo)
        if count > MAX_NODES:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        if request.ReleaseContinuationPoints:
            return [ua.HistoryReadResult() for _ in request.NodesToRead]
        results = []
        for target in request.NodesToRead:
            try:
                size = _VALUES_PER_REQUEST // count
                results.append(await self._read_node(request.HistoryReadDetails, target, size))
            except ServiceError as refusal:
                results.append(ua.HistoryReadResult(ua.StatusCode(refusal.code)))
        return results

    async def _read_node(
        self, details: Any, target: ua.HistoryReadValueId, size: int
    ) -> ua.HistoryReadResult:
        if target.NodeId not in self._nodes:
            raise ServiceError(ua.StatusCodes.BadNodeIdUnknown)
        history = self._history()
        node = self._nodes.describe(target.NodeId)
        wants_raw = isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified
        wants_events = isinstance(details, ua.ReadEventDetails)
        if history and wants_raw and node and node.past:
            fetch = partial(history.read_values, node.past.variable)
            rows, point = await _page(fetch, details, target, size)
            data = ua.HistoryData(list(map(node.past.show, rows)))
        elif history and wants_events and target.NodeId == ua.NodeId(ua.ObjectIds.Server):
            rows, point = await _page(history.read_events, details, target, size)
            found = (select(self._events.from_event(e), details.Filter, self._space) for e in rows)
            data = ua.HistoryEvent([ua.HistoryEventFieldList(each) for each in found if each])
        else:
            raise ServiceError(ua.StatusCodes.BadHistoryOperationUnsupported)
        code = ua.StatusCodes.Good if rows else ua.StatusCodes.GoodNoData
        return ua.HistoryReadResult(ua.StatusCode(code), point, data)


async def _page(
    fetch: Fetch, details: Any, target: ua.HistoryReadValueId, size: int
) -> tuple[list[Any], bytes | None]:
    size = min(details.NumValuesPerNode or size, size)
    span = _span(details)
    if target.ContinuationPoint:
        span = _resumed(span, target.ContinuationPoint)
    end = span.skip + size
    start_time, end_time = sorted((span.first, span.last))
    try:
        rows = await fetch(start_time, end_time, end + 1, span.newest_first)
    except Exception as error:  # any plugin's, and the client must get an answer
        log.warning("History could not be read for a client.", error=str(error))
        raise ServiceError(ua.StatusCodes.BadDataUnavailable) from None
    if len(rows) <= end:
        return rows[span.skip :], None
    time = rows[end].time
    sent = sum(row.time == time for row in rows[:end])
    return rows[span.skip : end], _POINT.pack((time - _NOT_GIVEN) // _TICK, sent)


def _span(details: Any) -> _Span:
    start, end = details.StartTime, details.EndTime
    if start <= _NOT_GIVEN:
        return _Span(end if end > _NOT_GIVEN else _LATEST, _NOT_GIVEN, newest_first=True)
    if end <= _NOT_GIVEN:
        return _Span(start, _LATEST, newest_first=False)
    # The end is left out, so that ranges that touch share no value, unless it counts as a bound.
    if start != end and not getattr(details, "ReturnBounds", False):
        return _Span(start, end + (_TICK if start > end else -_TICK), start > end)
    return _Span(start, end, start > end)


def _resumed(span: _Span, point: bytes) -> _Span:
    try:
        ticks, skip = _POINT.unpack(point)
        return _Span(_NOT_GIVEN + ticks * _TICK, span.last, span.newest_first, skip)
    except (struct.error, OverflowError):
        raise ServiceError(ua.StatusCodes.BadContinuationPointInvalid) from None

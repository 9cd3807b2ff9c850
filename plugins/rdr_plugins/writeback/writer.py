"""Sending contents to tags, with as much of the status and the time as each one accepts."""

from collections.abc import Mapping, Sequence
from enum import IntEnum

from asyncua import ua

from opcua_rdr.outputs import Connection
from rdr_plugins.writeback.contents import Content, as_variant
from rdr_plugins.writeback.settings import Target

_TOO_MUCH_DETAIL = {"BadWriteNotSupported", "BadNotSupported", "BadInvalidTimestamp"}
_DOES_NOT_FIT = ua.StatusCode(ua.StatusCodes.BadOutOfRange)

Refusals = dict[Target, ua.StatusCode]


class _Detail(IntEnum):
    BARE = 0
    STATUS = 1
    STATUS_AND_TIME = 2


class Writer:
    """The only code that changes a value on the plant's server."""

    def __init__(self, connection: Connection, unknown: float | None) -> None:
        self.types: dict[Target, ua.VariantType] = {}  # no other target is ever written to
        self._connection = connection
        self._unknown = unknown
        self._details: dict[Target, _Detail] = {}

    async def write(self, contents: Mapping[Target, Content]) -> Refusals:
        refusals: Refusals = {}
        pending = {}
        for target, content in contents.items():
            if variant := as_variant(content, self.types[target], self._unknown):
                pending[target] = variant
            else:
                refusals[target] = _DOES_NOT_FIT
        while pending:
            requests = [self._request(each, contents[each], pending[each]) for each in pending]
            statuses = await self._connection.in_chunks(
                "MaxNodesPerWrite", self._send, requests, lambda **fields: fields["StatusCode"]
            )
            for target, status in zip(list(pending), statuses, strict=True):
                if status.name in _TOO_MUCH_DETAIL and self._step_down(target):
                    continue
                del pending[target]
                if not status.is_good():
                    refusals[target] = status
        return refusals

    async def write_history(self, series: Mapping[Target, Sequence[Content]]) -> Refusals:
        """Insert or replace past values, so that a repeat does no harm."""
        updates = [
            ua.UpdateDataDetails(
                NodeId=self._node(target),
                PerformInsertReplace=ua.PerformUpdateType.Update,
                UpdateValues=[self._past_value(target, content) for content in contents],
            )
            for target, contents in series.items()
        ]
        results = await self._connection.in_chunks(
            "MaxNodesPerHistoryUpdateData", self._send_history, updates, ua.HistoryUpdateResult
        )
        return {
            target: status
            for target, result in zip(series, results, strict=True)
            for status in (*(result.OperationResults or ()), result.StatusCode)
            if not status.is_good()
        }

    def _node(self, target: Target) -> ua.NodeId:
        return target.address.resolve(self._connection.namespaces)

    def _step_down(self, target: Target) -> bool:
        detail = self._details.get(target, _Detail.STATUS_AND_TIME)
        if detail is _Detail.BARE:
            return False
        self._details[target] = _Detail(detail - 1)
        return True

    def _request(self, target: Target, content: Content, variant: ua.Variant) -> ua.WriteValue:
        detail = self._details.get(target, _Detail.STATUS_AND_TIME)
        data = ua.DataValue(
            variant,
            StatusCode=ua.StatusCode(content.code) if detail >= _Detail.STATUS else None,
            SourceTimestamp=content.time if detail >= _Detail.STATUS_AND_TIME else None,
        )
        return ua.WriteValue(
            NodeId=self._node(target), AttributeId=ua.AttributeIds.Value, Value=data
        )

    def _past_value(self, target: Target, content: Content) -> ua.DataValue:
        variant = as_variant(content, self.types[target], self._unknown)
        status = ua.StatusCode(content.code) if variant else _DOES_NOT_FIT
        return ua.DataValue(variant, StatusCode=status, SourceTimestamp=content.time)

    async def _send(self, requests: list[ua.WriteValue]) -> list[ua.StatusCode]:
        return await self._connection.session.write(ua.WriteParameters(NodesToWrite=requests))

    async def _send_history(
        self, updates: list[ua.UpdateDataDetails]
    ) -> list[ua.HistoryUpdateResult]:
        parameters = ua.HistoryUpdateParameters(HistoryUpdateDetails=updates)
        return await self._connection.session.history_update(parameters)

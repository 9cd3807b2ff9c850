"""Applying the filters that clients set on values and on events (OPC UA Part 4, 7.22)."""

import logging
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace
from asyncua.server.monitored_item_service import WhereClauseEvaluator

# The classes that a request decodes to. Some of the same name in `ua` are subclasses of these.
from asyncua.ua.uaprotocol_auto import DataChangeFilter, EventFilter, SimpleAttributeOperand

from rdr_plugins.server.events import REFRESH_MARKERS, Fields, Ids

_ALARM_TYPES = tuple(
    map(ua.NodeId, (Ids.ConditionType, Ids.AcknowledgeableConditionType, Ids.AlarmConditionType))
)


def is_news(value: ua.DataValue, reported: ua.DataValue | None, wanted: Any) -> bool:
    """Whether to report `value` to a client that last got `reported`."""
    if reported is None or value.StatusCode != reported.StatusCode:
        return True
    new, old = value.Value.Value, reported.Value.Value
    if not isinstance(wanted, DataChangeFilter):
        return bool(new != old)
    if wanted.Trigger == ua.DataChangeTrigger.Status:
        return False
    if wanted.DeadbandType == ua.DeadbandType.Absolute and isinstance(new, float):
        return bool(abs(new - old) > wanted.DeadbandValue)
    by_time = wanted.Trigger == ua.DataChangeTrigger.StatusValueTimestamp
    return bool(new != old or (by_time and value.SourceTimestamp != reported.SourceTimestamp))


def select(event: Fields, wanted: Any, space: AddressSpace) -> list[ua.Variant]:
    """The fields that a client's filter asks for: none if it does not want the event."""
    if not isinstance(wanted, EventFilter):
        return []
    where = _WhereClause(logging.getLogger("asyncua"), space, wanted.WhereClause)
    # The markers of a refresh pass every filter (Part 9, 4.5).
    if event["EventType"] in REFRESH_MARKERS or where.eval(event):
        return [_field(event, operand) for operand in wanted.SelectClauses or ()]
    return []


class _WhereClause(WhereClauseEvaluator):
    """asyncua's OfType leaves out subtypes, so a filter for conditions would pass no alarm."""

    def _eval_el(self, index: int, event: Fields) -> Any:
        element = self.elements[index]
        if element.FilterOperator == ua.FilterOperator.OfType:
            return _is_subtype(event["EventType"], self._eval_op(element.FilterOperands[0], event))
        return super()._eval_el(index, event)

    def _eval_op(self, operand: Any, event: Fields) -> Any:
        if isinstance(operand, SimpleAttributeOperand):
            return _field(event, operand).Value
        return super()._eval_op(operand, event)


def _field(event: Fields, operand: SimpleAttributeOperand) -> ua.Variant:
    path = "/".join(str(part.Name) for part in operand.BrowsePath or ())
    return ua.Variant(event.get(path or "NodeId"))


def _is_subtype(kind: ua.NodeId, wanted: ua.NodeId) -> bool:
    is_alarm = kind in _ALARM_TYPES and wanted in _ALARM_TYPES
    return is_alarm or wanted in (kind, ua.NodeId(Ids.BaseEventType))

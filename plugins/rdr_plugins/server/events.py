"""Alarms and the engine's other events, in the form of OPC UA Part 9."""

import logging
from collections.abc import Iterable
from datetime import UTC, datetime
from hashlib import blake2b
from secrets import token_bytes
from typing import Any

from asyncua import ua
from asyncua.common.events import Event as UaEvent
from asyncua.server.address_space import AddressSpace
from asyncua.server.monitored_item_service import WhereClauseEvaluator

from opcua_rdr import Event, EventKind, Model
from rdr_plugins.server.alarms import SEVERITY, Alarm
from rdr_plugins.server.layout import BALANCES, PLANT

Ids = ua.ObjectIds

_INFORMATION = 100  # the severity of an event that is no alarm
_ALARM_TYPES = tuple(
    map(ua.NodeId, (Ids.ConditionType, Ids.AcknowledgeableConditionType, Ids.AlarmConditionType))
)
_MARKER_TYPES = (ua.NodeId(Ids.RefreshStartEventType), ua.NodeId(Ids.RefreshEndEventType))
_AT_BALANCE = (EventKind.LEAK, EventKind.LEAK_ENDED, EventKind.IMBALANCE)


class EventMaker:
    def __init__(self, model: Model, namespace: int) -> None:
        self._namespace = namespace
        self._sensors = set(model.sensor_names)
        self._balances = {balance.name for balance in model.balances}

    def condition_id(self, alarm: Alarm) -> ua.NodeId:
        """It names the alarm in Acknowledge, and is not a node that can be browsed."""
        return ua.NodeId(f"_Alarms.{alarm.group}.{alarm.source}", self._namespace)

    def from_event(self, event: Event) -> UaEvent:
        # The same id when it happens and when it is read from history.
        identity = f"{event.time.timestamp()} {event.source} {event.kind} {event.message}"
        event_id = blake2b(identity.encode(), digest_size=16).digest()
        return _event(self._common(event, ua.NodeId(Ids.BaseEventType), event_id))

    def from_alarm(self, alarm: Alarm) -> UaEvent:
        event_id = bytes.fromhex(alarm.event_id)
        fields = self._common(alarm, ua.NodeId(Ids.AlarmConditionType), event_id)
        is_fault = alarm.group == "fault"
        family = "MaintenanceConditionClassType" if is_fault else "ProcessConditionClassType"
        fields |= {
            "NodeId": self.condition_id(alarm),
            "ConditionName": alarm.group.capitalize(),
            "ConditionClassId": ua.NodeId(getattr(Ids, family)),
            "ConditionClassName": ua.LocalizedText(family),
            "BranchId": ua.NodeId(),
            "InputNode": ua.NodeId(),
            "Retain": alarm.needs_attention,
            "Quality": ua.StatusCode(),
            "LastSeverity": fields["Severity"],
            "Comment": ua.LocalizedText(alarm.comment),
            "ClientUserId": alarm.user,
            "SuppressedOrShelved": False,
            **_two_state("EnabledState", True, "Enabled", "Disabled"),
            **_two_state("ActiveState", alarm.active, "Active", "Inactive"),
            **_two_state("AckedState", alarm.acknowledged, "Acknowledged", "Unacknowledged"),
        }
        return _event(fields)

    def refresh(self, alarms: Iterable[Alarm]) -> list[UaEvent]:
        start, end = map(_marker, _MARKER_TYPES)
        return [start, *map(self.from_alarm, alarms), end]

    def _common(self, what: Event | Alarm, kind: ua.NodeId, event_id: bytes) -> dict[str, Any]:
        return {
            "EventId": event_id,
            "EventType": kind,
            "SourceNode": ua.NodeId(self._source_id(what), self._namespace),
            "SourceName": what.source,
            "Time": what.time,
            "ReceiveTime": what.time,
            "Message": ua.LocalizedText(what.message),
            "Severity": ua.Variant(SEVERITY.get(what.kind, _INFORMATION), ua.VariantType.UInt16),
        }

    def _source_id(self, what: Event | Alarm) -> str:
        if what.kind in _AT_BALANCE:
            return f"{BALANCES}.{what.source}" if what.source in self._balances else PLANT
        return what.source if what.source in self._sensors else PLANT


def select(event: UaEvent, wanted: ua.EventFilter, space: AddressSpace) -> list[ua.Variant] | None:
    """The fields that a client's filter asks for, or None if it does not want the event."""
    where = _WhereClause(logging.getLogger("asyncua"), space, wanted.WhereClause)
    # The markers of a refresh pass every filter (Part 9, 4.5).
    if event.EventType in _MARKER_TYPES or where.eval(event):
        return list(event.to_event_fields(wanted.SelectClauses))
    return None


class _WhereClause(WhereClauseEvaluator):
    """asyncua's OfType leaves out subtypes, so a filter for conditions would pass no alarm."""

    def _eval_el(self, index: int, event: UaEvent) -> Any:
        element = self.elements[index]
        if element.FilterOperator == ua.FilterOperator.OfType:
            return _is_of_type(event, self._eval_op(element.FilterOperands[0], event))
        return super()._eval_el(index, event)


def _is_of_type(event: UaEvent, wanted: ua.NodeId) -> bool:
    if event.EventType in _ALARM_TYPES and wanted in _ALARM_TYPES:
        return True
    return wanted in (event.EventType, ua.NodeId(Ids.BaseEventType))


def _marker(kind: ua.NodeId) -> UaEvent:
    now = datetime.now(UTC)
    return _event(
        {
            "EventId": token_bytes(16),
            "EventType": kind,
            "SourceNode": ua.NodeId(Ids.Server),
            "SourceName": "Server",
            "Time": now,
            "ReceiveTime": now,
            "Message": ua.LocalizedText("Condition refresh"),
            "Severity": ua.Variant(_INFORMATION, ua.VariantType.UInt16),
        }
    )


def _two_state(name: str, state: bool, if_true: str, if_false: str) -> dict[str, Any]:
    return {name: ua.LocalizedText(if_true if state else if_false), f"{name}/Id": state}


def _event(fields: dict[str, Any]) -> UaEvent:
    return UaEvent.from_field_dict({name: ua.Variant(value) for name, value in fields.items()})

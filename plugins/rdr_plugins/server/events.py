"""Alarms and the engine's other events, in the form of OPC UA Part 9."""

from collections.abc import Iterable
from datetime import UTC, datetime
from hashlib import blake2b
from secrets import token_bytes
from typing import Any

from asyncua import ua

from opcua_rdr import Event, EventKind, Model
from rdr_plugins.server.alarms import SEVERITY, Alarm
from rdr_plugins.server.layout import BALANCES, PLANT

Ids = ua.ObjectIds
# An event's fields by their browse path, as in "ActiveState/Id". "NodeId" is the condition's id.
Fields = dict[str, Any]

_INFORMATION = 100  # the severity of an event that is no alarm
REFRESH_MARKERS = (ua.NodeId(Ids.RefreshStartEventType), ua.NodeId(Ids.RefreshEndEventType))
_AT_BALANCE = (EventKind.LEAK, EventKind.LEAK_ENDED, EventKind.IMBALANCE)


class EventMaker:
    def __init__(self, model: Model, namespace: int) -> None:
        self._namespace = namespace
        self._sensors = set(model.sensor_names)
        self._balances = {balance.name for balance in model.balances}

    def condition_id(self, alarm: Alarm) -> ua.NodeId:
        """It names the alarm in Acknowledge, and is not a node that can be browsed."""
        return ua.NodeId(f"_Alarms.{alarm.group}.{alarm.source}", self._namespace)

    def from_event(self, event: Event) -> Fields:
        # The same id when it happens and when it is read from history.
        identity = f"{event.time.timestamp()} {event.source} {event.kind} {event.message}"
        event_id = blake2b(identity.encode(), digest_size=16).digest()
        return self._common(event, ua.NodeId(Ids.BaseEventType), event_id)

    def from_alarm(self, alarm: Alarm) -> Fields:
        event_id = bytes.fromhex(alarm.event_id)
        fields = self._common(alarm, ua.NodeId(Ids.AlarmConditionType), event_id)
        is_fault = alarm.group == "fault"
        family = "MaintenanceConditionClassType" if is_fault else "ProcessConditionClassType"
        return fields | {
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

    def refresh(self, alarms: Iterable[Alarm]) -> list[Fields]:
        start, end = map(_marker, REFRESH_MARKERS)
        return [start, *map(self.from_alarm, alarms), end]

    def _common(self, what: Event | Alarm, kind: ua.NodeId, event_id: bytes) -> Fields:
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


def _marker(kind: ua.NodeId) -> Fields:
    now = datetime.now(UTC)
    return {
        "EventId": token_bytes(16),
        "EventType": kind,
        "SourceNode": ua.NodeId(Ids.Server),
        "SourceName": "Server",
        "Time": now,
        "ReceiveTime": now,
        "Message": ua.LocalizedText("Condition refresh"),
        "Severity": ua.Variant(_INFORMATION, ua.VariantType.UInt16),
    }


def _two_state(name: str, state: bool, if_true: str, if_false: str) -> Fields:
    return {name: ua.LocalizedText(if_true if state else if_false), f"{name}/Id": state}

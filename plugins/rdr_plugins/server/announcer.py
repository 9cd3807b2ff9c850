"""Bringing alarms and events to the clients that subscribe to them."""

import asyncio
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

from asyncua import ua
from asyncua.common.utils import ServiceError

from opcua_rdr import Event, Result
from rdr_plugins.server.alarms import Alarm, Alarms
from rdr_plugins.server.events import EventMaker
from rdr_plugins.server.sessions import Sessions
from rdr_plugins.server.subscriptions import MonitoredItems


class Announcer:
    def __init__(self, alarms: Alarms, maker: EventMaker, sessions: Sessions) -> None:
        self._alarms = alarms
        self._maker = maker
        self._sessions = sessions
        # Sending pauses, and no client may get an alarm's older state after its newer one.
        self._turn = asyncio.Lock()

    async def follow(self, result: Result, earlier: Iterable[Event]) -> None:
        async with self._turn:
            changed = self._alarms.follow(result, earlier)
            said = {(alarm.source, alarm.message) for alarm in changed}
            others = [event for event in result.events if (event.source, event.message) not in said]
            await self._announce(changed, others)

    async def acknowledge(
        self, condition_id: ua.NodeId, event_id: bytes, user: str, comment: str
    ) -> Alarm:
        async with self._turn:
            named = (a for a in self._alarms if self._maker.condition_id(a) == condition_id)
            alarm = next(named, None)
            if alarm is None:
                raise ServiceError(ua.StatusCodes.BadNodeIdUnknown)
            if alarm.acknowledged:
                raise ServiceError(ua.StatusCodes.BadConditionBranchAlreadyAcked)
            if alarm.event_id != event_id.hex():
                raise ServiceError(ua.StatusCodes.BadEventIdUnknown)
            alarm = self._alarms.acknowledge(alarm, user, comment, datetime.now(UTC))
            await self._announce([alarm])
            return alarm

    async def refresh(self, items: MonitoredItems, item_ids: Sequence[int]) -> None:
        async with self._turn:
            for item_id in item_ids:
                await items.send(item_id, self._maker.refresh(self._alarms))

    async def _announce(self, alarms: Sequence[Alarm], events: Sequence[Event] = ()) -> None:
        for items in self._sessions.monitored():
            for item_id in items.event_items:
                await items.send(item_id, map(self._maker.from_event, events))
                await items.send(item_id, map(self._maker.from_alarm, alarms))
        if alarms:
            await asyncio.to_thread(self._alarms.save)

"""Telling one subscription what has changed."""

import asyncio
from collections.abc import Iterable
from typing import Any

from asyncua import ua
from asyncua.server.monitored_item_service import MonitoredItemService

from rdr_plugins.server.events import Fields
from rdr_plugins.server.filters import is_news, select

_ITEMS_BETWEEN_PAUSES = 250
_EVENTS_BETWEEN_PAUSES = 25
_DEFAULT_QUEUE = 10
_LONGEST_QUEUE = 100


class MonitoredItems(MonitoredItemService):
    """Replaces asyncua's, whose deadband hides a change of status and a slow creep."""

    async def sample(self) -> None:
        """Read every monitored value, and report those that changed."""
        for count, (handle, item_id) in enumerate(list(self._monitored_datachange.items()), 1):
            if item := self._monitored_items.get(item_id):  # it may have gone during a pause
                target = item.read_value_id
                value = self.aspace.read_attribute_value(target.NodeId, target.AttributeId)
                await self.datachange_callback(handle, value)
            if count % _ITEMS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)

    @property
    def event_items(self) -> list[int]:
        """The ids of the items that watch the Server object, from which all events come."""
        return list(self._monitored_events.get(ua.NodeId(ua.ObjectIds.Server), ()))

    async def send(self, item_id: int, events: Iterable[Fields]) -> None:
        """Report those of the events that the item's filter lets through."""
        for count, event in enumerate(events, 1):
            item = self._monitored_items.get(item_id)
            if item is None or item.mode == ua.MonitoringMode.Disabled:
                return
            if fields := select(event, item.filter, self.aspace):
                # The longest queue, whatever was asked: a short one would cut a refresh.
                report = ua.EventFieldList(item.client_handle, fields)
                await self.isub.enqueue_event(item_id, report, self.isub.max_queue_size)
            if count % _EVENTS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)

    async def datachange_callback(
        self, handle: int, value: ua.DataValue, error: Any = None
    ) -> None:
        item = self._monitored_items[self._monitored_datachange[handle]]
        if item.mode == ua.MonitoringMode.Disabled:
            item.mvalue.current_dvalue = None
        elif is_news(value, item.mvalue.current_dvalue, item.filter):
            item.mvalue.current_dvalue = value
            report = ua.MonitoredItemNotification(item.client_handle, value)
            size = self._revise_queue_size(item.queue_size)
            await self.isub.enqueue_datachange_event(item.monitored_item_id, report, size)

    def _revise_queue_size(self, requested: int) -> int:
        return min(requested or _DEFAULT_QUEUE, _LONGEST_QUEUE)

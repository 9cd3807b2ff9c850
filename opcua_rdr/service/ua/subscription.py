"""A subscription that stores what it is told, and knows when it cannot be relied on.

It uses the session's services directly. asyncua's `Subscription` hides keep-alives from its
handler, and recreates itself unasked, in one call of any size.
"""

import time
from collections.abc import Sequence

from asyncua import ua

from opcua_rdr.service.ua.connection import Connection
from opcua_rdr.service.ua.failures import UnreachableError
from opcua_rdr.service.ua.latest import LatestValues
from opcua_rdr.service.ua.tags import Pace, Tag, is_good

_KEEP_ALIVE_COUNT = 2
_LIFETIME = 30.0  # seconds
_LONGEST_SILENCE = 5.0
_AUDITED = 200  # tags at a time
_VANISHED = {"BadNodeIdUnknown", "BadNodeIdInvalid"}
_CANNOT_MONITOR = {
    "BadNotImplemented",
    "BadNotSupported",
    "BadOutOfMemory",
    "BadResourceUnavailable",
    "BadServiceUnsupported",
    "BadTooManyMonitoredItems",
}


class UnfitSubscriptionError(Exception):
    """The server is there, but has to be polled. The text says why."""


class Subscription:
    def __init__(
        self, connection: Connection, tags: Sequence[Tag], pace: Pace, latest: LatestValues
    ) -> None:
        self._connection = connection
        self._tags = tags
        self._pace = pace
        self._latest = latest
        self._id: int | None = None
        self._items: dict[int, int] = {}  # the server's id for each monitored slot
        self._reported: set[int] = set()  # since the last audit
        self._next_number: int | None = None
        self._heard_at = time.monotonic()
        self._failure: Exception | None = None

    async def start(self) -> None:
        parameters = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * self._pace.publishing,
            RequestedLifetimeCount=round(_LIFETIME / self._pace.publishing),
            RequestedMaxKeepAliveCount=_KEEP_ALIVE_COUNT,
            PublishingEnabled=True,
        )
        granted = await self._connection.request(
            self._connection.session.create_subscription(parameters, self._receive)
        )
        if isinstance(granted, ua.StatusCode):
            raise UnfitSubscriptionError(f"it refuses subscriptions with {granted.name}")
        self._id = granted.SubscriptionId
        interval = granted.RevisedPublishingInterval / 1000
        keep_alive = interval * granted.RevisedMaxKeepAliveCount
        if interval > self._pace.period or keep_alive > 0.85 * self._pace.grace:
            raise UnfitSubscriptionError("its subscriptions report too seldom for this period")
        await self.mend()

    def mute(self) -> None:
        """Store nothing more, whatever still arrives."""
        self._failure = UnfitSubscriptionError("it was muted")

    async def stop(self) -> None:
        self.mute()
        if self._id is not None:
            await self._connection.request(
                self._connection.session.delete_subscriptions([self._id])
            )

    async def advance(self) -> None:
        """Wait a moment, and fail if the reports have stopped or broken."""
        await self._connection.idle(self._pace.publishing)
        if self._failure:
            raise self._failure
        if time.monotonic() - self._heard_at <= _LONGEST_SILENCE:
            return
        if self._next_number is None:
            raise UnfitSubscriptionError("its subscription never reports")
        raise UnreachableError(self._connection.url, "it has fallen silent")

    async def mend(self) -> None:
        """Monitor each tag that is not monitored yet, or whose item has stopped working."""
        broken = [self._items.pop(slot) for slot in {*await self._audit(), *self._vanished()}]
        await self._connection.in_chunks(
            "MaxMonitoredItemsPerCall", self._delete_items, broken, lambda **_: None
        )
        requests = []
        for slot, tag in enumerate(self._tags):
            if slot in self._items:
                continue
            if (node := tag.address.resolve(self._connection.namespaces)) is None:
                self._refuse(slot, ua.StatusCode(ua.StatusCodes.BadNodeIdUnknown))
            else:
                requests.append(self._request_for(slot, node))
        results = await self._connection.in_chunks(
            "MaxMonitoredItemsPerCall", self._create_items, requests, ua.MonitoredItemCreateResult
        )
        for request, result in zip(requests, results, strict=True):
            slot = request.RequestedParameters.ClientHandle - 1
            if result.StatusCode.name in _CANNOT_MONITOR:
                raise UnfitSubscriptionError(f"it answers {result.StatusCode.name}")
            if result.StatusCode.is_good():
                self._items[slot] = result.MonitoredItemId
            else:
                self._refuse(slot, result.StatusCode)

    async def _audit(self) -> list[int]:
        """Read some tags that have been quiet, and return those that should not have been.

        A server may delete or replace a tag without a word to those who monitor it.
        """
        reports = self._latest.reports
        quiet = [
            slot
            for slot in self._items
            if slot not in self._reported and slot in reports and is_good(reports[slot])
        ][:_AUDITED]
        self._reported.clear()
        answers = await self._connection.read([self._tags[slot].address for slot in quiet])
        differing = []
        for slot, data in zip(quiet, answers, strict=True):
            self._items[slot] = self._items.pop(slot)  # to the back of the queue
            if slot not in self._reported and _differ(data, reports[slot]):
                self._latest.store(slot, data)
                differing.append(slot)
        return differing

    def _vanished(self) -> list[int]:
        return [
            slot
            for slot, data in self._latest.reports.items()
            if slot in self._items and not is_good(data) and data.StatusCode.name in _VANISHED
        ]

    def _refuse(self, slot: int, status: ua.StatusCode) -> None:
        self._latest.store(slot, ua.DataValue(StatusCode=status))

    def _request_for(self, slot: int, node: ua.NodeId) -> ua.MonitoredItemCreateRequest:
        return ua.MonitoredItemCreateRequest(
            ItemToMonitor=ua.ReadValueId(NodeId=node, AttributeId=ua.AttributeIds.Value),
            MonitoringMode=ua.MonitoringMode.Reporting,
            RequestedParameters=ua.MonitoringParameters(
                ClientHandle=slot + 1,  # some servers take 0 for "none"
                SamplingInterval=1000 * self._pace.sampling,
                QueueSize=1,
                DiscardOldest=True,
            ),
        )

    async def _create_items(
        self, requests: list[ua.MonitoredItemCreateRequest]
    ) -> list[ua.MonitoredItemCreateResult]:
        parameters = ua.CreateMonitoredItemsParameters(
            SubscriptionId=self._id, ItemsToCreate=requests
        )
        return await self._connection.session.create_monitored_items(parameters)

    async def _delete_items(self, ids: list[int]) -> list[ua.StatusCode]:
        parameters = ua.DeleteMonitoredItemsParameters(
            SubscriptionId=self._id, MonitoredItemIds=ids
        )
        return await self._connection.session.delete_monitored_items(parameters)

    def _receive(self, result: ua.PublishResult) -> None:
        message = result.NotificationMessage
        notifications = message.NotificationData or []
        if self._failure is None:
            self._failure = self._fault_in(message.SequenceNumber, notifications)
        if self._failure:
            return
        # A keep-alive carries the number that the next data will have.
        self._next_number = message.SequenceNumber + bool(notifications)
        for notification in notifications:
            for item in notification.MonitoredItems or ():
                self._latest.store(item.ClientHandle - 1, item.Value)
                self._reported.add(item.ClientHandle - 1)
        self._heard_at = time.monotonic()
        self._latest.hear()

    def _fault_in(self, number: int, notifications: Sequence[object]) -> Exception | None:
        if any(isinstance(each, ua.StatusChangeNotification) for each in notifications):
            return UnreachableError(self._connection.url, "the connection was lost")
        if self._next_number and number > self._next_number:
            # The lost change may have been a tag's last for hours.
            return UnfitSubscriptionError("its subscription loses reports")
        return None


def _differ(read: ua.DataValue, reported: ua.DataValue) -> bool:
    # As text, because NaN does not equal itself.
    return not is_good(read) or repr(read.Value.Value) != repr(reported.Value.Value)

"""What one client's session may do."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from typing import Any, NoReturn
from weakref import WeakSet

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.subscription_service import SubscriptionService

from rdr_plugins.server.access import Gate
from rdr_plugins.server.standard_nodes import add_standard_nodes
from rdr_plugins.server.subscriptions import MonitoredItems

_SHORTEST_INTERVAL_MS = 20.0


class Session(InternalSession):
    """Its subscriptions are out of other sessions' reach, and end with its connection."""

    iserver: "Sessions"

    def __init__(self, server: "Sessions", name: str) -> None:
        subscriptions = SubscriptionService(server.aspace, server)
        super().__init__(server, server.aspace, subscriptions, name, external=True)

    def items_by_subscription(self) -> dict[int, MonitoredItems]:
        subscriptions = self.subscription_service.subscriptions
        return {number: each.monitored_item_srv for number, each in subscriptions.items()}

    async def create_subscription(
        self, params: ua.CreateSubscriptionParameters, *callbacks: Any, **named: Any
    ) -> ua.CreateSubscriptionResult:
        interval = max(_SHORTEST_INTERVAL_MS, params.RequestedPublishingInterval)
        params.RequestedPublishingInterval = interval
        result = await super().create_subscription(params, *callbacks, **named)
        subscription = self.subscription_service.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = MonitoredItems(subscription, self.aspace)
        return result

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        return [ua.StatusCode(ua.StatusCodes.BadNotWritable) for _ in params.NodesToWrite]

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        return [await self.iserver.call(self, request) for request in params]

    async def history_read(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        return await self.iserver.read_history(params)


class Sessions(InternalServer):
    """asyncua's core, with our sessions. Set `call` and `read_history` before it listens."""

    time_task: asyncio.Task[None] | None
    call: Callable[[Session, ua.CallMethodRequest], Awaitable[ua.CallMethodResult]]
    read_history: Callable[[ua.HistoryReadParameters], Awaitable[list[ua.HistoryReadResult]]]

    def __init__(self, gate: Gate) -> None:
        super().__init__(user_manager=gate)
        self._sessions: WeakSet[Session] = WeakSet()
        # Both for each session.
        self.max_subscriptions = 100
        self.max_unacked_messages_per_subscription = 20

    async def load_standard_address_space(self, _shelf: object = None) -> None:
        await asyncio.to_thread(add_standard_nodes, self.aspace)

    async def stop(self) -> None:
        if self.time_task:  # asyncua would wait up to a second for its clock's next beat
            self.time_task.cancel()
            self.time_task = None
        await super().stop()

    def monitored(self) -> Iterator[MonitoredItems]:
        """The items of each subscription of each session."""
        for session in list(self._sessions):
            yield from session.items_by_subscription().values()

    def create_session(self, name: str, **_: Any) -> Session:
        return Session(self, name)

    def register_external_session(self, session: Session) -> None:
        # Not where asyncua looks for a session that a new connection claims: its tokens count up,
        # so anyone could claim an operator's.
        self._sessions.add(session)

    def register_server(self, *_: Any) -> NoReturn:
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)

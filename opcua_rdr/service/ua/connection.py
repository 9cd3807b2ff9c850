"""One session with a server: opened once, never repaired, and always closed."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, Self, TypeVar

from asyncua import Client, ua

from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.service.ua import handshake
from opcua_rdr.service.ua.addresses import NodeAddress
from opcua_rdr.service.ua.failures import RefusedError, UnreachableError, explained, means_away
from opcua_rdr.service.ua.settings import ConnectionSettings, Credentials

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_CLOSE_TIMEOUT = 1.0
_LARGEST_CHUNK = 1000
_LIMITS = (
    "MaxNodesPerRead",
    "MaxNodesPerWrite",
    "MaxNodesPerBrowse",
    "MaxNodesPerNodeManagement",
    "MaxNodesPerHistoryReadData",
    "MaxNodesPerHistoryUpdateData",
    "MaxMonitoredItemsPerCall",
)
_TOO_MUCH = {
    "BadTooManyOperations",
    "BadRequestTooLarge",
    "BadResponseTooLarge",
    "BadEncodingLimitsExceeded",
}

_nearest = lru_cache(did_you_mean)  # thousands of tags may share one misspelt namespace


class Connection:
    """Every failure of the link is a `ConnectionError` whose text is fit to show.

    After one, close this and open another: asyncua's own reconnection keeps old namespace indices
    and certificates, and can end up reading the wrong tags or none.
    """

    def __init__(
        self, url: str, client: Client, credentials: Credentials, endpoint: ua.EndpointDescription
    ) -> None:
        self.url = url
        self.session = client.uaclient.session
        self.namespaces: list[str] = []
        self._client = client
        self._credentials = credentials
        self._endpoint = endpoint
        self._chunk_sizes = dict.fromkeys(_LIMITS, _LARGEST_CHUNK)
        self._lost = asyncio.Event()
        client.connection_lost_callback = self._note_loss

    @classmethod
    async def open(cls, settings: ConnectionSettings, folder: Path) -> Self:
        """Connect. Files are read afresh, so a renewed certificate needs no restart."""
        try:
            credentials = settings.load_credentials(folder)
        except InputError as error:
            raise RefusedError(f"Cannot log in to {settings.url}: {error}") from None
        with explained(settings.url):
            endpoints = await handshake.fetch_endpoints(settings.url)
            endpoint = handshake.choose_endpoint(settings, endpoints)
            client = handshake.prepare_client(settings, credentials, endpoint)
        connection = cls(settings.url, client, credentials, endpoint)
        try:
            await connection._start()
        except BaseException:
            await connection.close()
            raise
        return connection

    async def close(self) -> None:
        protocol = self._client.uaclient.protocol
        # In a task of its own, because asyncua swallows cancellations while it disconnects.
        goodbye = asyncio.create_task(self._client.disconnect())
        try:
            await asyncio.wait([goodbye], timeout=_CLOSE_TIMEOUT)
        finally:
            if protocol is not None and protocol.transport is not None:
                protocol.transport.abort()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def idle(self, seconds: float) -> None:
        """Sleep, but fail as soon as the link does."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._lost.wait()
        if self._lost.is_set():
            raise UnreachableError(self.url, "the connection was lost")

    async def verify(self) -> None:
        """Fail unless the server is running and the node ids resolved so far still hold."""
        state, namespaces = await self._read_standard(
            "Server_ServerStatus_State", "Server_NamespaceArray"
        )
        if state not in (None, ua.ServerState.Running):
            names = {each.value: each.name for each in ua.ServerState}
            raise UnreachableError(self.url, f"its state is {names.get(state, state)}")
        if not isinstance(namespaces, list):
            raise RefusedError(
                f"{self.url} does not show its namespaces. Give this user the right to read."
            )
        if namespaces[: len(self.namespaces)] != self.namespaces:
            raise UnreachableError(self.url, "its namespaces are changing")
        self.namespaces = namespaces

    async def identify(self) -> tuple[Any, ...]:
        """What is equal for two connections to one running server, by whatever address."""
        return tuple(
            await self._read_standard("Server_ServerArray", "Server_ServerStatus_StartTime")
        )

    def expiry_warnings(self) -> list[str]:
        return handshake.expiry_warnings(self.url, self._credentials, self._endpoint)

    def explain(self, address: NodeAddress, status: ua.StatusCode) -> str:
        """Why a node cannot be used, and what to do, in words that suit several nodes too."""
        if address.resolve(self.namespaces) is None:
            hint = _nearest(str(address.namespace), tuple(self.namespaces[1:]))
            return f'{self.url} has no namespace "{address.namespace}". {hint}'
        if status.name in ("BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid"):
            return f"no such tag on {self.url}. `opcua-rdr browse` lists the tags that it has."
        if status.name in ("BadUserAccessDenied", "BadNotReadable", "BadNotWritable"):
            return f"{self.url} answers {status.name}. Give this user the right on the server."
        return f"{self.url} answers {status.name}. Check the tag on the server."

    async def read(
        self, addresses: Sequence[NodeAddress], attribute: int = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        nodes = [address.resolve(self.namespaces) for address in addresses]
        answers = iter(
            await self.in_chunks(
                "MaxNodesPerRead",
                lambda chunk: self.session.read_attributes(chunk, attribute),
                [node for node in nodes if node is not None],
                ua.DataValue,
            )
        )
        unknown = ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadNodeIdUnknown))
        return [unknown if node is None else next(answers) for node in nodes]

    def chunk_size(self, limit: str) -> int:
        return self._chunk_sizes[limit]

    async def in_chunks(
        self,
        limit: str,
        call: Callable[[list[Item]], Awaitable[list[Answer]]],
        items: Sequence[Item],
        refusal: Callable[..., Answer],
    ) -> list[Answer]:
        """One answer per item, in as many calls as the server's operation limit `limit` needs.

        If the server refuses a whole call, each of its items gets `refusal(StatusCode=status)`.
        """
        answers: list[Answer] = []
        while len(answers) < len(items):
            chunk = list(items[len(answers) : len(answers) + self._chunk_sizes[limit]])
            outcome = await self.request(call(chunk))
            if not isinstance(outcome, ua.StatusCode):
                if len(outcome or ()) != len(chunk):
                    raise UnreachableError(self.url, "its answer is incomplete")
                answers += outcome
            elif outcome.name in _TOO_MUCH and len(chunk) > 1:
                self._chunk_sizes[limit] = len(chunk) // 2
            else:
                answers += [refusal(StatusCode=outcome) for _ in chunk]
        return answers

    async def request(self, call: Awaitable[Answer]) -> Answer | ua.StatusCode:
        """The answer, or the status with which a server that is still there refuses the call."""
        with explained(self.url):
            try:
                return await call
            except ua.UaStatusCodeError as error:
                if means_away(ua.StatusCode(error.code)):
                    raise
                return ua.StatusCode(error.code)

    async def _start(self) -> None:
        with explained(self.url):
            await handshake.connect(self.url, self._client)
        await self.verify()
        names = (f"Server_ServerCapabilities_OperationLimits_{limit}" for limit in _LIMITS)
        for limit, stated in zip(_LIMITS, await self._read_standard(*names), strict=True):
            if isinstance(stated, int) and stated > 0:
                self._chunk_sizes[limit] = min(stated, self._chunk_sizes[limit])

    async def _read_standard(self, *names: str) -> list[Any]:
        answers = await self.in_chunks(
            "MaxNodesPerRead",
            lambda chunk: self.session.read_attributes(chunk, ua.AttributeIds.Value),
            [ua.NodeId(getattr(ua.ObjectIds, name)) for name in names],
            ua.DataValue,
        )
        return [answer.Value.Value for answer in answers]

    async def _note_loss(self, _: Exception) -> None:
        self._lost.set()

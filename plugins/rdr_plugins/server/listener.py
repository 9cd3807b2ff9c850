"""The asyncua server: its endpoints, its port and its connections."""

import asyncio
import os
import socket
import time
from datetime import UTC, datetime
from importlib.metadata import version
from urllib.parse import urlsplit

from asyncua import Server, ua

from opcua_rdr import InputError
from rdr_plugins.server.access import Gate
from rdr_plugins.server.history import MAX_NODES
from rdr_plugins.server.sessions import Sessions
from rdr_plugins.server.settings import Settings

Ids = ua.ObjectIds
Policy = ua.SecurityPolicyType

_ENCRYPTED = [
    Policy.Aes256Sha256RsaPss_SignAndEncrypt,
    Policy.Aes128Sha256RsaOaep_SignAndEncrypt,
    Policy.Basic256Sha256_SignAndEncrypt,
]
_SIGNED = [
    Policy.Aes256Sha256RsaPss_Sign,
    Policy.Aes128Sha256RsaOaep_Sign,
    Policy.Basic256Sha256_Sign,
]
# `security` is the least that a client must use.
_POLICIES = {
    "none": [Policy.NoSecurity],
    "sign": _ENCRYPTED + _SIGNED,
    "sign-and-encrypt": _ENCRYPTED,
}


class Listener:
    def __init__(self, settings: Settings, gate: Gate) -> None:
        self._settings = settings
        self._identity = gate.identity
        self.sessions = Sessions(gate)
        self._server = Server(self.sessions)

    async def prepare(self, plant: str, has_history: bool) -> int:
        """Build the standard nodes, and return the index of the plant's namespace."""
        server = self._server
        server.name = f"opcua-rdr {plant}"
        server.product_uri = "urn:opcua-rdr"
        server.application_type = ua.ApplicationType.Server
        await server.init()
        await server.set_build_info(
            server.product_uri, "", "opcua-rdr", version("opcua-rdr"), "", datetime.now(UTC)
        )
        own_uri = self._identity.application_uri if self._identity else None
        await server.set_application_uri(own_uri or f"urn:{socket.gethostname()}:opcua-rdr:{plant}")
        self._set_endpoints()
        if has_history:
            await self._announce_history()
        return int(await server.register_namespace(f"urn:opcua-rdr:{plant}"))

    async def listen(self) -> None:
        try:
            await self._server.start()
        except OSError as error:
            raise _cannot_listen(self._settings.url, error) from None

    async def close(self) -> None:
        await self._server.stop()

    def drop_silent_clients(self) -> None:
        """asyncua ends their sessions, but would keep a dead connection open for ever."""
        for client in list(self._server.bserver.clients):
            session, heard = client.processor.session, client.processor.session_last_activity
            timeout = session and session.session_timeout
            if timeout and time.monotonic() - heard > timeout:
                client.transport.abort()

    def _set_endpoints(self) -> None:
        settings = self._settings
        tokens = [ua.AnonymousIdentityToken] if settings.anonymous else []
        if settings.users:
            tokens.append(ua.UserNameIdentityToken)
        self._server.set_endpoint(settings.url)
        self._server.set_identity_tokens(tokens)
        self._server.set_security_policy(_POLICIES[settings.security])
        if self._identity:
            self.sessions.certificate = self._identity.certificate
            self.sessions.private_key = self._identity.private_key

    async def _announce_history(self) -> None:
        limit = ua.Variant(MAX_NODES, ua.VariantType.UInt32)
        for node, value in {
            Ids.HistoryServerCapabilities_AccessHistoryDataCapability: True,
            Ids.HistoryServerCapabilities_AccessHistoryEventsCapability: True,
            Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryReadData: limit,
            Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerHistoryReadEvents: limit,
        }.items():
            await self._server.get_node(node).write_value(value)
        notifier = [ua.EventNotifier.SubscribeToEvents, ua.EventNotifier.HistoryRead]
        await self._server.nodes.server.set_event_notifier(notifier)


async def try_port(url: str) -> None:
    """Raise `InputError` unless we could listen at `url`. It takes no connection."""
    address = urlsplit(url)
    try:
        probe = await asyncio.get_running_loop().create_server(
            asyncio.Protocol, address.hostname, address.port or 0, start_serving=False
        )
    except OSError as error:
        raise _cannot_listen(url, error) from None
    probe.close()


def _cannot_listen(url: str, error: OSError) -> InputError:
    is_system_error = error.errno is not None and error.errno > 0
    reason = os.strerror(error.errno or 0) if is_system_error else error.strerror or str(error)
    return InputError(
        f"cannot listen on {url}: {reason.lower()}. Stop the program that uses the port, or give "
        "`url` a free port and an address of this machine."
    )

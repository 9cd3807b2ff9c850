"""A plant's OPC UA server in the test's own process, with the quirks of real ones on request."""

import asyncio
import itertools
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole

from opcua_rdr.model import parse_model
from opcua_rdr.service.sources import Sources
from opcua_rdr.service.ua.certificates import Identity, as_der
from tests.support.tools import free_port

PASSWORD = "correct-horse-battery"
_counter = itertools.count()


def status(name):
    return ua.StatusCode(getattr(ua.StatusCodes, name))


def model_text(url, nodes, source='security = "none"', period="200ms"):
    """A model with a sensor for each of `nodes`, whose entry is a node id or (id, more keys)."""
    lines = [f'[window]\nperiod = "{period}"\n[source]\nurl = "{url}"\n{source}\n[sensors]']
    for name, entry in nodes.items():
        node, *keys = [entry] if isinstance(entry, str) else entry
        lines.append(f"{name} = {{ {', '.join([f'sigma = 1, node = {node!r}', *keys])} }}")
    return "\n".join(lines) + "\n"


@asynccontextmanager
async def running(text, path=None):
    sources = Sources(parse_model(text, path))
    task = asyncio.create_task(sources.run())
    try:
        await asyncio.wait_for(sources.first_attempt(), 30)
        yield sources
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


class _Users:
    def __init__(self):
        self.logins = []

    def get_user(self, iserver, username=None, password=None, certificate=None):
        self.logins.append(SimpleNamespace(name=username, certificate=certificate))
        if username is None:
            return User(UserRole.User)
        return User(UserRole.Admin) if password == PASSWORD else None


class PlantServer:
    """Starting one takes seconds, so tests share it, and each gets a namespace of its own."""

    async def start(self):
        self.url = f"opc.tcp://127.0.0.1:{free_port()}"
        self.identity = Identity.make(["127.0.0.1"])
        self.users = _Users()
        self.server = Server(user_manager=self.users)
        await self.server.init()
        await self.server.set_application_uri(self.identity.application_uri)
        await self.server.load_certificate(as_der(self.identity.certificate), "der")
        await self.server.load_private_key(self.identity.private_key_pem, format="pem")
        self.server.set_endpoint(self.url)
        await self.server.start()
        self.internals = self.server.iserver

    async def new_namespace(self):
        self.uri = f"urn:plant:{next(_counter)}"
        self.index = await self.server.register_namespace(self.uri)
        self.folder = await self.server.nodes.objects.add_folder(
            self.id("Unit"), self.uri[4:].replace(":", "")
        )

    def id(self, name):
        return ua.NodeId(name, self.index)

    def address(self, name):
        return f"nsu={self.uri};s={name}"

    async def add(self, name, value=0.0, kind=None, writable=False, parent=None, label=None):
        node = await (parent or self.folder).add_variable(
            self.id(name), ua.QualifiedName(label or name, self.index), ua.Variant(value, kind)
        )
        await node.set_writable(writable)
        return self.address(name)

    async def set(self, name, value, code="Good", time=None):
        data = ua.DataValue(ua.Variant(value), StatusCode=status(code), SourceTimestamp=time)
        await self.server.write_attribute_value(self.id(name), data)

    def get(self, name):
        return self.internals.aspace.read_attribute_value(self.id(name), ua.AttributeIds.Value)

    def value(self, name):
        return self.get(name).Value.Value

    @property
    def connections(self):
        return len(self.server.bserver.clients)


class Relay:
    """A network between a client and a server, which can stall or break."""

    def __init__(self, server_url):
        self.port = free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.flowing = asyncio.Event()
        self._server_port = int(server_url.rpartition(":")[2])
        self._writers = []

    async def open(self):
        self.flowing.set()
        self._listener = await asyncio.start_server(self._join, "127.0.0.1", self.port)

    def cut(self):
        self._listener.close()
        self.flowing.set()
        for writer in self._writers:
            writer.transport.abort()

    async def _join(self, near_reader, near_writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._server_port)
        self._writers += [near_writer, far_writer]
        await asyncio.gather(
            self._carry(near_reader, far_writer), self._carry(far_reader, near_writer)
        )

    async def _carry(self, reader, writer):
        with suppress(ConnectionError):
            while data := await reader.read(65536):
                await self.flowing.wait()
                writer.write(data)
        writer.close()

"""The service's own OPC UA server, fed by hand, and a client's view of it."""

from contextlib import asynccontextmanager

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from opcua_rdr.outputs import Identity
from rdr_plugins.server import ServerOutput
from tests.support.live import until
from tests.support.outputs import make_step
from tests.support.tools import free_port


class OwnServer:
    def __init__(self, context, **table):
        self.url = f"opc.tcp://127.0.0.1:{free_port()}"
        self.model = context.model
        self.output = ServerOutput({"url": self.url, "security": "none", **table}, context)

    async def __aenter__(self):
        await self.output.start()
        return self

    async def __aexit__(self, *_):
        await self.output.stop()

    async def publish(self, *at, **fields):
        step = make_step(self.model, *at, **fields)
        await self.output.write([step])
        return step

    @asynccontextmanager
    async def visit(self, client=None):
        async with client or Client(self.url, timeout=30, watchdog_intervall=30) as connected:
            index = await connected.get_namespace_index(f"urn:opcua-rdr:{self.model.name}")
            yield Visit(connected, index)


class SecureServer(OwnServer):
    """It trusts the client "known", and has an operator, "shift", and a reader, "office"."""

    password = "correct-horse-battery"

    def __init__(self, context, security="sign-and-encrypt", **table):
        self.folder = folder = context.folder
        if not (folder / "trusted").exists():
            for name in ("server", "known", "stranger"):
                Identity.make(["127.0.0.1"]).save(folder / f"{name}.der", folder / f"{name}.pem")
            (folder / "trusted").mkdir()
            (folder / "trusted" / "known.der").write_bytes((folder / "known.der").read_bytes())
            (folder / "password").write_text(self.password + "\n")
        account = {"password": {"file": "password"}}
        super().__init__(
            context,
            security=security,
            certificate="server.der",
            private_key="server.pem",
            trust_list="trusted",
            users={"shift": account | {"operator": True}, "office": account},
            **table,
        )

    @asynccontextmanager
    async def login(
        self,
        user=None,
        password=password,
        certificate="known",
        policy=SecurityPolicyBasic256Sha256,
        mode=ua.MessageSecurityMode.SignAndEncrypt,
    ):
        client = Client(self.url, timeout=30, watchdog_intervall=30)
        client.application_uri = "urn:127.0.0.1:opcua-rdr"
        await client.set_security(
            policy,
            self.folder / f"{certificate}.der",
            self.folder / f"{certificate}.pem",
            server_certificate=self.folder / "server.der",
            mode=mode,
        )
        if user:
            client.set_user(user)
            client.set_password(password)
        async with self.visit(client) as visit:
            yield visit


class Visit:
    def __init__(self, client, namespace):
        self.client = client
        self.namespace = namespace
        self.changes = []
        self.events = []

    def node(self, name):
        return self.client.get_node(ua.NodeId(name, self.namespace))

    async def read(self, name):
        """The value, and the name of its status code."""
        return shown(await self.node(name).read_data_value(raise_on_bad_status=False))

    async def subscribe(self):
        return await self.client.create_subscription(20, self)

    async def watch_events(self, kind=ua.ObjectIds.AlarmConditionType):
        subscription = await self.subscribe()
        await subscription.subscribe_events(evtypes=kind)
        return subscription

    async def next_events(self, count):
        await until(lambda: len(self.events) >= count)
        events, self.events = self.events, []
        assert len(events) == count
        return events

    async def refresh(self, subscription, count):
        """The `count` alarms that stand."""
        await self.client.get_node(ua.ObjectIds.ConditionType).call_method(
            ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh),
            ua.Variant(subscription.subscription_id, ua.VariantType.UInt32),
        )
        start, *alarms, end = await self.next_events(count + 2)
        assert start.EventType == ua.NodeId(ua.ObjectIds.RefreshStartEventType)
        assert end.EventType == ua.NodeId(ua.ObjectIds.RefreshEndEventType)
        return alarms

    async def acknowledge(self, alarm, comment=""):
        await self.client.get_node(alarm.NodeId).call_method(
            ua.NodeId(ua.ObjectIds.AcknowledgeableConditionType_Acknowledge),
            alarm.EventId,
            ua.LocalizedText(comment),
        )

    async def command(self, method, *arguments):
        await self.node("_Service").call_method(f"{self.namespace}:{method}", *arguments)

    def datachange_notification(self, node, _value, data):
        self.changes.append((node.nodeid.Identifier, *shown(data.monitored_item.Value)))

    def event_notification(self, event):
        self.events.append(event)


def shown(data_value):
    return data_value.Value.Value, data_value.StatusCode.name

"""Who may connect to our own server, and what each may change."""

import shutil
from datetime import UTC, datetime

import pytest
import pytest_asyncio
from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.ua import uaerrors
from structlog.testing import capture_logs

from opcua_rdr import Event, EventKind, InputError
from opcua_rdr.outputs import Identity
from opcua_rdr.records import Leak
from rdr_plugins.server import ServerOutput
from tests.support.live import until
from tests.support.outputs import make_context
from tests.support.own_server import OwnServer, SecureServer

pytestmark = pytest.mark.asyncio(loop_scope="module")

Ids = ua.ObjectIds
COMMANDS = []


async def command(name, sensor, user):
    if sensor != "F1":
        raise InputError("no such sensor")
    COMMANDS.append((name, sensor, user))


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def secure(tmp_path_factory):
    context = make_context(tmp_path_factory.mktemp("secure"), command=command)
    async with SecureServer(context) as server:
        yield server


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def unsecured(tmp_path_factory):
    async with OwnServer(make_context(tmp_path_factory.mktemp("open"), command=command)) as server:
        yield server


async def assert_nodes_cannot_change(server, visit):
    await server.publish()
    client, value = visit.client, visit.node("F1.Reconciled")
    before = await visit.read("F1.Reconciled")
    switch = client.get_node(Ids.Server_ServerDiagnostics_EnabledFlag)  # writable by the standard
    for attempt in (
        lambda: value.write_value(1.0),
        lambda: value.write_attribute(ua.AttributeIds.DisplayName, ua.DataValue("x")),
        lambda: switch.write_value(True),
    ):
        with pytest.raises(uaerrors.BadNotWritable):
            await attempt()
    for attempt in (
        lambda: client.nodes.objects.add_variable(visit.namespace, "Mine", 1.0),
        lambda: client.delete_nodes([value]),
        lambda: value.add_reference(switch, Ids.Organizes),
        lambda: visit.node("F1").delete_reference(value, Ids.HasComponent),
    ):
        with pytest.raises(uaerrors.BadUserAccessDenied):
            await attempt()
    assert await visit.read("F1.Reconciled") == before


async def assert_is_no_operator(server, visit):
    await server.publish(statuses={"F1": "bias"})
    subscription = await visit.watch_events()
    (alarm,) = await visit.refresh(subscription, 1)
    COMMANDS.clear()
    with pytest.raises(uaerrors.BadUserAccessDenied):
        await visit.acknowledge(alarm)
    for method in ("Exclude", "Include", "MarkRepaired"):
        with pytest.raises(uaerrors.BadUserAccessDenied):
            await visit.command(method, "F1")
    assert COMMANDS == []
    assert (await visit.refresh(subscription, 1))[0].EventId == alarm.EventId


async def test_an_anonymous_client_can_change_nothing(unsecured):
    async with unsecured.visit() as visit:
        await assert_nodes_cannot_change(unsecured, visit)
        await assert_is_no_operator(unsecured, visit)


@pytest.mark.parametrize("user", [None, "office"])
async def test_a_trusted_client_that_is_no_operator_can_change_nothing(secure, user):
    async with secure.login(user) as visit:
        await assert_nodes_cannot_change(secure, visit)
        await assert_is_no_operator(secure, visit)


async def test_an_operator_gives_commands_under_their_name_but_changes_no_node(secure):
    COMMANDS.clear()
    async with secure.login("shift") as visit:
        await assert_nodes_cannot_change(secure, visit)
        for method in ("Exclude", "Include", "MarkRepaired"):
            await visit.command(method, "F1")
        for arguments, refusal in (
            (["F9"], uaerrors.BadNotFound),
            ([], uaerrors.BadArgumentsMissing),
            ([1.5], uaerrors.BadInvalidArgument),
            (["F1", "F1"], uaerrors.BadTooManyArguments),
        ):
            with pytest.raises(refusal):
                await visit.command("Exclude", *arguments)
    assert [(name, "F1", "shift") for name in ("exclude", "include", "repaired")] == COMMANDS


async def test_admin_with_a_made_up_password_cannot_connect_to_an_open_server(unsecured):
    client = Client(unsecured.url, timeout=30)
    client.set_user("admin")
    client.set_password("made-up")
    with pytest.raises(uaerrors.BadIdentityTokenRejected):
        await client.connect()


@pytest.mark.parametrize(
    ("user", "password"), [("admin", "made-up"), ("admin", ""), ("shift", "x")]
)
async def test_a_made_up_password_cannot_connect(secure, user, password):
    with pytest.raises(uaerrors.BadUserAccessDenied):
        async with secure.login(user, password):
            pass


async def test_an_untrusted_certificate_is_refused_until_it_is_copied_to_the_trust_list(secure):
    with capture_logs() as logs:
        for user in ("shift", None):
            with pytest.raises(uaerrors.BadCertificateUntrusted):
                async with secure.login(user, certificate="stranger"):
                    pass
    (rejected,) = (secure.output.context.state_folder / "rejected").iterdir()
    (warning,) = logs
    assert f"copy {rejected} to {secure.folder / 'trusted'}" in warning["event"]

    await secure.publish()
    shutil.copy(rejected, secure.folder / "trusted")
    async with secure.login(certificate="stranger") as visit:
        assert await visit.read("F1.Status") == ("ok", "Good")


async def test_only_encrypted_endpoints_are_offered_and_each_works(secure):
    endpoints = await Client(secure.url, timeout=30).connect_and_get_server_endpoints()
    assert {each.SecurityMode for each in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
    names = [each.SecurityPolicyUri.partition("#")[2] for each in endpoints]
    assert names == ["Aes256_Sha256_RsaPss", "Aes128_Sha256_RsaOaep", "Basic256Sha256"]
    await secure.publish()
    for name in names:
        policy = getattr(security_policies, f"SecurityPolicy{name.replace('_', '')}")
        async with secure.login("office", policy=policy) as visit:
            assert await visit.read("F1.Status") == ("ok", "Good")


async def test_a_client_that_ignores_the_endpoints_and_uses_no_security_is_refused(secure):
    client = Client(secure.url, timeout=30)
    await client.connect_sessionless()
    try:
        session = client.uaclient
        await session.create_session(ua.CreateSessionParameters(EndpointUrl=secure.url))
        with pytest.raises(uaerrors.BadSecurityModeInsufficient):
            await session.activate_session(ua.ActivateSessionParameters())
    finally:
        client.disconnect_socket()


async def test_one_client_cannot_end_anothers_subscription(unsecured):
    await unsecured.publish()
    async with unsecured.visit() as owner, unsecured.visit() as other:
        subscription = await owner.subscribe()
        await subscription.subscribe_data_change(owner.node("F2.Status"))
        (answer,) = await other.client.uaclient.delete_subscriptions([subscription.subscription_id])
        assert answer.name == "BadSubscriptionIdInvalid"
        await unsecured.publish(statuses={"F2": "outlier"})
        await until(lambda: ("F2.Status", "outlier", "Good") in owner.changes)


async def test_an_alarm_lives_through_a_restart_with_its_acknowledgement(tmp_path):
    def state(alarm):
        fields = ("ConditionName", "SourceName", "ActiveState/Id", "AckedState/Id", "Retain")
        return tuple(getattr(alarm, field) for field in fields)

    faults = {"statuses": {"F1": "bias"}, "leaks": (Leak("splitter", 2.0, 0.1),)}
    said = Event(datetime.now(UTC), "F1", EventKind.BIAS, 3.0, "F1 reads 3 t/h too high.")
    signed = {"mode": ua.MessageSecurityMode.Sign}
    server = SecureServer(make_context(tmp_path), "sign", anonymous=False)
    async with server, server.login("shift", **signed) as visit:
        await visit.watch_events()
        await server.publish(events=(said,), **faults)
        fault, leak = await visit.next_events(2)
        assert state(fault) == ("Fault", "F1", True, False, True)
        assert (fault.Message.Text, fault.Severity) == (said.message, 500)
        assert leak.SourceNode == visit.node("_Balances.splitter").nodeid

        await visit.acknowledge(fault, "Work order 17")
        assert state(*await visit.next_events(1)) == ("Fault", "F1", True, True, True)
        with pytest.raises(uaerrors.BadConditionBranchAlreadyAcked):
            await visit.acknowledge(fault)
        with pytest.raises(uaerrors.BadIdentityTokenRejected):
            async with server.login():
                pass

    async with server, server.login("shift") as visit:
        subscription = await visit.watch_events()
        await server.publish(**faults)
        fault, same_leak = await visit.refresh(subscription, 2)
        assert (fault.ClientUserId, fault.Comment.Text) == ("shift", "Work order 17")
        assert (state(same_leak), same_leak.EventId) == (state(leak), leak.EventId)

        await server.publish()
        over = await visit.next_events(2)
        assert list(map(state, over)) == [
            ("Fault", "F1", False, True, False),
            ("Leak", "splitter", False, False, True),
        ]
        with pytest.raises(uaerrors.BadEventIdUnknown):
            await visit.acknowledge(leak)
        await visit.acknowledge(over[1])
        await visit.next_events(1)
        assert await visit.refresh(subscription, 0) == []


async def test_an_event_that_is_no_alarm_reaches_only_those_who_want_all_events(unsecured):
    await unsecured.publish()
    async with unsecured.visit() as everything, unsecured.visit() as alarms:
        await everything.watch_events(Ids.BaseEventType)
        await alarms.watch_events()
        repaired = Event(datetime.now(UTC), "F2", EventKind.REPAIRED, None, "F2 is repaired.")
        await unsecured.publish(events=(repaired,), imbalances=("splitter",))
        plain, alarm = await everything.next_events(2)
        assert (plain.Message.Text, plain.Severity) == (repaired.message, 100)
        assert [each.EventId for each in await alarms.next_events(1)] == [alarm.EventId]


async def test_one_clients_odd_filter_costs_the_others_no_alarm(unsecured):
    await unsecured.publish()
    async with unsecured.visit() as odd, unsecured.visit() as visit:
        unknown = ua.SimpleAttributeOperand(BrowsePath=None, AttributeId=999)
        wanted = ua.EventFilter(SelectClauses=[unknown])
        await (await odd.subscribe()).subscribe_events(evfilter=wanted)
        await visit.watch_events()
        await unsecured.publish(statuses={"F2b": "drift"})
        assert [alarm.SourceName for alarm in await visit.next_events(1)] == ["F2b"]


SECURED = {
    "security": "sign",
    "certificate": "c.der",
    "private_key": "k.pem",
    "trust_list": "clients",
}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({}, "security: this key is required"),
        ({"security": "sign"}, "opcua-rdr certificate DIR"),
        ({"security": "none", "url": "http://127.0.0.1"}, "not an OPC UA address"),
        ({"security": "none", "users": {"a": {"password": {"env": "X"}}}}, "protects nothing"),
        ({**SECURED, "anonymous": False}, "nobody could connect"),
        ({**SECURED, "trust_list": "nowhere"}, "cannot be listed"),
        ({**SECURED, "private_key": "c.der"}, "not a usable private key"),
        ({**SECURED, "users": {"a": {"password": "hunter2"}}}, "does not belong in this file"),
        ({**SECURED, "users": {"a": {"password": {"file": "empty"}}}}, '"a" is empty'),
    ],
)
async def test_a_mistake_in_the_settings_is_explained(tmp_path, table, words):
    Identity.make().save(tmp_path / "c.der", tmp_path / "k.pem")
    (tmp_path / "empty").write_text("\n")
    (tmp_path / "clients").mkdir()
    with pytest.raises(InputError, match=r"plant\.toml: outputs\.mine") as failure:
        ServerOutput(table, make_context(tmp_path))
    assert words in str(failure.value)
    assert "hunter2" not in str(failure.value)


async def test_a_certificate_near_its_end_is_a_problem(tmp_path):
    (tmp_path / "clients").mkdir()
    Identity.make(days=5).save(tmp_path / "c.der", tmp_path / "k.pem")
    (problem,) = ServerOutput(SECURED, make_context(tmp_path)).problems()
    assert "expires on" in problem

"""What a client reads from our own server, and what it is told when it subscribes."""

import socket
from datetime import UTC, datetime, timedelta

import pytest
import pytest_asyncio
from asyncua import ua

from opcua_rdr import InputError
from opcua_rdr.outputs import Health
from opcua_rdr.records import Leak
from rdr_plugins.server import ServerOutput
from tests.support.live import until
from tests.support.outputs import ODD_NAME, make_context
from tests.support.own_server import OwnServer

pytestmark = pytest.mark.asyncio(loop_scope="module")

CONTRACT = ("Reconciled", "Sigma", "Raw", "Status", "Fault", "Bias")
PROBLEMS = []


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    context = make_context(folder, health=lambda: Health(tuple(PROBLEMS), None, 3))
    async with OwnServer(context) as server:
        yield server


@pytest_asyncio.fixture(loop_scope="module")
async def visit(server):
    async with server.visit() as visit:
        yield visit


async def walk(node):
    yield node
    for child in await node.get_children():
        assert await child.get_parent() == node
        async for each in walk(child):
            yield each


async def test_every_value_of_a_step_carries_its_time(server, visit):
    await server.publish(value=1)
    step = await server.publish(value=20, statuses={"F1": "bias"}, qualities={"F1": "uncertain"})
    value = 20.0 + server.model.variable_names.index("F1")

    assert [await visit.read(f"F1.{name}") for name in CONTRACT] == [
        (value, "UncertainSensorNotAccurate"),
        (0.25, "UncertainSensorNotAccurate"),
        (value + 0.5, "UncertainSensorNotAccurate"),
        ("bias", "Good"),
        (True, "Good"),
        (3.0, "Good"),
    ]
    nodes = [visit.node(f"{v}.{name}") for v in server.model.variable_names for name in CONTRACT]
    values = await visit.client.read_attributes(nodes)
    assert {value.SourceTimestamp for value in values} == {step.result.time}


@pytest.mark.parametrize(
    ("name", "status", "quality", "code", "health"),
    [
        (ODD_NAME, "ok", "good", "Good", 0),
        ("F1", "outlier", "good", "Good", 0),
        ("F1", "ok", "uncertain", "UncertainSubNormal", 0),
        ("F1", "suspect", "uncertain", "UncertainSubstituteValue", 3),
        ("F1", "bias", "uncertain", "UncertainSensorNotAccurate", 4),
        ("F1", "drift", "uncertain", "UncertainSubstituteValue", 3),
        ("F1", "missing", "uncertain", "UncertainSubstituteValue", 1),
        ("F1", "stuck", "bad", "BadSensorFailure", 1),
        ("F3", "estimated", "good", "Good", None),
        ("F3", "unobservable", "bad", "BadNoData", None),
    ],
)
async def test_status_codes_and_health(server, visit, name, status, quality, code, health):
    await server.publish(statuses={name: status}, qualities={name: quality})
    value, found = await visit.read(f"{name}.Reconciled")
    assert (found, value is None) == (code, quality == "bad")
    assert await visit.read(f"{name}.Status") == (status, "Good")
    assert (await visit.read(f"{name}.Health"))[0] == health


async def test_an_excluded_sensor_is_under_a_function_check(server, visit):
    await server.publish(statuses={"F1": "missing"}, excluded=("F1",))
    assert await visit.read("F1.Health") == (2, "Good")
    assert (await visit.node("F1.Health.EnumStrings").read_value())[2].Text == "CHECK_FUNCTION"


async def test_without_a_source_values_are_bad_and_no_sensor_is_blamed(server, visit):
    missing = dict.fromkeys(server.model.sensor_names, "missing")
    await server.publish(statuses=missing, step_fields={"source_connected": False})
    for name in ("F1.Reconciled", "F1.Raw", "F1.Health", "F3.Sigma", "_Plant.Steady"):
        assert await visit.read(name) == (None, "BadNoCommunication")
    assert await visit.read("F1.Fault") == (False, "Good")
    assert await visit.read("_Service.SourceConnected") == (False, "Good")


async def test_a_failed_solve_is_bad_but_the_readings_stand(server, visit):
    await server.publish(converged=False)
    for name in ("F1.Reconciled", "_Plant.GlobalTestPassed"):
        assert await visit.read(name) == (None, "BadDeviceFailure")
    assert (await visit.read("F1.Raw"))[1] == "Good"


async def test_a_second_sensor_has_its_own_object_in_its_own_unit(server, visit):
    step = await server.publish(statuses={"F2b": "bias"})
    raw = step.result.raw[server.model.variable_names.index("F2")]
    assert (await visit.read("F2b.Raw"))[0] == pytest.approx(1000 * raw)
    assert [(await visit.read(f"{name}.Fault"))[0] for name in ("F2", "F2b")] == [False, True]

    unit = await (await visit.node("F2b.Raw").get_child("0:EngineeringUnits")).read_value()
    assert (unit.DisplayName.Text, unit.UnitId) == ("kg/h", 4536627)  # "E93" of UNECE Rec. 20


async def test_leaks_the_global_test_and_the_heartbeat(server, visit):
    await server.publish()
    beat, _ = await visit.read("_Service.Heartbeat")
    assert await visit.read("_Balances.splitter.LeakFlow") == (0.0, "Good")

    await server.publish(leaks=(Leak("splitter", 2.5, 0.5),), imbalances=("splitter",))
    expected = {
        "_Balances.splitter.Leak": True,
        "_Balances.splitter.LeakFlow": 2.5,
        "_Balances.splitter.LeakSigma": 0.5,
        "_Balances.splitter.Imbalance": True,
        "_Plant.Steady": True,
        "_Plant.GlobalTestPassed": True,
        "_Plant.ChiSquare": 1.5,
        "_Plant.DegreesOfFreedom": 1,
        "_Service.Heartbeat": beat + 1,
        "_Service.ModelVersion": "v1",
        "_Service.MissedTicks": 3,
    }
    assert {name: await visit.node(name).read_value() for name in expected} == expected


async def test_every_node_is_found_by_browsing_and_has_the_type_it_declares(server, visit):
    await server.publish()
    plant = await visit.client.nodes.objects.get_child(f"{visit.namespace}:cooler")
    found = [node async for node in walk(plant)]
    ids = {node.nodeid.Identifier for node in found}
    assert ids >= {f"{v}.{name}" for v in server.model.variable_names for name in CONTRACT}
    for node in found:
        if await node.read_node_class() == ua.NodeClass.Variable:
            value = (await node.read_data_value(raise_on_bad_status=False)).Value
            declared = await node.read_data_type_as_variant_type()
            assert value.VariantType in (declared, ua.VariantType.Null)
            assert await node.get_access_level() == {ua.AccessLevel.CurrentRead}
    assert await visit.read("F9.Raw") == (None, "BadNodeIdUnknown")


async def test_subscribers_hear_of_changes_only(server, visit):
    await server.publish(value=1)
    subscription = await visit.subscribe()
    await subscription.subscribe_data_change([visit.node("F1.Fault"), visit.node("F1.Reconciled")])
    await server.publish(value=2)
    await server.publish(value=2, statuses={"F1": "stuck"})
    await until(lambda: len(visit.changes) >= 4)

    offset = server.model.variable_names.index("F1")
    assert sorted(visit.changes) == [
        ("F1.Fault", False, "Good"),
        ("F1.Fault", True, "Good"),
        ("F1.Reconciled", 1 + offset, "Good"),
        ("F1.Reconciled", 2 + offset, "Good"),
    ]


async def test_a_deadband_hides_neither_a_creep_nor_a_change_of_status(server, visit):
    await server.publish(value=0)
    subscription = await visit.subscribe()
    await subscription.deadband_monitor(visit.node("F1.Reconciled"), 2.5)
    for value in (1, 2, 3, 4):
        await server.publish(value=value)
    for quality in ("uncertain", "bad", "good"):
        await server.publish(value=4, qualities={"F1": quality})
    await until(lambda: len(visit.changes) >= 5)

    offset = server.model.variable_names.index("F1")
    assert [change[1:] for change in visit.changes] == [
        (offset, "Good"),
        (offset + 3, "Good"),
        (offset + 4, "UncertainSubNormal"),
        (None, "BadNoData"),
        (offset + 4, "Good"),
    ]


async def test_values_leave_good_by_themselves_when_steps_stop(server, visit):
    await server.publish()
    subscription = await visit.subscribe()
    await subscription.subscribe_data_change(visit.node("F1.Sigma"))
    await server.publish(datetime.now(UTC) - timedelta(seconds=91))  # of the 92 s that it may live
    await until(lambda: len(visit.changes) == 2)

    assert [change[2] for change in visit.changes] == ["Good", "UncertainLastUsableValue"]
    for name in ("F1.Reconciled", "F1.Fault", "_Service.Heartbeat"):
        assert (await visit.read(name))[1] == "UncertainLastUsableValue"
    await server.publish()
    await until(lambda: visit.changes[-1][2] == "Good")


async def test_a_backfilled_step_is_never_shown_as_live(server, visit):
    await server.publish(value=1)
    before = await visit.read("F1.Reconciled")
    await server.publish(value=2, step_fields={"backfilled": True})
    assert await visit.read("F1.Reconciled") == before


async def test_health_reaches_subscribers_without_a_step(visit):
    subscription = await visit.subscribe()
    await subscription.subscribe_data_change(visit.node("_Service.Healthy"))
    PROBLEMS.append("The disk is full.")
    await until(lambda: len(visit.changes) == 2)
    assert [change[1] for change in visit.changes] == [True, False]
    assert await visit.read("_Service.Problems") == (PROBLEMS.pop(), "Good")


async def test_a_large_plant_waits_for_its_first_step_in_folders_of_100(tmp_path):
    sensors = "".join(f"T{n} = {{ sigma = 1 }}\n" for n in range(250))
    context = make_context(tmp_path, f'name = "large"\n[sensors]\n{sensors}')
    async with OwnServer(context) as server, server.visit() as visit:
        # Servers of one process share no node: this one has its own plant and namespace only.
        objects = visit.client.nodes.objects
        names = [(await each.read_browse_name()).Name for each in await objects.get_children()]
        assert ("large" in names, "cooler" in names, visit.namespace) == (True, False, 2)
        folders = await visit.node("_Variables").get_children()
        assert [len(await folder.get_children()) for folder in folders] == [100, 100, 50]
        for name in CONTRACT:
            assert await visit.read(f"T249.{name}") == (None, "BadWaitingForInitialData")


@pytest.mark.parametrize("name", ["F1.Raw", "_Service"])
async def test_names_that_would_share_a_node_id_are_refused(tmp_path, name):
    context = make_context(tmp_path, f'[sensors]\nF1 = {{ sigma = 1 }}\n"{name}" = {{ sigma = 1 }}')
    with pytest.raises(InputError, match=f'outputs.mine: .* the node id "{name}". Rename'):
        ServerOutput({"security": "none"}, context)


async def test_a_port_in_use_is_one_clear_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        url = f"opc.tcp://127.0.0.1:{taken.getsockname()[1]}"
        output = ServerOutput({"url": url, "security": "none"}, make_context(tmp_path))
        with pytest.raises(InputError, match=f"outputs.mine: cannot listen on {url}: address alr"):
            await output.start()
        await output.stop()
        assert "already in use" in (await output.check())[0]
    assert await output.check() == []

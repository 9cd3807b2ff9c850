import math
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from asyncua import ua
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary

from opcua_rdr import InputError, Quality, Result, Status
from opcua_rdr.model import parse_model
from opcua_rdr.outputs import Context, Step
from opcua_rdr.records import GlobalTest
from rdr_plugins.writeback import WritebackOutput
from tests.support.live import until
from tests.support.plant_server import PASSWORD, PlantServer, model_text, status

pytestmark = pytest.mark.asyncio(loop_scope="session")

Type = ua.VariantType


def step(a=10.4, state=Status.OK, quality=Quality.GOOD, age=0, **fields):
    values = np.array([a, 20.0])
    states = (state, Status.OK)
    result = Result(
        time=datetime.now(UTC) - timedelta(seconds=age),
        variables=("A", "B"),
        reconciled=values,
        sigma=np.array([0.25, 0.5]),
        raw=values,
        status=states,
        quality=(quality, Quality.GOOD),
        sensors=("A", "B"),
        readings=values,
        sensor_status=states,
        bias=np.zeros(2),
        meter_tests=np.zeros(2),
        events=(),
        leaks=(),
        imbalances=(),
        converged=True,
        steady=True,
        global_test=GlobalTest(0, 0, True),
    )
    return Step(result, "version", **fields)


def make(plant, table, source_url=None):
    inputs = {name: plant.address(f"{name}.PV") for name in "AB"}
    model = parse_model(model_text(source_url or plant.url, inputs), "plant.toml")
    return WritebackOutput(table, Context(model, Path(), Path(), None, None, None))


@asynccontextmanager
async def started(plant, source_url=None, **table):
    output = make(plant, table, source_url)
    try:
        await output.start()
        yield output
    finally:
        await output.stop()


async def target(plant, name, value=99.0, kind=None):
    return await plant.add(name, value, kind, writable=True)


@pytest.fixture
def writes(plant, monkeypatch):
    """The clients' writes, as (name, data). Set `.refuse` to answer some with a status."""
    service = plant.internals.attribute_service
    write = service.write

    class Writes(list):
        def refuse(self, data):
            return None

    log = Writes()

    async def spy(parameters, user):
        statuses = []
        for each in parameters.NodesToWrite:
            if user.role.name == "User" and (refusal := log.refuse(each.Value)):
                statuses.append(status(refusal))
                continue
            if user.role.name == "User":
                log.append((each.NodeId.Identifier, each.Value))
            statuses += await write(ua.WriteParameters(NodesToWrite=[each]), user)
        return statuses

    monkeypatch.setattr(service, "write", spy)
    return log


def bare_only(data):
    has_status = data.StatusCode is not None and not data.StatusCode.is_good()
    return "BadWriteNotSupported" if has_status or data.SourceTimestamp else None


async def test_each_target_gets_its_own_type(plant):
    a = {
        "value": await target(plant, "value", 0.0, Type.Float),
        "sigma": await target(plant, "sigma"),
        "fault": await target(plant, "fault", False),
        "status": await target(plant, "word", ""),
        "quality": await target(plant, "quality", 1, Type.Int16),
    }
    b = {
        "value": await target(plant, "whole", 0, Type.Int16),
        "fault": await target(plant, "flag", 9, Type.Byte),
        "status": await target(plant, "number", 9, Type.UInt16),
        "quality": await target(plant, "usable", False),
    }
    beat = await target(plant, "beat", 0, Type.Int32)
    biased = step(state=Status.BIAS, quality=Quality.UNCERTAIN)
    async with started(plant, nodes={"A": a, "B": b}, heartbeat=beat, unknown=-9999) as output:
        await output.write([step(a=1), biased])
        names = ["value", "sigma", "fault", "word", "quality", "whole", "flag", "number", "usable"]
        expected = [pytest.approx(10.4), 0.25, True, "bias", 64, 20, 0, 0, True]
        assert [plant.value(name) for name in names] == expected
        assert plant.get("value").StatusCode.is_uncertain()
        assert plant.get("value").SourceTimestamp == biased.result.time
        assert (plant.value("beat"), output.problems(), output.durable) == (1, (), False)
    assert plant.get("value").StatusCode.name == "BadOutOfService"
    assert [plant.value(name) for name in ("word", "quality", "usable")] == ["missing", 0, False]
    await until(lambda: plant.connections == 0)


async def test_the_status_is_kept_when_only_the_time_is_refused(plant, writes):
    writes.refuse = lambda data: data.SourceTimestamp and "BadWriteNotSupported"
    async with started(plant, nodes={"A": await target(plant, "A")}) as output:
        await output.write([step(state=Status.DRIFT, quality=Quality.UNCERTAIN)])
        assert (plant.value("A"), plant.get("A").StatusCode.is_uncertain()) == (10.4, True)


async def test_a_bare_tag_never_keeps_an_old_value(plant, writes, monkeypatch):
    monkeypatch.setattr("rdr_plugins.writeback.output._LATENESS", 1.0)
    writes.refuse = bare_only
    async with started(plant, nodes={"A": await target(plant, "A")}) as output:
        assert math.isnan(plant.value("A"))  # left by an earlier run
        for gap in (step(source_connected=False), step(a=math.nan, quality=Quality.BAD)):
            await output.write([step()])
            assert plant.value("A") == 10.4
            await output.write([gap])
            assert math.isnan(plant.value("A"))
        await output.write([step()])
        await until(lambda: math.isnan(plant.value("A")))  # the steps stop coming
        await output.write([step()])
        assert plant.value("A") == 10.4
    assert math.isnan(plant.value("A"))


async def test_a_tag_that_cannot_say_no_value_is_not_used(plant, writes):
    writes.refuse = lambda data: math.isnan(data.Value.Value) and "BadOutOfRange"
    nodes = {"A": await target(plant, "A"), "B": await target(plant, "B", 99, Type.Int16)}
    async with started(plant, nodes=nodes) as output:
        await output.write([step()])
        assert (plant.value("A"), plant.value("B")) == (99, 99)
        assert ["Set `unknown`" in problem for problem in output.problems()] == [True, True]


@pytest.mark.parametrize("too_large", [1e39, 500.0])
async def test_a_value_that_does_not_fit_is_unknown_and_bad(plant, writes, too_large):
    writes.refuse = lambda data: bare_only(data) or (data.Value.Value == 500 and "BadOutOfRange")
    a = {"value": await target(plant, "A", 0.0, Type.Float), "quality": await target(plant, "Q")}
    async with started(plant, nodes={"A": a, "B": await target(plant, "B")}, unknown=-1) as output:
        await output.write([step(a=too_large)])
        assert [plant.value(name) for name in "AQB"] == [-1, 0, 20]
        assert "BadOutOfRange" in output.problems()[0]
        await output.write([step(a=5)])
        assert [plant.value(name) for name in "AQB"] == [5, 192, 20]
        assert output.problems() == ()


async def test_quality_is_good_only_while_the_value_is(plant, writes):
    a = {"value": await target(plant, "A"), "quality": await target(plant, "Q", True)}
    async with started(plant, nodes={"A": a}) as output:
        for each in (step(), step(source_connected=False), step()):
            await output.write([each])
    shown = {"A": 99.0}
    for name, data in writes:
        shown[name] = data.Value.Value
        assert not (shown["Q"] and math.isnan(shown["A"]))
    assert [name for name, data in writes if data.Value.Value is True] == ["Q", "Q"]


async def test_old_and_backfilled_steps_never_reach_a_live_tag(plant):
    async with started(plant, nodes={"A": await target(plant, "A")}) as output:
        await output.write([step(age=60), step(backfilled=True)])
        assert plant.get("A").StatusCode.name == "BadWaitingForInitialData"


async def test_bad_targets_are_named_once_and_the_rest_go_on(plant, warnings):
    a = {"value": plant.address("late"), "sigma": await plant.add("locked", 1.0)}
    b = {"value": await target(plant, "B"), "sigma": await target(plant, "text", "")}
    async with started(plant, nodes={"A": a, "B": b}) as output:
        await output.write([step()])
        assert plant.value("B") == 20
        assert await output.check() == list(output.problems())
        await target(plant, "late")
        await output.write([step()])
        assert plant.value("late") == 10.4
    absent, locked, text = warnings()
    assert absent.startswith(f"outputs.writeback.nodes.A ({a['value']}): no such tag")
    assert "may not write" in locked
    assert "a String cannot hold a sigma" in text


async def test_a_dry_run_and_a_check_change_nothing(plant, writes):
    nodes = {"A": await target(plant, "A"), "B": plant.address("new")}
    table = {"nodes": nodes, "create_under": plant.address("Unit"), "history": True}
    assert await make(plant, table).check() == []
    async with started(plant, dry_run=True, **table) as output:
        await output.write([step()])
    assert writes == []
    assert plant.id("new") not in plant.internals.aspace


async def test_writing_resumes_on_a_new_connection(plant, relay):
    async with started(plant, relay.url, nodes={"A": await target(plant, "A")}) as output:
        relay.cut()
        with pytest.raises(ConnectionError, match="Cannot reach"):
            await output.write([step()])
        await relay.open()
        await output.write([step(a=1)])
        relay.cut()
        await relay.open()
        await output.write([step(a=2)])
        assert plant.value("A") == 2


async def test_a_wrong_password_is_not_tried_again_at_once(plant, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", "wrong")
    login = {"user": "rdr", "password": {"env": "PLC_PASSWORD"}}
    output = make(plant, {"nodes": {"A": plant.address("A")}, **login})
    plant.users.logins.clear()
    for _ in range(3):
        with pytest.raises(ConnectionError, match="Check `user` and `password`"):
            await output.start()
    assert len(plant.users.logins) == 1


async def test_a_target_that_is_an_input_is_refused_however_it_is_spelt(plant, relay, writes):
    await target(plant, "B.PV")
    same, by_index = plant.address("B.PV"), f"ns={plant.index};s=B.PV"
    with pytest.raises(InputError, match=r"plant.toml: outputs.writeback.nodes.A .* input of B"):
        make(plant, {"nodes": {"A": same}})
    other_address = {"url": relay.url, "security": "none"}
    for table in ({"nodes": {"A": by_index}}, {"nodes": {"A": same}, **other_address}):
        assert "also the input of B" in (await make(plant, table).check())[0]
        with pytest.raises(InputError, match="also the input of B"):
            await make(plant, table).start()
    assert writes == []


async def test_the_same_id_on_another_server_is_a_fair_target(plant):
    source = PlantServer()
    await source.start()
    table = {"nodes": {"A": await target(plant, "A.PV")}, "url": plant.url, "security": "none"}
    try:
        async with started(plant, source.url, **table) as output:
            await output.write([step()])
            assert plant.value("A.PV") == 10.4
    finally:
        await source.server.stop()


async def test_nothing_is_written_while_a_clash_cannot_be_ruled_out(plant, relay, writes):
    relay.cut()
    table = {"nodes": {"A": await target(plant, "A.PV")}, "url": plant.url, "security": "none"}
    with pytest.raises(ConnectionError):
        await make(plant, table, source_url=relay.url).start()
    assert writes == []


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({}, "outputs.writeback.nodes: this key is required"),
        ({"nodes": {"a": "i=1"}}, 'no such variable. Did you mean "A"'),
        ({"nodes": {"A": "FT1"}}, "is not a node id"),
        ({"nodes": {"A": {"sigmas": "i=1"}}}, 'Did you mean "sigma"'),
        ({"nodes": {"A": "i=1", "B": "ns=0;i=01"}}, "already the target of nodes.A"),
        ({"nodes": {"A": "i=1"}, "source": "lab"}, "name one of"),
        ({"nodes": {"A": "i=1"}, "url": "opc.tcp://127.0.0.1"}, "security: this key is required"),
    ],
)
async def test_a_mistake_in_the_table_is_explained(plant, table, expected):
    with pytest.raises(InputError, match=expected):
        make(plant, table)


async def test_absent_targets_are_created_where_the_server_allows(plant, monkeypatch):
    a = {"value": plant.address("A"), "fault": plant.address("A.Fault")}
    table = {"nodes": {"A": a}, "create_under": plant.address("Unit")}
    async with started(plant, **table) as output:
        assert "will not create it" in output.problems()[0]
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    async with started(plant, user="rdr", password={"env": "PLC_PASSWORD"}, **table) as output:
        await output.write([step()])
        assert (plant.value("A"), plant.value("A.Fault"), output.problems()) == (10.4, False, ())


@pytest.fixture
def stored_history(monkeypatch):
    """Gives the server the HistoryUpdate service, which neither test server has."""
    stored = {}
    process = UaProcessor._process_message

    async def with_history(self, kind, header, sequence, body):
        if kind != ua.NodeId(ua.ObjectIds.HistoryUpdateRequest_Encoding_DefaultBinary):
            return await process(self, kind, header, sequence, body)
        response = ua.HistoryUpdateResponse()
        for update in struct_from_binary(ua.HistoryUpdateParameters, body).HistoryUpdateDetails:
            assert update.PerformInsertReplace == ua.PerformUpdateType.Update
            stored.update({data.SourceTimestamp: data for data in update.UpdateValues})
            outcomes = [
                status("BadOutOfRange" if data.Value.Value < 0 else "GoodEntryInserted")
                for data in update.UpdateValues
            ]
            response.Results.append(ua.HistoryUpdateResult(OperationResults=outcomes))
        self.send_response(header.RequestHandle, sequence, response)
        return True

    monkeypatch.setattr(UaProcessor, "_process_message", with_history)
    return stored


async def test_history_gets_every_step_and_the_tag_only_the_newest(plant, stored_history, writes):
    steps = [step(a=1, age=90), replace(step(a=2, age=60), source_connected=False), step(a=3)]
    async with started(plant, nodes={"A": await target(plant, "A")}, history=True) as output:
        assert output.durable
        writes.clear()
        await output.write(steps)
        assert [data.Value.Value for _, data in writes] == [3]
        first, gap, last = (stored_history[each.result.time] for each in steps)
        assert (first.Value.Value, gap.StatusCode.is_bad(), last.Value.Value) == (1, True, 3)
        assert output.problems() == ()
        await output.write([step(a=-1)])
        assert "does not take its history (BadOutOfRange)" in output.problems()[0]


async def test_a_server_without_history_update_still_gets_live_values(plant):
    async with started(plant, nodes={"A": await target(plant, "A")}, history=True) as output:
        await output.write([step()])
        assert plant.value("A") == 10.4
        assert "does not take its history" in output.problems()[0]

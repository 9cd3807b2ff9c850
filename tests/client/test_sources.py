import asyncio
import math
import time

import numpy as np
import pytest
from asyncua import ua

from opcua_rdr.model import parse_model
from opcua_rdr.service.sources import Sources
from tests.support.live import until
from tests.support.plant_server import model_text, running
from tests.support.tools import free_port

pytestmark = pytest.mark.asyncio(loop_scope="session")


def reads(sources, *expected):
    return until(lambda: np.array_equal(sources.readings(), expected, equal_nan=True))


def refuse(monkeypatch, service, method, error):
    async def refusal(*_, **__):
        raise error

    monkeypatch.setattr(service, method, refusal)


async def test_only_good_numbers_are_readings(plant):
    values = [1.5, 7, 2.5, 3.5, 4.5, math.nan, math.inf, 1e30, "12", True, [1.0]]
    nodes = {f"T{i}": await plant.add(f"T{i}", value) for i, value in enumerate(values)}
    await plant.set("T2", 2.5, "GoodLocalOverride")
    await plant.set("T3", 3.5, "UncertainLastUsableValue")
    await plant.set("T4", 4.5, "BadSensorFailure")
    async with running(model_text(plant.url, nodes)) as sources:
        await reads(sources, 1.5, 7, 2.5, *[math.nan] * 8)
        assert [problem[:3] for problem in sources.problems()] == ["T8 ", "T9 ", "T10"]
        assert "its type is String, not a number" in sources.problems()[0]


async def test_an_unchanged_value_stays_valid_and_a_change_arrives(plant):
    async with running(model_text(plant.url, {"F": await plant.add("F", 1.0)})) as sources:
        long_after_the_only_report = time.monotonic() + 1
        await until(lambda: time.monotonic() > long_after_the_only_report)
        await reads(sources, 1)
        await plant.set("F", 2.0)
        await reads(sources, 2)
        assert sources.connected
        assert sources.problems() == ()
    await until(lambda: plant.connections == 0)
    assert np.isnan(sources.readings()).all()


async def test_a_stalled_link_gives_missing_readings_and_then_fresh_ones(plant, relay):
    async with running(model_text(relay.url, {"F": await plant.add("F", 1.0)})) as sources:
        await reads(sources, 1)
        relay.flowing.clear()
        await asyncio.wait_for(reads(sources, math.nan), 4)  # before any request times out
        assert not sources.connected
        await plant.set("F", 2.0)
        relay.flowing.set()
        await reads(sources, 2)


async def test_an_outage_is_logged_once_and_retried(plant, relay, warnings, monkeypatch):
    retries = []
    monkeypatch.setattr(
        "opcua_rdr.service.ua.feed.retry_delay", lambda *_: retries.append(1) or 0.01
    )
    async with running(model_text(relay.url, {"F": await plant.add("F", 1.0)})) as sources:
        relay.cut()
        await until(lambda: len(retries) > 5)
        assert np.isnan(sources.readings()).all()
        assert list(sources.problems()) == warnings()
        await relay.open()
        await reads(sources, 1)
        await until(lambda: not sources.problems())
    [message] = warnings()
    assert message.startswith(f"Cannot reach {relay.url}")


# The asyncua server means to report a deleted node, but fails to: a real case of silence.
@pytest.mark.filterwarnings("ignore:coroutine .*datachange_callback.* was never awaited")
async def test_an_unknown_or_vanished_tag_is_named_once_and_retried(plant, warnings):
    nodes = {"A": await plant.add("A", 1.0), "B": plant.address("B")}
    async with running(model_text(plant.url, nodes)) as sources:
        await reads(sources, 1, math.nan)
        await plant.add("B", 2.0)
        await reads(sources, 1, 2)
        await until(lambda: not sources.problems())
        [message] = warnings()
        assert message.startswith(f"B ({nodes['B']}): no such tag")

        await plant.server.delete_nodes([plant.server.get_node(plant.id("A"))])
        await reads(sources, math.nan, 2)
        await until(sources.problems)
        await plant.add("A", 3.0)
        await reads(sources, 3, 2)


async def test_a_namespace_that_comes_late_is_one_problem_for_all_its_tags(plant):
    uri = f"{plant.uri}:late"
    nodes = {f"T{i}": f"nsu={uri};i={i + 1}" for i in range(8)}
    async with running(model_text(plant.url, nodes)) as sources:
        [problem] = sources.problems()
        assert f'and 3 more: {plant.url} has no namespace "{uri}". Did you mean' in problem
        index = await plant.server.register_namespace(uri)
        await plant.folder.add_variable(ua.NodeId(1, index), "T0", 5.0)
        await reads(sources, 5, *[math.nan] * 7)


async def test_namespaces_that_change_under_a_live_session_are_resolved_again(plant):
    address, first_index = await plant.add("F", 1.0), plant.index
    await plant.new_namespace()
    await plant.add("F", 2.0)
    async with running(model_text(plant.url, {"F": address})) as sources:
        await reads(sources, 1)
        uris = list(await plant.server.get_namespace_array())
        uris[first_index], uris[plant.index] = uris[plant.index], uris[first_index]
        await plant.server.nodes.namespace_array.write_value(uris)
        await reads(sources, 2)


async def test_a_server_that_is_not_running_gives_no_readings(plant):
    state = plant.server.nodes.server_state
    async with running(model_text(plant.url, {"F": await plant.add("F", 1.0)})) as sources:
        await state.write_value(ua.Variant(ua.ServerState.Suspended, ua.VariantType.Int32))
        try:
            await until(sources.problems)
            assert "its state is Suspended" in sources.problems()[0]
            assert np.isnan(sources.readings()).all()
        finally:
            await state.write_value(ua.Variant(ua.ServerState.Running, ua.VariantType.Int32))
        await reads(sources, 1)


@pytest.mark.parametrize(
    ("method", "error"),
    [
        ("create_subscription", ua.uaerrors.BadServiceUnsupported),
        ("create_monitored_items", ua.uaerrors.BadTooManyMonitoredItems),
    ],
)
async def test_a_server_that_refuses_subscriptions_is_polled(plant, monkeypatch, method, error):
    refuse(monkeypatch, plant.internals.subscription_service, method, error)
    async with running(model_text(plant.url, {"F": await plant.add("F", 1.0)})) as sources:
        await reads(sources, 1)
        await plant.set("F", 2.0)
        await reads(sources, 2)
        assert sources.problems() == ()


async def test_a_lost_report_does_not_leave_an_old_value(plant):
    async with running(model_text(plant.url, {"F": await plant.add("F", 1.0)})) as sources:
        await reads(sources, 1)
        *_, subscription = plant.internals.subscription_service.subscriptions.values()
        send = subscription.pub_result_callback

        async def lose_data(result, request):
            if result.NotificationMessage.NotificationData:
                result.NotificationMessage.NotificationData = []
                result.NotificationMessage.SequenceNumber += 1
            await send(result, request)

        subscription.pub_result_callback = lose_data
        await plant.set("F", 2.0)
        await reads(sources, 2)


async def test_a_limit_that_the_server_does_not_state_is_found(plant, monkeypatch):
    service = plant.internals.subscription_service
    create = service.create_monitored_items

    async def three_at_most(parameters):
        if len(parameters.ItemsToCreate) > 3:
            raise ua.uaerrors.BadTooManyOperations
        return await create(parameters)

    monkeypatch.setattr(service, "create_monitored_items", three_at_most)
    nodes = {f"T{i}": await plant.add(f"T{i}", float(i)) for i in range(20)}
    async with running(model_text(plant.url, nodes)) as sources:
        await reads(sources, *range(20))


async def test_a_heartbeat_that_stops_takes_all_readings_with_it(plant):
    beat = await plant.add("Beat", False)
    source = f'security = "none"\nheartbeat = {{ node = "{beat}", max_age = "400ms" }}'

    async def keep_beating():
        while True:
            await plant.set("Beat", not plant.value("Beat"))
            await asyncio.sleep(0.07)

    beating = asyncio.create_task(keep_beating())
    async with running(model_text(plant.url, {"F": await plant.add("F", 1.0)}, source)) as sources:
        await reads(sources, 1)
        beating.cancel()
        await reads(sources, math.nan)
        await until(sources.problems)
        assert "not beating" in sources.problems()[0]


async def test_each_of_several_servers_fails_alone(plant, relay):
    nodes = {"A": await plant.add("A", 1.0), "B": (await plant.add("B", 2.0), 'source = "lab"')}
    source = f'security = "none"\n[source.servers.lab]\nurl = "{relay.url}"\nsecurity = "none"'
    async with running(model_text(plant.url, nodes, source)) as sources:
        await reads(sources, 1, 2)
        relay.cut()
        await reads(sources, 1, math.nan)
        await until(lambda: sources.connected and sources.problems())


async def test_check_names_each_tag_that_cannot_be_used(plant):
    nodes = {name: await plant.add(name, 1.0) for name in "ABC"} | {"D": plant.address("D")}
    await plant.set("B", 0.0, "BadSensorFailure")
    await plant.set("C", math.nan)
    bad, not_a_number, unknown = await Sources(parse_model(model_text(plant.url, nodes))).check()
    assert bad.startswith("B (")
    assert "BadSensorFailure" in bad
    assert "its value is nan" in not_a_number
    assert "no such tag" in unknown


async def test_check_reports_a_server_that_is_away():
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    [problem] = await Sources(parse_model(model_text(url, {"F": "ns=2;i=1"}))).check()
    assert problem.startswith(f"Cannot reach {url}: connection refused.")

"""The simulator as an OPC UA client sees it."""

import asyncio
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import pytest_asyncio
from asyncua import Client, ua

from opcua_rdr import InputError
from opcua_rdr.model import parse_model
from opcua_rdr.service.ua.addresses import NodeAddress
from rdr_simulator.plant import Plant
from rdr_simulator.server import serve
from rdr_simulator.server.history import History
from tests.support.tools import free_port

pytestmark = pytest.mark.asyncio(loop_scope="module")

MODEL = parse_model("""
    window = { period = "100ms" }
    balances = { split = { in = ["F1"], out = ["F2", "Débit <b>"] } }
    variables = { F1 = { guess = 100 }, F2 = { guess = 60 }, "Débit <b>" = { guess = 40 } }
    [sensors]
    F1 = { sigma = 0.1, node = "nsu=urn:plant;s=21-FT-101.PV" }
    F2 = { sigma = 0.1, node = "ns=7;i=1001" }
    "Débit <b>" = { sigma = 0.1 }
    [outputs.writeback.nodes]
    F1 = "nsu=urn:plant;s=FT101.REC"
    F2 = { sigma = "nsu=urn:plant;s=FT102.SIGMA" }
""")
OWN = "nsu=urn:rdr-simulator;s="
READINGS = ["nsu=urn:plant;s=21-FT-101.PV", "ns=7;i=1001", f"{OWN}Débit <b>.PV"]
PAST = 2500  # samples


class Session:
    def __init__(self, client, namespaces):
        self.client, self.namespaces = client, namespaces

    def node(self, text):
        return self.client.get_node(NodeAddress.parse(text).resolve(self.namespaces))

    async def call(self, method, *arguments):
        method = self.node(f"{OWN}Simulator.{method}").nodeid
        await self.node(f"{OWN}Simulator").call_method(method, *arguments)

    async def read(self, *texts):
        return await self.client.read_attributes([self.node(text) for text in texts])

    async def until(self, text, condition):
        async with asyncio.timeout(30):
            while not condition(data := (await self.read(text))[0]):
                await asyncio.sleep(0.02)
        return data


@asynccontextmanager
async def running(plant):
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    async with serve(plant, url, past=PAST * 0.1) as publisher, Client(url, timeout=30) as client:
        task = asyncio.create_task(publisher.run())
        try:
            yield Session(client, await client.get_namespace_array())
        finally:
            task.cancel()


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def server():
    async with running(Plant(MODEL, seed=3)) as session:
        yield session


@pytest_asyncio.fixture(loop_scope="module")
async def session(server):
    yield server
    await server.call("Clear", "")
    await server.call("Throughput", 1.0, 0)
    for text, usual in zip(READINGS, (100, 60, 40), strict=True):
        await server.until(text, lambda data, usual=usual: abs((data.Value.Value or 0) - usual) < 1)


async def test_all_values_of_a_sample_change_together_halfway_through_the_period(session):
    times = set()
    async with asyncio.timeout(60):
        while len(times) < 5:
            values = await session.read(*READINGS)
            assert [data.Value.Value for data in values] == pytest.approx([100, 60, 40], abs=1)
            (stamp,) = {data.SourceTimestamp for data in values}
            assert stamp.microsecond % 100_000 == 50_000
            assert stamp.timestamp() <= time.time()
            times.add(stamp)


async def test_methods_inject_and_clear_faults(session):
    await session.call("Bias", "F1", 100.0, ua.Variant(0, ua.VariantType.UInt32))
    await session.until(READINGS[0], lambda data: data.Value.Value > 109)
    await session.call("Dropout", "F2")
    dropped = await session.until(READINGS[1], lambda data: data.StatusCode.is_bad())
    assert dropped.Value.Value is None
    await session.call("Clear", "F2")
    await session.until(READINGS[1], lambda data: data.StatusCode.is_good())
    assert (await session.read(READINGS[0]))[0].Value.Value > 109


async def test_a_freeze_can_keep_its_noise(session):
    async def next_reading():
        first = (await session.read(READINGS[0]))[0].Value.Value
        return (
            await session.until(READINGS[0], lambda data: data.Value.Value != first)
        ).Value.Value

    await session.call("Freeze", "F1", 0, True)
    frozen = await next_reading()
    await session.call("Throughput", 2.0, 0)
    await session.until(f"{OWN}F1.TRUE", lambda data: data.Value.Value == 200)
    assert await next_reading() == pytest.approx(frozen, abs=1)


async def test_true_values_follow_moves_and_leaks(session):
    await session.call("Throughput", 1.5, 0)
    await session.until(f"{OWN}F1.TRUE", lambda data: data.Value.Value == 150)
    await session.call("Leak", "split", 0.1, 0)
    await session.until(f"{OWN}F1.TRUE", lambda data: data.Value.Value > 150)
    values = await session.read(f"{OWN}F1.TRUE", f"{OWN}F2.TRUE", f"{OWN}Débit <b>.TRUE")
    assert np.dot([data.Value.Value for data in values], [1, -1, -1]) == pytest.approx(15)


@pytest.mark.parametrize(
    "call",
    [
        ("Bias", "F9", 1.0),
        ("Bias", "F1"),
        ("Bias", "F1", "big"),
        ("Throughput", -1.0),
        ("Clear", 7),
    ],
)
async def test_a_wrong_call_is_refused(session, call):
    with pytest.raises(ua.uaerrors.BadInvalidArgument):
        await session.call(*call)


async def test_only_targets_can_be_written(session):
    for target in (f"{OWN}F1.REC", "nsu=urn:plant;s=FT101.REC", "nsu=urn:plant;s=FT102.SIGMA"):
        await session.node(target).write_value(12.5)
        assert await session.node(target).read_value() == 12.5
    for other in (READINGS[0], f"{OWN}F1.TRUE"):
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await session.node(other).write_value(12.5)


async def test_history_comes_in_pages_and_holds_the_plants_own_samples(session):
    now = datetime.now(UTC)
    values = await session.node(READINGS[1]).read_raw_history(now - timedelta(days=1), now)
    twin = Plant(MODEL, seed=3)
    assert [data.Value.Value for data in values[:PAST]] == [
        twin.step().readings[1] for _ in range(PAST)
    ]
    gaps = np.diff([data.SourceTimestamp for data in values[: PAST + 1]])
    assert set(gaps) == {timedelta(milliseconds=100)}


async def test_a_busy_port_is_one_clear_message(server):
    url = server.client.server_url.geturl()
    with pytest.raises(InputError, match=rf"^{url}: cannot listen here: .* --url\.$"):
        async with serve(Plant(MODEL), url):
            pass


async def test_more_history_than_fits_is_refused():
    with pytest.raises(InputError, match=r"--history: .* 13\.9 h"):
        async with serve(Plant(MODEL), "opc.tcp://127.0.0.1:0", past=86400):
            pass


def at(second):
    return datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=second)


def history_of(*seconds):
    history = History({ua.NodeId(1): 0}, sensors=1, capacity=5)
    for second in seconds:
        history.append(at(second), np.array([float(second)]))
    return history


@pytest.mark.parametrize(
    ("start", "end", "limit", "values", "resume"),
    [
        (at(0), at(99), 0, [3, 4, 5, 6, 7], None),
        (at(4), at(6), 0, [4, 5, 6], None),
        (at(6.5), at(0), 2, [6, 5], at(4)),
        (at(3.5), ua.get_win_epoch(), 2, [4, 5], at(6)),
        (ua.get_win_epoch(), at(5), 2, [5, 4], None),
        (at(0), at(2), 0, [], None),
    ],
)
async def test_history_keeps_the_newest_and_reads_both_ways(start, end, limit, values, resume):
    page, next_page = await history_of(*range(8)).read_node_history(ua.NodeId(1), start, end, limit)
    assert ([data.Value.Value for data in page], next_page) == (values, resume)


async def test_history_stays_in_order_when_the_clock_is_set_back():
    page, _ = await history_of(1, 2, 3, 4, 2.5).read_node_history(ua.NodeId(1), at(0), at(9), 0)
    assert [data.Value.Value for data in page] == [1, 2, 2.5]

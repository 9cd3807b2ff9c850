import math
import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from asyncua import ua

from opcua_rdr.model import parse_model
from opcua_rdr.service.sources import Sources
from opcua_rdr.service.ua.history import NoHistoryError
from tests.support.live import until
from tests.support.plant_server import model_text, status

pytestmark = pytest.mark.asyncio(loop_scope="session")

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)
NAN = math.nan


def at(seconds):
    return NOON + timedelta(seconds=seconds)


@pytest.fixture(autouse=True)
def small_pages(monkeypatch):
    monkeypatch.setattr("opcua_rdr.service.ua.history._PAGE", 7)
    monkeypatch.setattr("opcua_rdr.service.sources._BLOCK_ROWS", 5)


async def archive(plant, name, *entries):
    """A tag whose history has these (second, value or status name)."""
    storage = plant.internals.history_manager.storage
    address = await plant.add(name)
    await storage.new_historized_node(plant.id(name), None)
    for second, value in entries:
        data = (
            ua.DataValue(StatusCode=status(value))
            if isinstance(value, str)
            else ua.DataValue(value)
        )
        data.SourceTimestamp = at(second)
        await storage.save_node_value(plant.id(name), data)
    return address


async def read(plant, nodes, start, end, **model):
    sources = Sources(parse_model(model_text(plant.url, nodes, period="10s", **model)))
    return [sample async for sample in sources.read_history(at(start), at(end))]


def assert_columns(samples, *columns):
    np.testing.assert_array_equal(np.transpose([sample.readings for sample in samples]), columns)


async def test_values_hold_until_the_next_and_bad_ones_are_missing(plant, warnings):
    nodes = {
        "A": await archive(plant, "A", (-9e5, 1.0), (20, 2.0), (35, "BadNoData"), (51, 3.0)),
        "B": await archive(plant, "B", (25, 4.0), (70, 5.0), (70.5, 6.0)),
        "C": (await archive(plant, "C", (0, 7.0), (30, 7.0), (60, 8.0)), 'max_age = "25s"'),
        "D": await plant.add("D"),
    }
    samples = await read(plant, nodes, 3, 70)
    assert [sample.time for sample in samples] == [at(second) for second in range(10, 71, 10)]
    assert_columns(
        samples,
        [1, 2, 2, NAN, NAN, 3, 3],
        [NAN, NAN, 4, 4, 4, 4, 5],
        [7, 7, NAN, NAN, NAN, 8, 8],
        [NAN] * 7,
    )
    assert warnings()[0].startswith("D: no history")
    await until(lambda: plant.connections == 0)


@pytest.mark.parametrize("server_page", [3, 1000], ids=["continued", "cut without notice"])
async def test_pages_and_blocks_lose_nothing(plant, monkeypatch, server_page):
    storage = plant.internals.history_manager.storage
    monkeypatch.setattr(storage, "max_history_data_response_size", server_page)
    rng = random.Random(1)
    series = [
        [(second, rng.random()) for second in sorted(rng.sample(range(-50, 250), count))]
        for count in (1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233)
    ]
    nodes = {f"T{i}": await archive(plant, f"T{i}", *each) for i, each in enumerate(series)}
    expected = [
        [
            [NAN, *(value for second, value in each if second <= tick)][-1]
            for tick in range(0, 251, 10)
        ]
        for each in series
    ]
    assert_columns(await read(plant, nodes, 0, 250), *expected)


async def test_the_past_is_missing_where_the_heartbeat_stood_still(plant):
    beat = await archive(plant, "Beat", (0, True), (8, False), (38, True))
    source = f'security = "none"\nheartbeat = {{ node = "{beat}", max_age = "15s" }}'
    samples = await read(plant, {"A": await archive(plant, "A", (0, 1.0))}, 0, 40, source=source)
    assert_columns(samples, [1, 1, 1, NAN, 1])


async def test_a_server_without_history_says_so(plant, monkeypatch):
    nodes = {"A": await plant.add("A")}
    with pytest.raises(NoHistoryError, match="has no history"):
        await read(plant, nodes, 0, 60)

    async def refuse(_):
        raise ua.uaerrors.BadServiceUnsupported

    monkeypatch.setattr(plant.internals.history_manager, "read_history", refuse)
    with pytest.raises(NoHistoryError, match="BadServiceUnsupported"):
        await read(plant, nodes, 0, 60)


async def test_a_server_that_knows_no_tag_is_not_taken_for_one_without_history(plant):
    with pytest.raises(ConnectionError, match="no such tag"):
        await read(plant, {"A": plant.address("A")}, 0, 60)


async def test_an_archive_that_falls_still_gives_missing_readings(plant, monkeypatch):
    monkeypatch.setattr("opcua_rdr.service.sources._BLOCK_ROWS", 1000)
    entries = [(second, second / 10) for second in (*range(-200, 11, 10), 70)]
    samples = await read(plant, {"A": await archive(plant, "A", *entries)}, 0, 70)
    assert_columns(samples, [0, 1, NAN, NAN, NAN, NAN, NAN, 7])


async def test_the_future_is_not_made_up(plant):
    now = (datetime.now(UTC) - NOON).total_seconds()
    samples = await read(plant, {"A": await archive(plant, "A", (0, 1.0))}, now - 30, now + 3600)
    assert samples[-1].time <= datetime.now(UTC)

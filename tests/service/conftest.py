import asyncio
import random
from datetime import datetime, timedelta

import pytest
import pytest_asyncio
from structlog.testing import capture_logs

from tests.support import witness
from tests.support.plant_server import PlantServer, model_text


@pytest.fixture(autouse=True)
def logged():
    """The log's entries. They stay in memory, which also suits the tests of a full disk."""
    with capture_logs() as entries:
        yield entries


@pytest.fixture
def clock(monkeypatch):
    """Sets the wall clock that the ticker and its scheduler see, by `clock.offset`."""

    class Clock(datetime):
        offset = timedelta()

        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + cls.offset

    monkeypatch.setattr("opcua_rdr.service.ticks.datetime", Clock)
    monkeypatch.setattr("apscheduler.schedulers.base.datetime", Clock)
    return Clock


class Splitter:
    """A plant with noisy meters on F1 = F2 + F3 = F4, so that a fault on F1 can be placed."""

    flows = (("F1", 100), ("F2", 60), ("F3", 40), ("F4", 100))

    def __init__(self, server):
        self.server = server
        self.bias = 0

    async def run(self):
        rng = random.Random(0)
        while True:
            for name, flow in self.flows:
                await self.server.set(name, rng.gauss(flow + self.bias * (name == "F1"), 1))
            await asyncio.sleep(0.04)

    def model(self, more="", period="100ms"):
        nodes = {name: self.server.address(name) for name, _ in self.flows}
        return model_text(self.server.url, nodes, period=period) + (
            "[balances]\n"
            'split = { in = ["F1"], out = ["F2", "F3"] }\n'
            'join = { in = ["F2", "F3"], out = ["F4"] }\n'
            f"{more}\n"
        )


@pytest_asyncio.fixture(scope="session", loop_scope="session")
async def plant_server():
    server = PlantServer()
    await server.start()
    yield server
    await server.server.stop()


@pytest_asyncio.fixture(loop_scope="session")
async def plant(plant_server, tmp_path_factory, monkeypatch):
    site = tmp_path_factory.mktemp("site")
    witness.install(site)
    monkeypatch.syspath_prepend(site)
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    await plant_server.new_namespace()
    for name, flow in Splitter.flows:
        await plant_server.add(name, float(flow))
    splitter = Splitter(plant_server)
    flowing = asyncio.create_task(splitter.run())
    yield splitter
    flowing.cancel()

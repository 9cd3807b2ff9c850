import pytest
import pytest_asyncio
from structlog.testing import capture_logs

from tests.support.plant_server import PlantServer, Relay


@pytest_asyncio.fixture(scope="session", loop_scope="session")
async def shared_plant():
    plant = PlantServer()
    await plant.start()
    yield plant
    await plant.server.stop()


@pytest_asyncio.fixture(loop_scope="session")
async def plant(shared_plant):
    await shared_plant.new_namespace()
    return shared_plant


@pytest_asyncio.fixture(loop_scope="session")
async def relay(plant):
    relay = Relay(plant.url)
    await relay.open()
    yield relay
    relay.cut()


@pytest.fixture
def warnings():
    """A function that gives the warnings logged so far."""
    with capture_logs() as entries:
        yield lambda: [entry["event"] for entry in entries if entry["log_level"] == "warning"]


@pytest.fixture(autouse=True)
def brisk_upkeep(monkeypatch):
    monkeypatch.setattr("opcua_rdr.service.ua.feed._UPKEEP", 0.1)
    monkeypatch.setattr("rdr_plugins.writeback.destination._RETRY", 0)

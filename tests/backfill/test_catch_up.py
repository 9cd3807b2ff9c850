import asyncio
import itertools
from datetime import UTC, datetime, timedelta

import pytest
import pytest_asyncio

from opcua_rdr import Status
from opcua_rdr.model import parse_model
from opcua_rdr.service.backfill.errand import Errand
from opcua_rdr.service.service import Service
from opcua_rdr.service.sources import Sources
from rdr_simulator.addresses import reading_node
from rdr_simulator.injections import Bias
from rdr_simulator.plant import Plant
from rdr_simulator.server import serve
from tests.support import witness
from tests.support.backfill import HISTORIAN, MODEL, query, stored_steps
from tests.support.live import more, running, until
from tests.support.plant_server import Relay
from tests.support.tools import free_port

pytestmark = pytest.mark.asyncio(loop_scope="module")

PERIOD = timedelta(milliseconds=100)
CATCH_UP = "opcua_rdr.service.backfill.catch_up"


class Site:
    """A simulator with a past, behind a link that can be cut."""

    def __init__(self, folder, plant, url):
        self.folder, self.plant, self.link = folder, plant, Relay(url)

    def service(self, tables=""):
        text = MODEL.replace('"60s"', '"100ms"')
        for name in "ABCDE":
            text = text.replace(f"{name} = {{", f'{name} = {{ node = "{reading_node(name)}",')
        source = f'[source]\nurl = "{self.link.url}"\nsecurity = "none"\n'
        path = self.folder / "plant.toml"
        path.write_text(f"{text}{source}{HISTORIAN}[outputs.witness]\n{tables}")
        return Service(path)

    def has_readings(self, start, end):
        """Whether the historian has a step with readings for each tick strictly between."""
        rows = query(self.folder, "SELECT DISTINCT time FROM results WHERE raw IS NOT NULL")
        stored = {datetime.fromisoformat(time).replace(tzinfo=UTC) for (time,) in rows}
        return stored >= {start + n * PERIOD for n in range(1, (end - start) // PERIOD)}


async def publish_without_gaps(plant, publisher):
    """The simulator's own loop would leave a gap in its history whenever this process is busy."""
    for slot in itertools.count(publisher._slot_now() + 1):
        await until(lambda slot=slot: publisher._slot_now() >= slot)
        await publisher._publish(plant.step(), slot)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def simulator():
    plant = Plant(parse_model(MODEL.replace('"60s"', '"100ms"')))
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    async with serve(plant, url, past=10) as publisher:
        task = asyncio.create_task(publish_without_gaps(plant, publisher))
        yield plant, url, publisher
        task.cancel()


@pytest_asyncio.fixture(loop_scope="module")
async def site(simulator, tmp_path, monkeypatch):
    witness.install(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(f"{CATCH_UP}._SETTLING", 0.3)
    monkeypatch.setattr(f"{CATCH_UP}._REST", 0.1)
    site = Site(tmp_path, *simulator[:2])
    await site.link.open()
    yield site
    site.link.cut()
    site.plant.clear()


@pytest.fixture
def errands_here(monkeypatch):
    """Spares a test the seconds that a new process takes to start."""
    monkeypatch.setattr(Errand, "run", lambda errand: asyncio.to_thread(errand.carry_out))


async def samples_pass(publisher, count):
    for _ in range(count):
        await until(lambda before=publisher.latest: publisher.latest is not before)


def first_connected(steps):
    return next((step for step in steps if step.source_connected), None)


async def test_the_first_live_step_has_a_full_window_and_no_old_one_is_shown(site):
    service = site.service()
    async with running(service) as steps:
        live = await until(lambda: first_connected(steps))
    stored, first = stored_steps(site.folder), steps[0].result
    assert live.result.sigma.min() < 0.4  # a single sample gives 0.58
    assert sum(stored.values()) >= 20
    assert all(backfilled for time, backfilled in stored.items() if time < first.time)
    assert not any(step.backfilled for step in steps)
    assert datetime.fromisoformat(witness.seen_by(site.folder)[0]["time"]) >= first.time


async def test_without_catching_up_the_service_starts_cold(site):
    async with running(site.service("[service]\ncatch_up = false")) as steps:
        live = await until(lambda: first_connected(steps))
    assert live.result.sigma.min() > 0.5
    assert not any(stored_steps(site.folder).values())


@pytest.mark.usefixtures("errands_here")
async def test_downtime_leaves_no_gap_and_a_fault_in_it_is_dated(site, simulator):
    async with running(site.service()) as before:
        pass
    site.plant.inject(Bias(sensor="D", size=12))
    await samples_pass(simulator[2], 12)
    restarted = datetime.now(UTC)
    async with running(site.service()) as after:
        await until(lambda: site.has_readings(before[-1].result.time, after[0].result.time))
        live = await until(lambda: first_connected(after))
    assert live.result.sensor_status[3] in (Status.SUSPECT, Status.BIAS)
    [(time, source), *_] = query(site.folder, "SELECT time, source FROM events ORDER BY time")
    assert source == "D"
    assert datetime.fromisoformat(time).replace(tzinfo=UTC) < restarted
    shown = {seen["time"] for seen in witness.seen_by(site.folder)}
    assert shown <= {step.result.time.isoformat() for step in before + after}


async def test_a_long_downtime_is_filled_by_another_process_while_steps_go_on(
    site, simulator, monkeypatch, logged
):
    async with running(site.service()) as before:
        pass
    await samples_pass(simulator[2], 10)
    monkeypatch.setattr(f"{CATCH_UP}._MOST_STEPS", 5)
    async with running(site.service()) as after:
        await until(lambda: any("Gaps were filled" in entry["event"] for entry in logged))
        await until(lambda: site.has_readings(before[-1].result.time, after[0].result.time))
    assert not any(step.backfilled for step in after)


@pytest.mark.usefixtures("errands_here")
async def test_an_outage_is_filled_once_the_link_is_back_even_across_a_restart(site):
    service = site.service()
    async with running(service) as first:
        await service._command("exclude", "C", "operator")
        await more(first, 1)
        site.link.cut()
        await until(lambda: not service._setup.sources.all_serving)
        await more(first, 1)
        lost = first[-1]
        await more(first, 3)
    async with running(site.service()) as second:
        assert not second[0].source_connected
        await site.link.open()
        back = await until(lambda: first_connected(second))
        await until(lambda: site.has_readings(lost.result.time - PERIOD, back.result.time))
    since = f"time >= '{lost.result.time:%Y-%m-%d %H:%M:%S.%f}'"
    statuses = f"SELECT DISTINCT status FROM results WHERE variable = 'C' AND {since}"
    assert query(site.folder, statuses) == [("missing",)]


async def test_a_gap_that_cannot_be_filled_is_a_problem_until_it_is(site, monkeypatch):
    async def fail(_):
        raise OSError("the historian is away")

    async def succeed(_):
        return 1

    monkeypatch.setattr(Errand, "run", fail)
    service = site.service()
    async with running(service) as steps:
        site.link.cut()
        await until(lambda: not steps[-1].source_connected)
        await site.link.open()
        await until(lambda: "the historian is away" in " ".join(service.health().problems))
        monkeypatch.setattr(Errand, "run", succeed)
        await until(lambda: not service.health().problems)


async def test_a_history_that_never_answers_only_delays_the_start(site, monkeypatch):
    async def hang(*_):
        yield await asyncio.Event().wait()

    monkeypatch.setattr(Sources, "read_history", hang)
    monkeypatch.setattr(f"{CATCH_UP}._PATIENCE", 0.2)
    async with running(site.service()) as steps:
        assert not steps[0].backfilled

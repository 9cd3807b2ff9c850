import asyncio
import socket
import threading
from datetime import timedelta

import numpy as np
import pytest

from opcua_rdr.engine import Engine
from opcua_rdr.errors import InputError
from opcua_rdr.records import EventKind, Quality, Status
from opcua_rdr.service.service import Service
from opcua_rdr.service.state import write_checked
from tests.support.live import full_disk, more, running, until
from tests.support.tools import free_port
from tests.support.witness import seen_by

pytestmark = pytest.mark.asyncio(loop_scope="session")

STORED = '[outputs.stored]\nplugin = "witness"\ndurable = true\n'
HALF = '[variables]\nH = {}\n[equations]\nhalf = "H = F2 / 2"\n'


@pytest.fixture
def path(plant, tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text(plant.model(f"[outputs.witness]\n{STORED}"))
    return path


def times(steps):
    return [step.result.time.isoformat() for step in steps]


def stored_times(path):
    return [seen["time"] for seen in seen_by(path.parent, "stored")]


def status_of_f1(step):
    return step.result.sensor_status[0]


def is_bad(step):
    result = step.result
    return set(result.quality) == {Quality.BAD} and np.isnan(result.reconciled).all()


async def reloaded(service, path, text):
    before = (service.model, service.counts().refused_reloads)
    path.write_text(text)
    service.reload()
    await until(lambda: (service.model, service.counts().refused_reloads) != before)


async def test_readings_become_balanced_steps_for_every_output(path):
    service = Service(path)
    assert "The service is starting." in service.health().problems
    async with running(service) as steps:
        await more(steps, 5)
        await until(lambda: not service.health().problems)
        assert service.latest is steps[-1]
    f1, f2, f3, f4 = steps[-1].result.reconciled
    assert f1 == pytest.approx(f2 + f3) == f4 == pytest.approx(100, abs=4)
    assert all(step.result.time.microsecond % 100_000 == 0 for step in steps)
    assert stored_times(path) == times(steps)
    assert seen_by(path.parent)[-1]["time"] == times(steps)[-1]


async def test_a_known_bias_outlives_a_restart_and_a_reload(plant, path, logged):
    service = Service(path)
    async with running(service) as steps:
        await more(steps, 20)
        plant.bias = 15
        await until(lambda: status_of_f1(steps[-1]) is Status.BIAS)
        await until((service.state_folder / "engine").exists)  # at the event, not at the stop
    assert any(entry.get("kind") == "bias" and entry["source"] == "F1" for entry in logged)

    service = Service(path)
    async with running(service) as steps:
        assert status_of_f1(steps[0]) is Status.BIAS
        assert [event.kind for event in service.open_events()] == [EventKind.BIAS]
        await reloaded(service, path, plant.model(HALF, "200ms"))
        await more(steps, 3)
    first = next(step for step in steps if "H" in step.result.variables)
    assert status_of_f1(first) is Status.BIAS
    assert first.model_version != steps[0].model_version
    assert steps[-1].result.time.microsecond % 200_000 == 0


@pytest.mark.parametrize(
    ("change", "broken", "reason"),
    [
        ("[windo]", "", "windo"),
        ("[outputs.historain]", "", 'Did you mean "historian"?'),
        ('[outputs.new]\nplugin = "witness"', "port", "new is broken"),
        ('[outputs.new]\nplugin = "witness"', "away", "outputs.new: it cannot start"),
    ],
)
async def test_a_reload_that_fails_keeps_the_old_model(plant, path, change, broken, reason):
    (path.parent / "new.broken").write_text(broken)
    good, service = path.read_text(), Service(path)
    async with running(service) as steps:
        old = service.model
        path.write_text(plant.model(HALF + change))
        service.reload()
        await until(lambda: service.counts().refused_reloads)
        assert reason in service.health().problems[0]
        assert service.model is old
        await more(steps, 3)
        await reloaded(service, path, good)
        await until(lambda: not service.health().problems)
    assert {step.model_version for step in steps} == {old.version}
    assert stored_times(path) == times(steps)


async def test_an_output_that_is_down_keeps_its_steps_through_a_reload_and_a_restart(path):
    (path.parent / "stored.broken").write_text("away")
    service = Service(path)
    async with running(service) as first:
        await reloaded(service, path, path.read_text() + HALF)
        await until(lambda: "H" in first[-1].result.variables)
        assert 'Output "stored" fails: stored is broken.' in service.health().problems
    (path.parent / "stored.broken").unlink()
    async with running(Service(path)) as second:
        pass
    assert stored_times(path) == times(first + second)


async def test_an_output_that_hangs_in_starting_holds_up_no_start_or_reload(path, monkeypatch):
    monkeypatch.setattr("opcua_rdr.service.service._OUTPUTS_WAIT", 0.1)
    (path.parent / "stored.broken").write_text("hung")
    service = Service(path)
    async with running(service) as steps:
        await reloaded(service, path, path.read_text() + HALF)
        await until(lambda: "H" in steps[-1].result.variables)
        assert 'Output "stored" is starting.' in service.health().problems


async def test_an_outputs_command_becomes_an_event_and_lasts(path):
    service = Service(path)
    command = service._setup.outputs["witness"].context.command
    async with running(service) as steps:
        with pytest.raises(InputError, match="F9"):
            await command("exclude", "F9", "operator")
        await command("exclude", "F2", "operator")
        await more(steps, 2)
    (event,) = [each for step in steps for each in step.result.events if each.source == "F2"]
    assert event.kind is EventKind.EXCLUDED
    assert "operator" in event.message


async def test_a_clock_set_back_neither_stalls_nor_collides_even_across_a_restart(path, clock):
    async with running(Service(path)) as first:
        await more(first, 10)
        clock.offset -= timedelta(seconds=1)
        await more(first, 10)
    span = first[-1].result.time - first[0].result.time
    clock.offset -= span + timedelta(seconds=1)
    async with running(Service(path)) as second:
        await until(lambda: second[-1].result.time > first[-1].result.time)
    stored = stored_times(path)
    assert stored == times(first + second) != sorted(stored)
    assert len(set(stored)) == len(stored)
    assert not any(map(is_bad, first + second))


async def test_a_step_that_raises_is_bad_and_the_service_goes_on(path, monkeypatch, logged):
    service = Service(path)
    async with running(service) as steps:
        with monkeypatch.context() as patch:
            patch.setattr(Engine, "step", lambda *_: 1 / 0)
            await more(steps, 8)
            assert is_bad(steps[-1])
            assert steps[-1].result.raw[0] == pytest.approx(100, abs=6)
            assert "The last step failed: division by zero." in service.health().problems
        await until(lambda: not is_bad(steps[-1]))
    assert service.counts().failed_steps == sum(map(is_bad, steps))
    assert sum("exc_info" in entry for entry in logged) == 1


async def test_an_engine_whose_state_is_broken_is_restarted(path):
    service = Service(path)
    async with running(service) as steps:
        service._stepper._engine.step = lambda sample: 1 / 0
        await until(lambda: is_bad(steps[-1]))
        await until(lambda: not is_bad(steps[-1]))


async def test_a_hung_step_turns_values_bad_and_starves_the_watchdog(path, tmp_path, monkeypatch):
    def heard():
        messages = []
        while True:
            try:
                messages.append(systemd.recv(4096).decode())
            except BlockingIOError:
                return messages

    async def hear(count, start):
        messages = []
        await until(
            lambda: messages.extend(heard()) or sum(m.startswith(start) for m in messages) >= count
        )
        return messages

    address = f"rdr-test-{free_port()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{address}")
    monkeypatch.setenv("WATCHDOG_USEC", "200000")
    release, step = threading.Event(), Engine.step
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as systemd:
        systemd.bind(f"\0{address}")
        async with running(Service(path)) as steps:
            assert (await hear(2, "WATCHDOG=1"))[0] == "READY=1"
            monkeypatch.setattr("opcua_rdr.service.service._SHORTEST_PATIENCE", 0.3)
            monkeypatch.setattr(Engine, "step", lambda *both: release.wait() and step(*both))
            try:
                await hear(1, "STATUS=No step")
                await more(steps, 2)
                assert is_bad(steps[-1])
                heard()
                assert "WATCHDOG=1" not in await hear(3, "STATUS=")
            finally:
                release.set()
            await hear(1, "WATCHDOG=1")
            await until(lambda: not is_bad(steps[-1]))
            heard()
        assert "STOPPING=1" in heard()


async def test_steps_go_on_while_the_disk_is_full_and_none_is_lost(plant, path):
    path.write_text(plant.model(f'{STORED}[service]\nsave_every = "100ms"'))
    service = Service(path)
    async with running(service) as steps:
        with full_disk():
            await more(steps, 5)
            problems = " ".join(service.health().problems)
        await until(lambda: not service.health().problems)
    assert "The queue cannot be written" in problems
    assert "state cannot be saved" in problems
    assert service.counts().disk_failures >= 5
    assert list(dict.fromkeys(stored_times(path))) == times(steps)


async def test_damaged_state_is_set_aside(path):
    async with running(Service(path)):
        pass
    state = path.with_suffix(".state") / "engine"
    state.write_bytes(state.read_bytes()[:-10])
    async with running(Service(path)) as steps:
        assert not is_bad(steps[0])
    assert len(list(state.parent.glob("engine.damaged-*"))) == 1


async def test_whole_state_that_the_engine_cannot_read_is_not_overwritten(path):
    state = path.with_suffix(".state") / "engine"
    state.parent.mkdir()
    write_checked(state, b"from a later release")
    content = state.read_bytes()
    with pytest.raises(InputError, match="move the file away"):
        await Service(path).run()
    assert state.read_bytes() == content


async def test_services_share_a_folder_of_models_but_never_a_state_folder(path):
    sibling = path.with_name("sibling.toml")
    sibling.write_text(path.read_text())
    service = Service(path)
    async with running(service) as steps, running(Service(sibling)):
        with pytest.raises(InputError, match="another service is using this state folder"):
            await Service(sibling, service.state_folder).run()
        await more(steps, 1)


async def test_systemd_names_the_state_folder(path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/one:/var/lib/two")
    assert str(Service(path).state_folder) == "/var/lib/one"


async def test_a_stop_during_start_up_is_clean(path):
    service = Service(path)
    task = asyncio.create_task(service.run())
    await until(service.state_folder.exists)
    service.stop()
    await task
    async with running(Service(path)) as steps:
        assert not is_bad(steps[0])

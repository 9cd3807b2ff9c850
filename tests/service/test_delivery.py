import asyncio
import random
from types import SimpleNamespace

import pytest

from opcua_rdr.records import Event, EventKind
from opcua_rdr.service import delivery
from opcua_rdr.service.output import Output
from opcua_rdr.service.publisher import Publisher
from opcua_rdr.service.settings import ServiceSettings
from tests.support.live import START, make_step, number_of, until


class Destination(Output):
    """Keeps what it is given, unless `trouble` raises."""

    def __init__(self, folder, durable):
        super().__init__({}, SimpleNamespace(state_folder=folder))
        self.durable = durable
        self.steps = []
        self.calls = []

    async def trouble(self, steps):
        pass

    async def start(self):
        self.calls.append("start")

    async def stop(self):
        self.calls.append("stop")

    async def write(self, steps):
        await self.trouble(steps)
        self.steps += steps

    @property
    def numbers(self):
        return [number_of(step) for step in self.steps]


class Bench:
    def __init__(self, folder):
        self.publisher = Publisher(folder)
        self.stored, self.other = Destination(folder, True), Destination(folder, True)
        self.live = Destination(folder, False)

    async def start(self, timeout="60s"):
        outputs = {"stored": self.stored, "other": self.other, "live": self.live}
        settings = ServiceSettings(output_timeout=timeout)
        await self.publisher.start_outputs(SimpleNamespace(settings=settings, outputs=outputs))

    async def publish(self, numbers, events=False):
        for number in numbers:
            event = Event(START, str(number), EventKind.BIAS, 1.0, "")
            step = make_step(number, events=[event] * events)
            stamp = self.publisher.queues.stamp.following(step.result.time)
            await self.publisher.publish(step, stamp)

    def counts(self, name):
        return next(each for each in self.publisher.counts() if each.name == name)


@pytest.fixture
async def bench(tmp_path, monkeypatch):
    monkeypatch.setattr(delivery, "_FIRST_WAIT", 0.001)
    monkeypatch.setattr(delivery, "_LONGEST_WAIT", 0.005)
    bench = Bench(tmp_path)
    async with bench.publisher.opened():
        yield bench


async def down(steps):
    raise ConnectionError("postgresql://rdr:hunter2@db/plant is away\nand more")


async def fine(steps):
    pass


def sources_of_events(output):
    return [int(event.source) for step in output.steps for event in step.result.events]


async def test_a_dead_output_delays_no_other_and_catches_up_in_order(bench, logged):
    bench.stored.trouble = down
    await bench.start()
    await bench.publish(range(30))
    await until(lambda: len(bench.other.steps) == 30 and bench.counts("stored").failures > 10)
    assert bench.publisher.problems() == [
        'Output "stored" fails: postgresql://rdr:***@db/plant is away.'
    ]
    assert bench.counts("stored").waiting_steps == 30
    assert [entry["log_level"] for entry in logged] == ["warning", "debug"]

    bench.stored.trouble = fine
    await until(lambda: not bench.counts("stored").waiting_steps)
    assert bench.stored.numbers == list(range(30))
    await until(lambda: not bench.publisher.problems())


async def test_a_live_output_gets_the_newest_step_with_every_event(bench):
    bench.live.trouble = down
    await bench.start()
    await bench.publish(range(20), events=True)
    await until(lambda: bench.counts("live").failures > 10)
    bench.live.trouble = fine
    await until(lambda: bench.live.steps)
    assert bench.live.numbers == [19]
    assert sources_of_events(bench.live) == list(range(20))


async def test_no_output_sees_a_step_before_it_is_on_disk(bench):
    on_disk = []

    async def look(steps):
        on_disk.append(bench.publisher.queues.size > 0)

    bench.live.trouble, bench.stored.trouble = look, down
    await bench.start()
    await bench.publish([0])
    assert await until(lambda: on_disk) == [True]


async def test_a_hung_output_is_timed_out_even_if_it_ignores_that(bench):
    release = asyncio.Event()

    async def hang(steps):
        bench.stored.trouble = down
        try:
            await release.wait()
        finally:
            await release.wait()

    bench.stored.trouble = hang
    await bench.start(timeout="200ms")
    await bench.publish([0])
    await until(lambda: bench.counts("stored").failures > 1)
    bench.stored.trouble = fine
    assert await until(lambda: bench.stored.numbers) == [0]
    release.set()


async def test_an_output_too_slow_for_a_large_batch_catches_up_in_smaller_ones(bench):
    async def slow(steps):
        if len(steps) > 16:
            raise TimeoutError

    bench.stored.trouble = down
    await bench.start()
    await bench.publish(range(100))
    bench.stored.trouble, failures = slow, bench.counts("stored").failures
    await until(lambda: not bench.counts("stored").waiting_steps)
    assert bench.stored.numbers == list(range(100))
    assert bench.counts("stored").failures - failures <= 4


async def test_an_output_that_cancels_itself_is_called_again(bench):
    async def cancel(steps):
        bench.stored.trouble = fine
        raise asyncio.CancelledError

    bench.stored.trouble = cancel
    await bench.start()
    await bench.publish([0])
    assert await until(lambda: bench.stored.numbers) == [0]


@pytest.mark.parametrize("refused", [{3}, {3, 4, 5, 6, 7, 8, 9}, {0, 7, 18}])
async def test_steps_that_are_always_refused_are_counted_and_block_nothing(bench, refused):
    async def refuse(steps):
        if refused & set(map(number_of, steps)):
            raise RuntimeError("out of range")

    bench.stored.trouble = refuse
    await bench.start()
    await bench.publish(range(20))
    await until(lambda: not bench.counts("stored").waiting_steps)
    assert set(bench.stored.numbers) == set(range(20)) - refused
    assert bench.counts("stored").lost_steps == len(refused)


async def test_an_outage_or_a_flaky_destination_is_not_taken_for_refusal(bench):
    rng, failure_rate = random.Random(1), 1.0

    async def flaky(steps):
        if rng.random() < failure_rate:
            raise RuntimeError("database is locked")

    bench.stored.trouble = flaky
    await bench.start()
    await bench.publish(range(5))
    await until(lambda: bench.counts("stored").failures > 30)
    failure_rate = 0.5
    await bench.publish(range(5, 60))
    await until(lambda: not bench.counts("stored").waiting_steps)
    assert set(bench.stored.numbers) == set(range(60))


async def test_an_event_that_a_live_output_refuses_does_not_freeze_its_values(bench, logged):
    async def refuse(steps):
        if steps[0].result.events:
            raise ValueError("bad message")

    bench.live.trouble = refuse
    await bench.start()
    await bench.publish([0], events=True)
    await until(lambda: any(entry["event"] == "Events were lost." for entry in logged))
    await bench.publish([1])
    await until(lambda: 1 in bench.live.numbers)


async def test_a_failed_start_is_cleaned_up_and_repeated(bench):
    async def fail_once():
        del bench.stored.start
        raise OSError("no route")

    bench.stored.start = fail_once
    await bench.start()
    await bench.publish([0])
    assert str(await bench.publisher.first_start("stored")) == "no route"
    assert await until(lambda: bench.stored.numbers) == [0]
    assert bench.stored.calls == ["stop", "start"]


async def test_an_outputs_own_problems_are_reported_even_if_asking_fails(bench):
    bench.stored.problems = lambda: ("A tag is read-only.",)
    bench.live.problems = lambda: 1 / 0
    await bench.start()
    await bench.publisher.raise_mistakes()
    assert bench.publisher.problems() == [
        "A tag is read-only.",
        'Output "live" cannot say how it is: division by zero.',
    ]


async def test_stopping_lets_a_working_output_finish(bench):
    bench.stored.trouble = lambda steps: asyncio.sleep(0.05)
    await bench.start()
    await bench.publish(range(5))
    await bench.publisher.stop_outputs()
    assert bench.stored.numbers == list(range(5))
    assert bench.stored.calls == ["start", "stop"]

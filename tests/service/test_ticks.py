import asyncio
import random
import time
from datetime import UTC, datetime, timedelta

import pytest

from opcua_rdr.service.ticks import Stamp, Ticker
from tests.support.live import PATIENCE, START, until

PERIOD = timedelta(milliseconds=100)


@pytest.fixture
async def ticker():
    ticker = Ticker(PERIOD.total_seconds())
    running = asyncio.create_task(ticker.run())
    yield ticker
    running.cancel()
    await asyncio.wait([running])


async def next_tick(ticker):
    async with asyncio.timeout(PATIENCE):
        while True:
            await ticker.wait()
            if tick := ticker.take():
                return tick


async def test_ticks_stand_on_the_clocks_grid_and_every_gap_is_counted(ticker):
    ticks = [await next_tick(ticker) for _ in range(3)]
    await asyncio.sleep(0.35)  # a slow step
    ticks.append(await next_tick(ticker))
    time.sleep(0.35)  # a blocked event loop
    ticks += [await next_tick(ticker) for _ in range(2)]
    assert all(tick.microsecond % 100_000 == 0 for tick in ticks)
    assert ticks == sorted(set(ticks))
    assert ticker.missed == (ticks[-1] - ticks[0]) // PERIOD + 1 - len(ticks) >= 4


@pytest.mark.parametrize("jump", [timedelta(hours=-1), timedelta(days=20 * 365)])
async def test_ticks_follow_a_clock_that_is_set(ticker, clock, jump):
    await next_tick(ticker)
    clock.offset = jump
    await until(lambda: ticker.clock_steps)
    ticks = [await next_tick(ticker) for _ in range(3)]
    assert abs(ticks[-1] - datetime.now(UTC) - jump) < timedelta(minutes=5)
    assert ticker.clock_steps == 1
    assert ticker.missed < 3000


async def test_a_new_period_takes_effect(ticker):
    await next_tick(ticker)
    ticker.set_period(0.25)
    assert all([(await next_tick(ticker)).microsecond % 250_000 == 0 for _ in range(3)])


@pytest.mark.parametrize("seed", range(20))
def test_no_two_steps_share_a_time_however_the_clock_is_set(seed):
    rng, stamp, tick, times = random.Random(seed), Stamp(), START, []
    for _ in range(1000):
        tick += PERIOD * (rng.randint(-60, 20) if rng.random() < 0.04 else 1)
        stamp = stamp.following(tick)
        times.append(stamp.time)
        assert tick <= stamp.time < tick + PERIOD
    assert len(set(times)) == len(times)


def test_steps_return_to_the_grid_past_the_repeated_stretch():
    stamp, times = Stamp(), []
    for second in (0, 1, 2, 1, 2, 3):
        stamp = stamp.following(START + timedelta(seconds=second))
        times.append((stamp.time - START).total_seconds())
    assert times == [0, 1, 2, 1.001, 2.001, 3]

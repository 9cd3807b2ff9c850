"""Parts for testing the service: made-up steps, waiting, and a disk that is full."""

import asyncio
import resource
import time
from contextlib import asynccontextmanager, contextmanager
from datetime import UTC, datetime, timedelta

import numpy as np

from opcua_rdr.records import GlobalTest, Quality, Result, Status
from opcua_rdr.service.output import Step

START = datetime(2026, 1, 1, tzinfo=UTC)
PATIENCE = 120  # seconds


def make_step(number, size=3, events=(), prefix="F"):
    """A step that `number_of` can recognise."""
    names = tuple(f"{prefix}{index}" for index in range(size))
    values = np.random.default_rng(number).normal(100, 1, (4, size))
    result = Result(
        time=START + timedelta(seconds=number),
        variables=names,
        reconciled=values[0],
        sigma=values[1],
        raw=values[2],
        status=(Status.OK,) * size,
        quality=(Quality.GOOD,) * size,
        sensors=names,
        readings=values[3],
        sensor_status=(Status.OK,) * size,
        bias=np.zeros(size),
        meter_tests=np.zeros(size),
        events=tuple(events),
        leaks=(),
        imbalances=(),
        converged=True,
        steady=True,
        global_test=GlobalTest(1.0, 1, passed=True),
    )
    return Step(result, "version")


def number_of(step):
    return round((step.result.time - START).total_seconds())


async def until(condition):
    """Wait for `condition()` to give something true, and return it."""
    deadline = time.monotonic() + PATIENCE
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "the condition was not met in time"
        await asyncio.sleep(0.01)
    return outcome


@asynccontextmanager
async def running(service, *companions):
    """Run the service, from its first step on, and give the growing list of its steps."""
    steps = []
    service.listen(steps.append)
    task = asyncio.create_task(service.run(*companions))
    try:
        await until(lambda: steps or task.done())
        if task.done():
            task.result()
        yield steps
    finally:
        service.stop()
        await task


async def more(steps, count):
    wanted = len(steps) + count
    await until(lambda: len(steps) >= wanted)


@contextmanager
def full_disk():
    """The kernel refuses every write of this process to a file."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)

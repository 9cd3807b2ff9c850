"""What an output is given next: every step in order, or only the newest live one."""

import asyncio
from dataclasses import replace
from typing import Protocol

import structlog

from opcua_rdr.records import Event
from opcua_rdr.service.output import Step
from opcua_rdr.service.queues import Queues
from opcua_rdr.service.threads import Worker

log = structlog.get_logger()

_EVENTS_KEPT = 50_000


class Feed(Protocol):
    @property
    def backlog(self) -> int: ...

    def offer(self, step: Step) -> None:
        """There is a new step, and it is in the queue."""

    async def take(self, most: int) -> list[Step]:
        """Wait for steps to write. They come again unless `done` or `reject` follows."""

    async def other(self) -> Step | None:
        """Something else to write, which tells a refusal of what was taken from an outage."""

    async def done(self) -> None: ...

    async def reject(self) -> None: ...


class QueueFeed:
    def __init__(self, output: str, queues: Queues, worker: Worker) -> None:
        self._output = output
        self._queues = queues
        self._worker = worker
        self._offered = asyncio.Event()
        self._taken_through = 0
        self._distance = 1  # doubles, to reach past a run of steps that are all refused

    @property
    def backlog(self) -> int:
        return self._queues.backlog(self._output)

    def offer(self, step: Step) -> None:
        self._offered.set()

    async def take(self, most: int) -> list[Step]:
        while True:
            self._offered.clear()
            if steps := await self._worker.run(self._queues.read, self._output, most):
                self._taken_through = max(steps)
                return list(steps.values())
            await self._offered.wait()

    async def other(self) -> Step | None:
        step = await self._worker.run(self._queues.peek, self._output, self._distance)
        if step:
            self._distance = min(2 * self._distance, self.backlog)
        return step

    async def done(self) -> None:
        self._distance = 1
        await self._worker.run(self._queues.advance, self._output, self._taken_through)

    async def reject(self) -> None:
        await self._worker.run(self._queues.reject, self._output, self._taken_through)


class NewestFeed:
    def __init__(self, output: str) -> None:
        self._output = output
        self._offered = asyncio.Event()
        self._newest: Step | None = None  # until it is written
        self._taken: Step | None = None
        self._taken_events: tuple[Event, ...] = ()
        self._new_events: tuple[Event, ...] = ()

    @property
    def backlog(self) -> int:
        return int(self._newest is not None)

    def offer(self, step: Step) -> None:
        if step.backfilled:
            return
        self._newest = step
        self._new_events = (self._new_events + step.result.events)[-_EVENTS_KEPT:]
        self._offered.set()

    async def take(self, most: int) -> list[Step]:
        while self._newest is None:
            self._offered.clear()
            await self._offered.wait()
        self._taken = self._newest
        self._taken_events = (self._taken_events + self._new_events)[-_EVENTS_KEPT:]
        self._new_events = ()
        return [_with_events(self._taken, self._taken_events)]

    async def other(self) -> Step | None:
        """The values alone: a newer step replaces bad values by itself, but not a bad event."""
        return _with_events(self._taken, ()) if self._taken and self._taken_events else None

    async def done(self) -> None:
        self._taken_events = ()
        if self._newest is self._taken:
            self._newest = None

    async def reject(self) -> None:
        log.error(
            "Events were lost.",
            output=self._output,
            count=len(self._taken_events),
            reason="the output refuses them, and accepts the values",
        )
        await self.done()


def _with_events(step: Step, events: tuple[Event, ...]) -> Step:
    return replace(step, result=replace(step.result, events=events))

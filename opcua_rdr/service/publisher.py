"""From a finished step to all outputs: first onto the disk, then to each at its own pace."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from opcua_rdr.service.delivery import Delivery
from opcua_rdr.service.feeds import Feed, NewestFeed, QueueFeed
from opcua_rdr.service.output import Step
from opcua_rdr.service.queues import Queues
from opcua_rdr.service.setup import Setup
from opcua_rdr.service.threads import Worker
from opcua_rdr.service.ticks import Stamp


@dataclass(frozen=True, slots=True)
class OutputCounts:
    name: str
    waiting_steps: int
    lost_steps: int
    failures: int
    working: bool


class Publisher:
    def __init__(self, state_folder: Path) -> None:
        self.queues = Queues(state_folder / "queue.db")
        self._worker = Worker("queue")
        self._deliveries: list[Delivery] = []

    @asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        try:
            await self._worker.run(self.queues.open)
            yield
        finally:
            await self.stop_outputs()
            await self._worker.run(self.queues.close)
            self._worker.close()

    async def start_outputs(self, setup: Setup) -> None:
        """Returns at once: see `start_failures`."""
        self.queues.limit = 1e6 * setup.settings.queue_megabytes
        await self._worker.run(self.queues.add_outputs, _durable(setup))
        self._deliveries = [
            Delivery(name, output, self._feed(name, output.durable), setup.settings.output_timeout)
            for name, output in setup.outputs.items()
        ]

    async def start_failures(self) -> AsyncIterator[tuple[str, Exception]]:
        """Each output whose first start fails, as it does; ends once all have tried."""
        starting = {delivery.first_start: delivery.name for delivery in self._deliveries}
        while starting:
            finished, _ = await asyncio.wait(starting, return_when=asyncio.FIRST_COMPLETED)
            for start in finished:
                name = starting.pop(start)
                if error := start.result():
                    yield name, error

    async def drop_other_queues(self, setup: Setup) -> None:
        """Left until `setup` has proved to work, so that a slip in the file costs no steps."""
        await self._worker.run(self.queues.keep_outputs, _durable(setup))

    async def stop_outputs(self) -> None:
        await asyncio.gather(*(delivery.close() for delivery in self._deliveries))
        self._deliveries = []

    async def publish(self, step: Step, stamp: Stamp) -> None:
        await self._worker.run(self.queues.append, step, stamp)
        for delivery in self._deliveries:
            delivery.feed.offer(step)

    def problems(self) -> list[str]:
        of_outputs = [problem for each in self._deliveries for problem in each.problems()]
        return [*of_outputs, *self.queues.problems()]

    def counts(self) -> tuple[OutputCounts, ...]:
        return tuple(
            OutputCounts(
                name=delivery.name,
                waiting_steps=delivery.feed.backlog,
                lost_steps=self.queues.lost[delivery.name],
                failures=delivery.failures,
                working=delivery.working,
            )
            for delivery in self._deliveries
        )

    def _feed(self, name: str, durable: bool) -> Feed:
        return QueueFeed(name, self.queues, self._worker) if durable else NewestFeed(name)


def _durable(setup: Setup) -> list[str]:
    return [name for name, output in setup.outputs.items() if output.durable]

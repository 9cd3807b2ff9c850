"""From a finished step to all outputs: first onto the disk, then to each at its own pace."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from opcua_rdr.errors import InputError
from opcua_rdr.service.counts import OutputCounts
from opcua_rdr.service.delivery import Delivery
from opcua_rdr.service.feeds import Feed, NewestFeed, QueueFeed
from opcua_rdr.service.output import Step
from opcua_rdr.service.queues import Queues
from opcua_rdr.service.setup import Setup
from opcua_rdr.service.threads import Worker
from opcua_rdr.service.ticks import Stamp


class Publisher:
    def __init__(self, state_folder: Path) -> None:
        self.queues = Queues(state_folder / "queue.db")
        self._worker = Worker("queue")
        self._deliveries: dict[str, Delivery] = {}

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
        """Returns at once: see `first_start` and `raise_mistakes`."""
        self.queues.limit = 1e6 * setup.settings.queue_megabytes
        await self._worker.run(self.queues.add_outputs, _durable(setup))
        timeout = setup.settings.output_timeout
        self._deliveries = {
            name: Delivery(name, output, self._feed(name, output.durable), timeout)
            for name, output in setup.outputs.items()
        }

    async def first_start(self, output: str) -> Exception | None:
        """Wait for the first attempt to start an output, and return what went wrong with it."""
        return await asyncio.shield(self._deliveries[output].first_start)

    async def raise_mistakes(self) -> None:
        """Wait until all outputs have tried to start, or one has raised `InputError`."""
        starting = {delivery.first_start for delivery in self._deliveries.values()}
        while starting:
            finished, starting = await asyncio.wait(starting, return_when=asyncio.FIRST_COMPLETED)
            for start in finished:
                if isinstance(error := start.result(), InputError):
                    raise error

    async def drop_other_queues(self, setup: Setup) -> None:
        """Left until `setup` has proved to work, so that a slip in the file costs no steps."""
        await self._worker.run(self.queues.keep_outputs, _durable(setup))

    async def stop_outputs(self) -> None:
        await asyncio.gather(*(delivery.close() for delivery in self._deliveries.values()))
        self._deliveries = {}

    async def publish(self, step: Step, stamp: Stamp) -> None:
        await self._worker.run(self.queues.append, step, stamp)
        for delivery in self._deliveries.values():
            delivery.feed.offer(step)

    def problems(self) -> list[str]:
        of_outputs = [problem for each in self._deliveries.values() for problem in each.problems()]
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
            for delivery in self._deliveries.values()
        )

    def _feed(self, name: str, durable: bool) -> Feed:
        return QueueFeed(name, self.queues, self._worker) if durable else NewestFeed(name)


def _durable(setup: Setup) -> list[str]:
    return [name for name, output in setup.outputs.items() if output.durable]

"""Keeping one output started and fed, whatever it does."""

import asyncio
import math
import time
from collections.abc import Awaitable
from contextlib import suppress
from typing import TypeVar

import structlog

from opcua_rdr.errors import InputError
from opcua_rdr.service.feeds import Feed
from opcua_rdr.service.logs import describe
from opcua_rdr.service.output import Output, Step

log = structlog.get_logger()

Outcome = TypeVar("Outcome")

_FIRST_WAIT, _LONGEST_WAIT = 0.1, 3.0  # seconds between attempts
_START_TIMEOUTS = 5  # a server with 10,000 tags takes a minute to start
_LARGEST_BATCH = 256  # steps
_FAILURES_BEFORE_DOUBT = 4
_REFUSALS_AS_PROOF = 5
_REMINDER = 600.0  # seconds between log entries on a failure that lasts
_DRAIN, _STOP = 5.0, 10.0  # seconds


async def within(seconds: float, call: Awaitable[Outcome]) -> Outcome:
    """Await a plugin's call, even one that ignores being cancelled or that cancels itself."""
    task = asyncio.ensure_future(call)
    try:
        finished, _ = await asyncio.wait([task], timeout=seconds)
    finally:
        task.cancel()
    if not finished:
        raise TimeoutError(f"no answer in {seconds:g} s")
    if task.cancelled():
        raise ConnectionAbortedError("the call was cancelled")
    return task.result()


class Delivery:
    def __init__(self, name: str, output: Output, feed: Feed, timeout: float) -> None:
        self.name = name
        self.feed = feed
        self.failures = 0
        # What went wrong with the first attempt to start, once it is over.
        self.first_start: asyncio.Future[Exception | None] = asyncio.Future()
        self._output = output
        self._timeout = timeout
        self._started = False
        self._batch = 1  # grows with success, so a slow output catches up within its timeout
        self._failures_in_a_row = 0
        self._error: str | None = None
        self._remind_at = -math.inf
        self._task = asyncio.create_task(self._run())

    @property
    def working(self) -> bool:
        return self._started and not self._error

    def problems(self) -> tuple[str, ...]:
        if self._error:
            return (f'Output "{self.name}" fails: {self._error}',)
        if not self._started:
            return (f'Output "{self.name}" is starting.',)
        try:
            return self._output.problems()
        except Exception as error:
            return (f'Output "{self.name}" cannot say how it is: {describe(error)}',)

    async def close(self) -> None:
        """Give a working output a moment to catch up, and stop it. The rest stays in its queue."""
        deadline = time.monotonic() + _DRAIN
        while self.working and self.feed.backlog and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
        self._task.cancel()
        await asyncio.wait([self._task])
        try:
            await within(_STOP, self._output.stop())
        except Exception as error:
            log.warning("An output did not stop cleanly.", output=self.name, error=describe(error))

    async def _run(self) -> None:
        wait = _FIRST_WAIT
        while True:
            try:
                await (self._write_next() if self._started else self._start())
                wait = _FIRST_WAIT
            except Exception as error:
                self._note_failure(error)
                await asyncio.sleep(wait)
                wait = min(2 * wait, _LONGEST_WAIT)

    async def _start(self) -> None:
        if self._failures_in_a_row:
            with suppress(Exception):
                await within(_STOP, self._output.stop())
        self._output.context.state_folder.mkdir(parents=True, exist_ok=True)
        await within(_START_TIMEOUTS * self._timeout, self._output.start())
        self._started = True
        self._note_success()

    async def _write_next(self) -> None:
        steps = await self.feed.take(self._batch)
        try:
            await self._write(steps)
        except Exception as error:
            other = await self._something_to_compare(error)
            if other is None:
                raise
            if not await self._is_ever_accepted(steps, other):
                await self.feed.reject()
                return
        await self.feed.done()
        self._batch = min(2 * self._batch, _LARGEST_BATCH)
        self._note_success()

    async def _something_to_compare(self, error: Exception) -> Step | None:
        """Another step to try, but only if this is no plain outage: it is written out of order."""
        if self._failures_in_a_row < _FAILURES_BEFORE_DOUBT or isinstance(error, ConnectionError):
            return None
        other = await self.feed.other()
        if other and not await within(self._timeout, self._output.check()):
            return other
        return None

    async def _is_ever_accepted(self, steps: list[Step], other: Step) -> bool:
        """No error tells a bad step from an outage for certain, but writes that work between do."""
        for _ in range(_REFUSALS_AS_PROOF):
            await self._write([other])
            with suppress(Exception):
                await self._write(steps)
                return True
        return False

    async def _write(self, steps: list[Step]) -> None:
        await within(self._timeout, self._output.write(steps))

    def _note_success(self) -> None:
        if self._error:
            log.info("An output works again.", output=self.name)
        self._error = None
        self._failures_in_a_row = 0
        self._remind_at = -math.inf
        if not self.first_start.done():
            self.first_start.set_result(None)

    def _note_failure(self, error: Exception) -> None:
        self.failures += 1
        self._failures_in_a_row += 1
        self._batch = 1
        self._error = describe(error)
        if not self.first_start.done():
            self.first_start.set_result(error)
            if isinstance(error, InputError):
                return  # whoever started us reports it
        if time.monotonic() > self._remind_at:
            self._remind_at = time.monotonic() + _REMINDER
            log.warning("An output failed, and is retried.", output=self.name, error=self._error)
            log.debug("The output's traceback.", output=self.name, exc_info=error)

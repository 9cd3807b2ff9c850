"""Making up, from the servers' history, for the time in which the service had no readings."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import aclosing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import structlog

from opcua_rdr.records import Sample
from opcua_rdr.service.backfill.errand import Errand
from opcua_rdr.service.backfill.gaps import Gaps
from opcua_rdr.service.backfill.readings import Span, has_readings
from opcua_rdr.service.logs import describe
from opcua_rdr.service.plugins import with_historians_only
from opcua_rdr.service.setup import Setup
from opcua_rdr.service.ua.history import NoHistoryError

log = structlog.get_logger()

# What may be done before the first tick. The rest is left to an errand.
_MOST_READINGS, _MOST_STEPS = 150_000, 2000
_OVERHEAD = 30  # to open a tag's history takes as long as to read this many of its values
_PATIENCE = 20.0  # seconds

# All in seconds.
_SETTLING = 5.0  # for the server's archive to take in the end of a gap
_REST, _LONGEST_REST = 60.0, 3600.0  # after an errand, and after many that failed


class CatchUp:
    """`setup` gives the service's present one."""

    def __init__(self, setup: Callable[[], Setup], state_folder: Path) -> None:
        self._setup = setup
        self._folder = state_folder / "catch-up"
        self._gaps = Gaps(state_folder / "gaps")
        self._covered: datetime | None = None  # the last time dealt with, unless all is well
        self._without_history: Setup | None = None  # a reload gives the servers another chance
        self._problem: str | None = None

    def problems(self) -> list[str]:
        return [self._problem] if self._problem else []

    async def before_first_tick(
        self, last_step: datetime | None, publish: Callable[[Sample], Awaitable[None]]
    ) -> None:
        """Publish the samples since `last_step`; if they are too many, the last window of them."""
        await asyncio.to_thread(self._gaps.load)
        self._covered = last_step
        start = self._first_to_replay(last_step)
        if start is None or not self._setup().sources.all_serving:
            return
        try:
            if steps := await self._replay(start, publish):
                log.info("Caught up from the server's history.", steps=steps)
        except NoHistoryError as error:
            await self._give_up(error)
        except ConnectionError as error:
            log.warning("The start goes on without the server's history.", error=describe(error))

    async def note_tick(self, tick: datetime, connected: bool) -> None:
        await self._skip_to(tick)
        self._covered = None if connected else tick
        if not connected:
            await self._note_gap((tick, tick))

    async def fill_gaps(self, engine_state: Callable[[], Awaitable[bytes]]) -> None:
        """Run until cancelled."""
        rest = _REST
        while True:
            spans = self._gaps.spans
            await asyncio.sleep(_SETTLING)
            if not (spans and spans == self._gaps.spans and self._setup().sources.all_serving):
                continue
            try:
                await self._fill(spans, await engine_state())
            except Exception as error:
                if not self._problem:
                    log.warning("A gap cannot be filled yet.", error=describe(error))
                self._problem = f"A gap in the results cannot be filled yet: {describe(error)}"
                rest = min(2 * rest, _LONGEST_REST)
            else:
                self._problem, rest = None, _REST
            await asyncio.sleep(rest)

    def _first_to_replay(self, last_step: datetime | None) -> datetime | None:
        setup, now = self._setup(), datetime.now(UTC)
        window = setup.model.window.samples
        affordable = min(_MOST_READINGS // len(setup.model.sensors) - _OVERHEAD, _MOST_STEPS)
        if not setup.settings.catch_up:
            return None
        if last_step and now - last_step <= affordable * self._period:
            start = last_step + timedelta(microseconds=1)
        elif window <= affordable:
            start = now - window * self._period
        else:
            return None
        return max(start, self._horizon)

    async def _replay(self, start: datetime, publish: Callable[[Sample], Awaitable[None]]) -> int:
        steps, deadline = 0, time.monotonic() + _PATIENCE
        end = datetime.now(UTC) + timedelta(seconds=_PATIENCE)
        with suppress(TimeoutError):
            async with aclosing(self._setup().sources.read_history(start, end)) as history:
                while True:
                    # Only the reading is cut short: a step that is begun must reach the queue.
                    async with asyncio.timeout(deadline - time.monotonic()):
                        sample = await anext(history, None)
                    if sample is None or time.monotonic() > deadline:
                        break
                    await self._skip_to(sample.time)
                    if has_readings(sample):
                        await publish(sample)
                        steps += 1
        return steps

    async def _skip_to(self, moment: datetime) -> None:
        if self._covered and moment - self._covered >= 2 * self._period:
            await self._note_gap((self._covered + self._period, moment - self._period))
        self._covered = max(moment, self._covered or moment)

    async def _note_gap(self, span: Span) -> None:
        if self._can_fill:
            self._gaps.add(span, self._period)
            await asyncio.to_thread(self._gaps.save)

    async def _fill(self, spans: tuple[Span, ...], state: bytes) -> None:
        horizon = self._horizon
        wanted = tuple((max(start, horizon), end) for start, end in spans if end >= horizon)
        if wanted and self._can_fill:
            model = with_historians_only(self._setup().model)
            try:
                steps = await Errand(model, wanted, state, self._folder).run()
            except NoHistoryError as error:
                return await self._give_up(error)
            since, until = wanted[0][0].isoformat(), wanted[-1][1].isoformat()
            log.info("Gaps were filled from history.", steps=steps, since=since, until=until)
        self._gaps.remove(spans)
        await asyncio.to_thread(self._gaps.save)
        return None

    async def _give_up(self, error: NoHistoryError) -> None:
        log.info("Gaps in the results will stay.", reason=describe(error))
        self._without_history = self._setup()
        if self._gaps.spans:
            self._gaps.remove(self._gaps.spans)
            await asyncio.to_thread(self._gaps.save)

    @property
    def _can_fill(self) -> bool:
        setup = self._setup()
        is_wanted = setup.settings.catch_up > 0 and setup.history is not None
        return is_wanted and setup is not self._without_history

    @property
    def _horizon(self) -> datetime:
        return datetime.now(UTC) - timedelta(seconds=self._setup().settings.catch_up)

    @property
    def _period(self) -> timedelta:
        return timedelta(seconds=self._setup().model.window.period)

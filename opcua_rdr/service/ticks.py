"""When a step is due, and what time it carries, on a clock that may be set at any moment."""

import asyncio
import math
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import structlog
from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.base import BaseTrigger

log = structlog.get_logger()

SHORTEST_PERIOD = 0.1  # seconds

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_REMINDER = 600.0  # seconds between warnings of missed ticks
_CLOCK_STEP = 0.25  # seconds; a smaller change delays one tick by no more than that


class _Grid(BaseTrigger):
    """The multiples of a period since 1970, so that a period of 60 s ticks on the minute."""

    def __init__(self, period: float) -> None:
        self.period = timedelta(seconds=period)

    def floor(self, moment: datetime) -> datetime:
        return moment - (moment - _EPOCH) % self.period

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        # Counted from now, or the scheduler would list every tick that a jump of years skipped.
        return self.floor(now) + self.period


class Ticker:
    """Ticks on the grid. Whoever falls behind gets the newest tick, and the rest are missed."""

    def __init__(self, period: float) -> None:
        self.missed = 0
        self.clock_steps = 0
        self._grid = _Grid(period)
        self._scheduler = AsyncIOScheduler(timezone=UTC)
        self._due = asyncio.Event()
        self._remind_at = -math.inf
        self._last_due: float | None = None  # on the monotonic clock, which nobody can set

    async def run(self) -> None:
        self._scheduler.add_job(self._tick, self._grid, id="tick", misfire_grace_time=None)
        self._scheduler.start()
        try:
            await self._watch_clock()
        finally:
            self._scheduler.shutdown()

    def set_period(self, period: float) -> None:
        if timedelta(seconds=period) != self._grid.period:
            self._grid = _Grid(period)
            self._last_due = None
            self._due.clear()
            self._reschedule()

    async def wait(self) -> None:
        await self._due.wait()

    def take(self) -> datetime | None:
        """The newest tick, unless it was taken before."""
        if not self._due.is_set():
            return None
        self._due.clear()
        now = datetime.now(UTC)
        tick = self._grid.floor(now)
        due = time.monotonic() - (now - tick).total_seconds()
        elapsed = 1 if self._last_due is None else self._periods(due - self._last_due)
        if elapsed < 1:  # the clock went back a little, and the tick has come twice
            return None
        self._last_due = due
        if elapsed > 1:
            self._note_missed(elapsed - 1)
        return tick

    def _note_missed(self, count: int) -> None:
        self.missed += count
        if time.monotonic() > self._remind_at:
            self._remind_at = time.monotonic() + _REMINDER
            log.warning("Ticks were missed. If this lasts, lengthen the period.", total=self.missed)

    def _periods(self, seconds: float) -> int:
        return round(seconds / self._grid.period.total_seconds())

    async def _tick(self) -> None:
        self._due.set()

    def _reschedule(self) -> None:
        self._scheduler.reschedule_job("tick", trigger=self._grid)

    async def _watch_clock(self) -> None:
        """The scheduler would wait for a clock that was set back to reach its next tick again."""
        offset = _clock_offset()
        while True:
            await asyncio.sleep(min(self._grid.period.total_seconds(), 1))
            previous, offset = offset, _clock_offset()
            if abs(offset - previous) > _CLOCK_STEP:
                self.clock_steps += 1
                log.warning("The clock was set.", by_seconds=round(offset - previous, 3))
                self._reschedule()


def _clock_offset() -> float:
    while True:
        before = time.monotonic()
        wall = datetime.now(UTC).timestamp()
        if time.monotonic() - before < _CLOCK_STEP / 10:  # else we were interrupted in between
            return wall - before


@dataclass(frozen=True, slots=True)
class Stamp:
    """The time of a step, which no other step has.

    Steps follow the clock even when it is set back, because a value dated in the future would
    look fresh for ever. Over a stretch that was covered before, they stand a few milliseconds
    off the grid, one more for each time that the clock went back.
    """

    tick: datetime = _EPOCH
    untouched_after: datetime = _EPOCH
    setbacks: int = 0

    @property
    def time(self) -> datetime:
        if self.tick > self.untouched_after:
            return self.tick
        places_between_ticks = round(1000 * SHORTEST_PERIOD) - 1
        return self.tick + timedelta(milliseconds=1 + (self.setbacks - 1) % places_between_ticks)

    @property
    def last_tick(self) -> datetime | None:
        """None if there has been no step yet."""
        return self.tick if self.tick > _EPOCH else None

    def following(self, tick: datetime) -> "Stamp":
        if tick > self.tick:
            return Stamp(tick, self.untouched_after, self.setbacks)
        return Stamp(tick, max(self.untouched_after, self.tick), self.setbacks + 1)

"""The engine on a thread of its own: warmed up, restored, saved, and never fatal."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path

import structlog

from opcua_rdr.engine import Engine
from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.records import Event, Result, Sample
from opcua_rdr.service.logs import describe
from opcua_rdr.service.output import Command
from opcua_rdr.service.state import read_checked, write_checked
from opcua_rdr.service.threads import Worker
from opcua_rdr.service.unknown import unknown_result
from opcua_rdr.service.warming import warm_up

log = structlog.get_logger()

_FAILURES_BEFORE_RESET = 5


class Stepper:
    def __init__(self, model: Model, path: Path) -> None:
        self.open_events: tuple[Event, ...] = ()
        self.failed_steps = 0
        self.failed_saves = 0
        self._model = model
        self._path = path
        self._engine: Engine  # from `start` on
        self._computer = Worker("engine")
        self._writer = Worker("state")
        self._computing: asyncio.Future[Result] | None = None
        self._writing: asyncio.Future[None] | None = None
        self._last: Result | None = None
        self._late_events: tuple[Event, ...] = ()
        self._failures_in_a_row = 0
        self._step_problem: str | None = None
        self._save_problem: str | None = None
        self._has_stepped = False
        self._has_news = False  # an event or a command since the last save
        self._saved_at = time.monotonic()

    @property
    def is_overdue(self) -> bool:
        """Whether it is still at a step that `step` gave up waiting for."""
        return self._computing is not None

    def problems(self) -> list[str]:
        return [problem for problem in (self._step_problem, self._save_problem) if problem]

    async def start(self) -> None:
        await self._computer.run(self._restore)

    async def warm_up(self) -> None:
        await self._computer.run(warm_up, self._model)

    async def close(self) -> None:
        if self._has_stepped or self._has_news:
            await self._start_saving()
        if self._writing:
            await self._writing
        self._computer.close()
        self._writer.close()

    async def step(self, sample: Sample, timeout: float) -> Result:
        """The engine's result; or a Bad one, if it fails or takes longer than `timeout`."""
        self._has_stepped = True
        if self._computing and self._computing.done():
            self._late_events += self._computing.result().events
            self._computing = None
        if self._computing is None:
            computing = self._computer.run(self._compute, sample)
            finished, _ = await asyncio.wait([computing], timeout=timeout)
            if finished:
                return self._with_late_events(computing.result())
            self._computing = computing
            self._step_problem = f"A step has taken longer than {timeout:g} s."
            log.error("A step is overdue: values are Bad until it ends.", after_seconds=timeout)
        self.failed_steps += 1
        return self._unknown(sample)

    async def command(self, command: Command, sensor: str, user: str) -> None:
        self._require_free()
        await self._computer.run(self._apply, command, sensor, user)
        self._has_news = True
        await self._start_saving()

    @asynccontextmanager
    async def switching_to(self, model: Model) -> AsyncIterator[None]:
        """Carry over what still applies to a changed model, and go back if the block fails."""
        self._require_free()
        before = (self._model, self._engine, self._last, self.open_events)
        engine = await self._computer.run(lambda: Engine.restore(model, self._engine.save()))
        self._model, self._engine, self._last = model, engine, None
        self.open_events = engine.open_events()
        try:
            yield
        except BaseException:
            self._model, self._engine, self._last, self.open_events = before
            raise

    async def state(self) -> bytes:
        return await self._computer.run(lambda: self._engine.save())

    async def save_if_due(self, interval: float) -> None:
        is_due = self._has_news or time.monotonic() - self._saved_at >= interval
        if is_due and (self._writing is None or self._writing.done()):
            await self._start_saving()

    async def _start_saving(self) -> None:
        if self._failures_in_a_row or self.is_overdue:
            return  # the state may be the cause, so the last good one stays
        self._has_news, self._saved_at = False, time.monotonic()
        try:
            data = await self.state()
        except Exception as error:
            self._note_failed_save(error)
        else:
            self._writing = self._writer.run(self._write, data)

    def _with_late_events(self, result: Result) -> Result:
        events, self._late_events = self._late_events + result.events, ()
        self._has_news |= bool(events)
        return replace(result, events=events)

    def _require_free(self) -> None:
        if self.is_overdue:
            raise InputError("The engine is busy with an overdue step. Try again later.")

    # The rest runs on the two threads.

    def _restore(self) -> None:
        self._engine = self._saved_engine() or Engine(self._model)
        self.open_events = self._engine.open_events()

    def _saved_engine(self) -> Engine | None:
        data = read_checked(self._path)
        if data is None:
            return None
        try:
            return Engine.restore(self._model, data)
        except InputError as error:  # the file is whole, so it must not be overwritten
            raise InputError(
                f"{self._path}: {describe(error)} To start without it, move the file away."
            ) from None

    def _compute(self, sample: Sample) -> Result:
        try:
            result = self._engine.step(sample)
            self.open_events = self._engine.open_events()
        except Exception as error:
            self._note_failed_step(error, sample)
            return self._unknown(sample)
        if self._failures_in_a_row:
            log.info("Steps succeed again.", failed=self._failures_in_a_row)
        self._last, self._failures_in_a_row = result, 0
        self._step_problem = None if result.converged else "The last step found no solution."
        return result

    def _note_failed_step(self, error: Exception, sample: Sample) -> None:
        if not self._failures_in_a_row:
            log.error("A step failed: its values are Bad.", exc_info=error)
        self.failed_steps += 1
        self._failures_in_a_row += 1
        self._step_problem = f"The last step failed: {describe(error)}"
        if self._failures_in_a_row % _FAILURES_BEFORE_RESET == 0:
            self._reset(sample)

    def _reset(self, sample: Sample) -> None:
        """If an earlier state copes with the sample, the failures come from ours: drop it."""
        earlier = {
            "the last saved state": self._saved_engine,
            "nothing": lambda: Engine(self._model),
        }
        for origin, make in earlier.items():
            with suppress(Exception):
                if engine := make():
                    engine.step(sample)
                    self._engine = engine
                    log.warning("The engine was restarted.", starting_from=origin)
                    return

    def _unknown(self, sample: Sample) -> Result:
        return unknown_result(self._model, sample, self._last)

    def _apply(self, command: Command, sensor: str, user: str) -> None:
        engine = self._engine
        actions = {
            "exclude": engine.exclude,
            "include": engine.include,
            "repaired": engine.mark_repaired,
        }
        actions[command](sensor, user)

    def _write(self, data: bytes) -> None:
        try:
            write_checked(self._path, data)
        except OSError as error:
            self._note_failed_save(error)
        else:
            self._save_problem = None

    def _note_failed_save(self, error: Exception) -> None:
        if not self._save_problem:
            log.error("The state cannot be saved.", file=str(self._path), error=describe(error))
        self.failed_saves += 1
        self._save_problem = f"The engine's state cannot be saved: {describe(error)}"

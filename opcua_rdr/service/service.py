"""The live service: on each tick, the plant's latest readings become a step for the outputs."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from datetime import datetime
from pathlib import Path

import structlog

from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.records import Event, Sample
from opcua_rdr.service import systemd
from opcua_rdr.service.backfill.catch_up import CatchUp
from opcua_rdr.service.counts import Counts
from opcua_rdr.service.logs import describe, log_event
from opcua_rdr.service.output import Command, Context, Health, History, Step
from opcua_rdr.service.plugins import model_folder, output_folder
from opcua_rdr.service.publisher import Publisher
from opcua_rdr.service.settings import WebSettings
from opcua_rdr.service.setup import Setup, read_setup
from opcua_rdr.service.state import default_state_folder, hold
from opcua_rdr.service.stepper import Stepper
from opcua_rdr.service.tasks import Tasks
from opcua_rdr.service.ticks import Ticker
from opcua_rdr.service.warming import warm_up

log = structlog.get_logger()

# How long the first step waits for each, in seconds. A slow one then joins in when it can.
_SOURCES_WAIT, _OUTPUTS_WAIT = 45.0, 10.0
_SHORTEST_PATIENCE = 10.0  # seconds


class Service:
    """The constructor checks the model file, and raises `InputError`; it opens nothing."""

    def __init__(self, model_path: Path | str, state_folder: Path | str | None = None) -> None:
        self.model_path = Path(model_path)
        self.state_folder = Path(state_folder or default_state_folder(self.model_path.absolute()))
        self.latest: Step | None = None
        self._listeners: list[Callable[[Step], None]] = []
        self._publisher = Publisher(self.state_folder)
        self._setup = read_setup(self.model_path, self._context)
        self._stepper = Stepper(self.model, self.state_folder / "engine")
        self._ticker = Ticker(self.model.window.period)
        self._catch_up = CatchUp(lambda: self._setup, self.state_folder)
        self._replayed: datetime | None = None  # the last step made from history, until a live one
        self._tasks = Tasks()
        self._turn = asyncio.Lock()  # held for a step, a command, or a change of model
        self._reading: asyncio.Task[None]  # runs the sources
        self._reload_wanted = asyncio.Event()
        self._switching = False
        self._reload_problem: str | None = None
        self._refused_reloads = 0
        self._steps = 0
        self._last_step_seconds = 0.0
        self._advanced_at: float | None = None

    @property
    def model(self) -> Model:
        return self._setup.model

    @property
    def web(self) -> WebSettings | None:
        return self._setup.web

    def listen(self, callback: Callable[[Step], None]) -> None:
        """Have `callback` called on the event loop with each live step, once it is safe on disk."""
        self._listeners.append(callback)

    def stop(self) -> None:
        """Make `run` return, once the outputs have been stopped and the state is saved."""
        self._tasks.finish()

    def reload(self) -> None:
        """Read the model file again, soon. If it cannot be used, the present model stays."""
        self._reload_wanted.set()

    def history(self) -> History | None:
        return self._setup.history

    def open_events(self) -> tuple[Event, ...]:
        return self._stepper.open_events

    def health(self) -> Health:
        problems = (
            *self._own_problems(),
            *self._setup.sources.problems(),
            *self._stepper.problems(),
            *self._publisher.problems(),
            *self._catch_up.problems(),
        )
        last_step = self.latest.result.time if self.latest else None
        return Health(problems, last_step, self._ticker.missed)

    def counts(self) -> Counts:
        return Counts(
            steps=self._steps,
            failed_steps=self._stepper.failed_steps,
            last_step_seconds=self._last_step_seconds,
            clock_steps=self._ticker.clock_steps,
            refused_reloads=self._refused_reloads,
            disk_failures=self._publisher.queues.disk_failures + self._stepper.failed_saves,
            queue_bytes=self._publisher.queues.size,
            outputs=self._publisher.counts(),
        )

    async def run(self, *companions: AbstractAsyncContextManager[object]) -> None:
        """Run once, until `stop`. `companions`, such as a web listener, are open for as long.

        Raises `InputError` if the state folder or an output cannot be used as configured.
        """
        async with AsyncExitStack() as stack:
            stack.enter_context(hold(self.state_folder))
            for companion in companions:
                await stack.enter_async_context(companion)
            await stack.enter_async_context(self._publisher.opened())
            stack.push_async_callback(self._stepper.close)
            stack.push_async_callback(self._tasks.cancel)
            self._tasks.spawn(self._work())
            await self._tasks.wait()
            systemd.notify("STOPPING=1")
            with suppress(TimeoutError):  # let a step that has begun reach the queue
                await asyncio.wait_for(self._turn.acquire(), _SHORTEST_PATIENCE)
        log.info("Stopped.", steps=self._steps, missed_ticks=self._ticker.missed)

    async def _work(self) -> None:
        await self._stepper.start()
        await self._publisher.start_outputs(self._setup)
        self._reading = self._tasks.spawn(self._setup.sources.run())
        outputs_tried = self._tasks.spawn(self._confirm_outputs())
        await asyncio.gather(
            asyncio.wait([outputs_tried], timeout=_OUTPUTS_WAIT),
            self._stepper.warm_up(),
            _first_readings(self._setup),
        )
        self._tasks.spawn(self._ticker.run())  # already, so that no tick falls in between
        await self._catch_up.before_first_tick(self._publisher.queues.stamp.last_tick, self._replay)
        self._advanced_at = time.monotonic()
        self._tasks.spawn(self._catch_up.fill_gaps(self._stepper.state))
        self._tasks.spawn(self._reload_on_request())
        self._tasks.spawn(systemd.feed_watchdog(self._is_advancing, self._summary))
        systemd.notify("READY=1")
        web = self.web and self.web.url
        log.info("Started.", **self._outline(), web=web, state_folder=str(self.state_folder))
        while True:
            await self._ticker.wait()
            async with self._turn:
                if (tick := self._ticker.take()) and tick != self._replayed:
                    await self._step(tick)

    async def _confirm_outputs(self) -> None:
        await self._publisher.raise_mistakes()
        await self._publisher.drop_other_queues(self._setup)

    async def _replay(self, sample: Sample) -> None:
        async with self._turn:
            await self._publish(sample, backfilled=True)
            self._replayed = sample.time

    async def _step(self, tick: datetime) -> None:
        started, sources = time.monotonic(), self._setup.sources
        sample, connected = Sample(tick, sources.readings()), sources.connected
        await self._catch_up.note_tick(tick, connected)
        await self._publish(sample, connected)
        self._replayed = None
        self._steps += 1
        self._last_step_seconds = time.monotonic() - started
        if not self._stepper.is_overdue:
            self._advanced_at = time.monotonic()

    async def _publish(
        self, sample: Sample, connected: bool = True, backfilled: bool = False
    ) -> None:
        stamp = self._publisher.queues.stamp.following(sample.time)
        result = await self._stepper.step(Sample(stamp.time, sample.readings), self._patience)
        step = Step(result, self.model.version, connected, backfilled)
        await self._publisher.publish(step, stamp)
        for event in result.events:
            log_event(event)
        if not backfilled:
            self._announce(step)
        await self._stepper.save_if_due(self._setup.settings.save_every)

    def _announce(self, step: Step) -> None:
        self.latest = step
        for listener in self._listeners:
            try:
                listener(step)
            except Exception:
                log.exception("A listener failed.")

    async def _reload_on_request(self) -> None:
        while True:
            await self._reload_wanted.wait()
            self._reload_wanted.clear()
            systemd.notify("RELOADING=1")
            try:
                await self._reload()
            except Exception as error:
                self._refused_reloads += 1
                self._reload_problem = f"The model was not reloaded: {describe(error)}"
                log.error(self._reload_problem, exc_info=not isinstance(error, InputError))
            else:
                self._reload_problem = None
                log.info("The model was reloaded.", **self._outline())
            systemd.notify("READY=1")

    async def _reload(self) -> None:
        """The old model keeps ticking while the new one is read, compiled and connected."""
        setup = await asyncio.to_thread(read_setup, self.model_path, self._context)
        await asyncio.to_thread(warm_up, setup.model)
        surplus = self._tasks.spawn(setup.sources.run())
        try:
            await _first_readings(setup)
            async with self._turn:
                await self._switch_to(setup)
            surplus, self._reading = self._reading, surplus
        finally:
            surplus.cancel()

    async def _switch_to(self, setup: Setup) -> None:
        old = self._setup
        self._switching = True
        try:
            async with self._stepper.switching_to(setup.model):
                await self._replace_outputs(setup)
                await self._confirm_changed_outputs(old.model)
        except Exception:
            if self._setup is not old:
                await self._replace_outputs(old)
                await self._publisher.drop_other_queues(old)
            raise
        finally:
            self._switching, self._advanced_at = False, time.monotonic()
        await self._publisher.drop_other_queues(setup)
        self.latest = None
        self._ticker.set_period(setup.model.window.period)
        if setup.web != old.web:
            log.warning("A change to [web] takes effect at the next start.")

    async def _confirm_changed_outputs(self, old: Model) -> None:
        """An outage of a destination that the old model has too is no fault of the new model."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._publisher.raise_mistakes(), _OUTPUTS_WAIT)
        for name in _changed_outputs(self.model, old):
            if error := await self._publisher.first_start(name):
                place = f"{self.model_path}: outputs.{name}"
                raise InputError(f"{place}: it cannot start: {describe(error)}")

    async def _replace_outputs(self, setup: Setup) -> None:
        await self._publisher.stop_outputs()
        self._setup = setup
        await self._publisher.start_outputs(setup)

    def _context(self, model: Model, name: str) -> Context:
        return Context(
            model=model,
            folder=model_folder(model),
            state_folder=output_folder(self.state_folder, name),
            health=self.health,
            history=self.history,
            command=self._command,
            name=name,
            open_events=self.open_events,
        )

    async def _command(self, command: Command, sensor: str, user: str) -> None:
        async with self._turn:
            await self._stepper.command(command, sensor, user)

    @property
    def _patience(self) -> float:
        """How long a step may take before its values are given up as Bad."""
        return max(self.model.window.period, _SHORTEST_PATIENCE)

    def _is_advancing(self) -> bool:
        quiet = time.monotonic() - (self._advanced_at or 0)
        return self._switching or quiet < self.model.window.period + self._patience

    def _own_problems(self) -> Iterator[str]:
        if self._advanced_at is None:
            yield "The service is starting."
        elif not self._is_advancing():
            yield f"No step has been computed for {time.monotonic() - self._advanced_at:.0f} s."
        if self._reload_problem:
            yield self._reload_problem

    def _summary(self) -> str:
        return next(iter(self.health().problems), f"Healthy after {self._steps} steps.")

    def _outline(self) -> dict[str, object]:
        return {
            "model": self.model.name,
            "version": self.model.version,
            "sensors": len(self.model.sensors),
            "period_seconds": self.model.window.period,
            "outputs": list(self._setup.outputs),
        }


async def _first_readings(setup: Setup) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(setup.sources.first_attempt(), _SOURCES_WAIT)


def _changed_outputs(model: Model, old: Model) -> list[str]:
    tables, old_tables = (each.tables.get("outputs", {}) for each in (model, old))
    return [name for name, table in tables.items() if table != old_tables.get(name)]

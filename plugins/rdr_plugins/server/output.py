"""`[outputs.server]`: putting the server's parts together, and feeding them each step."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, contextmanager
from typing import Any

import structlog

from opcua_rdr import InputError
from opcua_rdr.outputs import Context, Output, Step, read_table
from rdr_plugins.server.access import Gate
from rdr_plugins.server.alarms import Alarms
from rdr_plugins.server.announcer import Announcer
from rdr_plugins.server.events import EventMaker
from rdr_plugins.server.history import HistoryReader
from rdr_plugins.server.layout import lay_out
from rdr_plugins.server.listener import Listener, try_port
from rdr_plugins.server.live import Live
from rdr_plugins.server.methods import Methods
from rdr_plugins.server.nodes import LazyNodes
from rdr_plugins.server.settings import Settings

log = structlog.get_logger(__name__)

_WATCH_SECONDS = 0.25


class ServerOutput(Output):
    durable = False

    _listener: Listener
    _announcer: Announcer

    def __init__(self, table: Mapping[str, Any], context: Context) -> None:
        super().__init__(table, context)
        self._settings = read_table(Settings, table, context.model.path, "outputs", context.name)
        self._live = Live(context.model.window.period)
        with self._naming_the_table():
            self._gate = Gate(self._settings, context)
            self._plant = lay_out(context.model, self._live, context.health)
        self._opened = AsyncExitStack()

    async def start(self) -> None:
        with self._naming_the_table():
            await try_port(self._settings.url)  # at once, since preparing takes seconds
            self._listener = Listener(self._settings, self._gate)
            self._opened.push_async_callback(self._listener.close)
            await self._prepare()
            await self._listener.listen()
        log.info(f"Serving the results at {self._settings.url}.")
        self._opened.callback(asyncio.create_task(self._watch()).cancel)

    async def write(self, steps: Sequence[Step]) -> None:
        model = self.context.model
        for step in steps:
            names = (step.result.variables, step.result.sensors)
            if not step.backfilled and names == (model.variable_names, model.sensor_names):
                self._live.show(step)
                await self._sample()
                await self._announcer.follow(step.result, self.context.open_events())

    async def stop(self) -> None:
        await self._opened.aclose()

    async def check(self) -> list[str]:
        try:
            with self._naming_the_table():
                await try_port(self._settings.url)
        except InputError as error:
            return [str(error)]
        return list(self.problems())

    def problems(self) -> tuple[str, ...]:
        warning = self._gate.identity and self._gate.identity.expiry_warning()
        return (f'Output "{self.context.name}": {warning}',) if warning else ()

    async def _prepare(self) -> None:
        context, sessions = self.context, self._listener.sessions
        alarms = Alarms(context.state_folder / "alarms.json", context.model)
        has_history = context.history() is not None
        namespace = await self._listener.prepare(context.model.name, has_history)
        nodes = LazyNodes(sessions.aspace, self._plant, namespace, has_history)
        events = EventMaker(context.model, namespace)
        self._announcer = Announcer(alarms, events, sessions)
        sessions.call = Methods(context, self._announcer, namespace).call
        sessions.read_history = HistoryReader(context.history, sessions.aspace, nodes, events).read

    async def _sample(self) -> None:
        for items in self._listener.sessions.monitored():
            await items.sample()

    async def _watch(self) -> None:
        """Tell subscribers of what changes without a step, above all that steps have stopped."""
        reported = None
        while True:
            self._listener.drop_silent_clients()
            health = self.context.health()
            state = (self._live.is_overdue, health.problems, health.missed_ticks)
            if state != reported:
                reported = state
                await self._sample()
            await asyncio.sleep(_WATCH_SECONDS)

    @contextmanager
    def _naming_the_table(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            file = self.context.model.path or "model"
            raise InputError(f"{file}: outputs.{self.context.name}: {error}") from None

"""The write-back output's life: connecting, reconnecting, and never leaving a value behind."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from opcua_rdr import InputError
from opcua_rdr.outputs import Connection, Context, Output, Problems, Step
from rdr_plugins.writeback.destination import Destination
from rdr_plugins.writeback.guard import Guard
from rdr_plugins.writeback.inspection import inspect
from rdr_plugins.writeback.settings import PLACE, list_targets, read_settings

# All in seconds.
_LATENESS = 3.0  # beyond two periods, after which a result is no longer live
_AFTER_REFUSAL = 30.0  # before another login, lest the account be locked
_FAREWELL = 3.0


class WritebackOutput(Output):
    def __init__(self, table: Mapping[str, Any], context: Context) -> None:
        super().__init__(table, context)
        model = context.model
        self._settings = read_settings(table, model)
        self._settings.check_credentials(context.folder, f"{model.path or 'model'}: {PLACE}")
        self._targets = list(list_targets(self._settings, model))
        self._guard = Guard(model, self._targets, context.folder)
        self._guard.check_as_written(self._settings.url)
        self.durable = self._settings.history
        self._lifetime = 2 * model.window.period + _LATENESS
        self._problems = Problems()
        self._lock = asyncio.Lock()
        self._destination: Destination | None = None
        self._expiry: asyncio.Task[None] | None = None
        self._refusal = ""
        self._refused_at = -math.inf

    async def start(self) -> None:
        await self._deliver(lambda _: asyncio.sleep(0))

    async def write(self, steps: Sequence[Step]) -> None:
        async def deliver(destination: Destination) -> None:
            if live := [step for step in steps if self._life_left(step) > 0]:
                self._expire_in(self._life_left(live[-1]))
                await destination.show(live[-1])
            if self._settings.history:
                await destination.record(steps)

        await self._deliver(deliver)

    async def stop(self) -> None:
        if self._expiry:
            self._expiry.cancel()
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(_FAREWELL):
                    await self._blank(ua.StatusCodes.BadOutOfService)
        finally:
            await self._disconnect()

    async def check(self) -> list[str]:
        try:
            async with await self._connect() as connection:
                await self._guard.check_on(connection)
                findings = await inspect(connection, self._targets, self._settings.unknown)
        except (ConnectionError, InputError) as error:
            return [str(error)]
        creatable = findings.absent if self._settings.create_under else []
        return connection.expiry_warnings() + [
            f"{target}: {reason}"
            for target, reason in findings.reasons.items()
            if target not in creatable
        ]

    def problems(self) -> tuple[str, ...]:
        return tuple(self._problems)

    def _life_left(self, step: Step) -> float:
        """For how many more seconds a step may stand in the live tags."""
        age = max((datetime.now(UTC) - step.result.time).total_seconds(), 0)
        return 0 if step.backfilled else self._lifetime - age

    def _expire_in(self, seconds: float) -> None:
        """Blank the targets unless another step comes first."""

        async def expire() -> None:
            await asyncio.sleep(seconds)
            await self._blank(ua.StatusCodes.BadNoData)

        if self._expiry:
            self._expiry.cancel()
        self._expiry = asyncio.create_task(expire())

    async def _blank(self, code: int) -> None:
        if self._destination:
            with suppress(ConnectionError, InputError):
                await self._deliver(lambda destination: destination.blank(code))

    async def _deliver(self, action: Callable[[Destination], Awaitable[None]]) -> None:
        async with self._lock:
            if self._destination:
                # The link may have broken since it was last used, and the server be back.
                with suppress(ConnectionError):
                    return await self._attempt(self._destination, action)
            connection = await self._connect()
            self._destination = Destination(connection, self._settings, self._targets, self._guard)
            return await self._attempt(self._destination, action)

    async def _attempt(
        self, destination: Destination, action: Callable[[Destination], Awaitable[None]]
    ) -> None:
        try:
            await destination.prepare()
            await action(destination)
        except (ConnectionError, InputError):
            await self._disconnect()
            raise
        self._problems.update("write-back's certificates", destination.connection.expiry_warnings())
        for topic, reasons in (
            ("write-back's targets", destination.reasons),
            ("write-back's history", destination.history_reasons),
        ):
            self._problems.update_tags(topic, ((str(each), why) for each, why in reasons.items()))

    async def _connect(self) -> Connection:
        if time.monotonic() - self._refused_at < _AFTER_REFUSAL:
            raise ConnectionRefusedError(self._refusal)
        try:
            return await Connection.open(self._settings, self.context.folder)
        except ConnectionRefusedError as error:
            self._refusal, self._refused_at = str(error), time.monotonic()
            raise

    async def _disconnect(self) -> None:
        destination, self._destination = self._destination, None
        if destination:
            await destination.connection.close()

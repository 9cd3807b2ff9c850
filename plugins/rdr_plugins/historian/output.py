"""`[outputs.historian]`: its settings, and running its blocking work off the event loop."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from typing import Annotated, Any, TypeVar

from pydantic import Field

from opcua_rdr import Event, InputError
from opcua_rdr.outputs import (
    Context,
    Duration,
    Output,
    Secret,
    Step,
    StoredValue,
    Table,
    read_table,
)
from rdr_plugins.historian.databases import open_database
from rdr_plugins.historian.store import Store

Outcome = TypeVar("Outcome")

_CENTURY = timedelta(days=36525).total_seconds()


class Settings(Table):
    url: str = Field("sqlite:///history.db", repr=False)
    password: Secret | None = None
    retention: Annotated[Duration, Field(le=_CENTURY)] | None = None


class HistorianOutput(Output):
    def __init__(self, table: Mapping[str, Any], context: Context) -> None:
        super().__init__(table, context)
        model = context.model
        settings = read_table(Settings, table, model.path, "outputs", context.name)
        self._place = f"{model.path or 'model'}: outputs.{context.name}"
        try:
            password = settings.password.read_text(context.folder) if settings.password else None
            self._database = open_database(settings.url, password, context.folder)
        except InputError as error:
            raise InputError(f"{self._place}: {error}") from None
        retention = timedelta(seconds=settings.retention) if settings.retention else None
        self._store = Store(self._database, model.name, retention)
        # Threads of our own: a long query delays no write, and a dead server no other output.
        self._writer = ThreadPoolExecutor(1, "historian")
        self._readers = ThreadPoolExecutor(2, "history")

    async def start(self) -> None:
        await self._run(self._writer, self._store.prepare)

    async def write(self, steps: Sequence[Step]) -> None:
        await self._run(self._writer, self._store.write, steps)

    async def stop(self) -> None:
        await self._run(self._writer, self._database.close)

    async def check(self) -> list[str]:
        try:
            await self._run(self._readers, self._store.check)
        except InputError as error:
            return [str(error)]
        except OSError as error:
            return [f"{self._place}: {error}"]
        finally:
            await self.stop()
        return []

    async def read_values(
        self, variable: str, start: datetime, end: datetime, limit: int, newest_first: bool = False
    ) -> list[StoredValue]:
        read = self._store.read_values
        return await self._run(self._readers, read, variable, start, end, limit, newest_first)

    async def read_events(
        self, start: datetime, end: datetime, limit: int, newest_first: bool = False
    ) -> list[Event]:
        read = self._store.read_events
        return await self._run(self._readers, read, start, end, limit, newest_first)

    async def _run(
        self, threads: ThreadPoolExecutor, work: Callable[..., Outcome], *arguments: Any
    ) -> Outcome:
        try:
            return await asyncio.wrap_future(threads.submit(work, *arguments))
        except InputError as error:
            raise InputError(f"{self._place}: {error}") from None

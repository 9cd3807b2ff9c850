"""The readings of a model's sensors, from the plant's OPC UA servers."""

import asyncio
import math
from collections.abc import AsyncGenerator, Iterator
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import structlog

from opcua_rdr.arrays import Floats
from opcua_rdr.errors import InputError
from opcua_rdr.model.plant import Model
from opcua_rdr.records import Sample
from opcua_rdr.service.source_settings import Source, read_sources
from opcua_rdr.service.ua.connection import Connection
from opcua_rdr.service.ua.feed import Feed
from opcua_rdr.service.ua.history import HistoryReader
from opcua_rdr.service.ua.outages import LOOK_BACK, Outages
from opcua_rdr.service.ua.problems import name_some
from opcua_rdr.service.ua.tags import Pace

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_BLOCK_CELLS, _BLOCK_ROWS = 1_000_000, 10_000  # the most history that is in memory at once


class Sources:
    """All servers of a model. Making one checks the settings and connects to nothing."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._folder = model.path.parent if model.path else Path()
        self._sources = [source for source in read_sources(model).values() if source.sensors]
        _require_nodes(model)
        for source in self._sources:
            place = f"{model.path or 'model'}: {source.place}"
            source.settings.check_credentials(self._folder, place)
        pace = Pace(model.window.period)
        self._feeds = [Feed(each.settings, self._folder, each.tags, pace) for each in self._sources]

    async def run(self) -> None:
        """Keep the readings fresh until cancelled, reconnecting whenever that is needed."""
        async with asyncio.TaskGroup() as group:
            for feed in self._feeds:
                group.create_task(feed.run())

    async def first_attempt(self) -> None:
        """Wait until each server has either delivered its first values or failed once."""
        for feed in self._feeds:
            await feed.attempted.wait()

    def readings(self) -> Floats:
        """The present readings in the model's order, with NaN for each that is missing."""
        readings = np.full(len(self._model.sensors), np.nan)
        for source, feed in zip(self._sources, self._feeds, strict=True):
            readings[list(source.sensors)] = feed.latest.readings()[: len(source.sensors)]
        return readings

    @property
    def connected(self) -> bool:
        """Whether any server is delivering."""
        return any(feed.latest.is_live for feed in self._feeds)

    @property
    def all_serving(self) -> bool:
        return all(feed.is_serving for feed in self._feeds)

    def problems(self) -> tuple[str, ...]:
        return tuple(problem for feed in self._feeds for problem in feed.problems)

    async def check(self) -> list[str]:
        """Read every tag once, writing nothing, and return a sentence for each problem."""
        found = await asyncio.gather(*(feed.check() for feed in self._feeds))
        return [problem for problems in found for problem in problems]

    async def read_history(self, start: datetime, end: datetime) -> AsyncGenerator[Sample, None]:
        """A sample for each multiple of the period from `start` to `end` or now, both included.

        It comes from the servers' raw history, on connections of its own; `run` is not needed.
        Raises `NoHistoryError`, before any sample, if a server has history for none of its tags,
        and `ConnectionError` if a link fails. Leave it early through `contextlib.aclosing`.
        """
        period = timedelta(seconds=self._model.window.period)
        first = start.astimezone(UTC) + (_EPOCH - start) % period
        if first > (latest := min(end, datetime.now(UTC))):
            return
        earliest = first - LOOK_BACK * period
        async with AsyncExitStack() as stack:
            readers = [
                (source, await self._open_history(source, earliest, latest, stack), Outages())
                for source in self._sources
            ]
            for times in self._blocks(earliest, end):
                block = np.full((len(times), len(self._model.sensors)), np.nan)
                for source, reader, outages in readers:
                    block[:, list(source.sensors)] = outages.blank(await reader.read(times))
                for time, readings in zip(times, block, strict=True):
                    if time >= first:
                        yield Sample(time, readings.copy())

    def _blocks(self, first: datetime, end: datetime) -> Iterator[list[datetime]]:
        """The ticks up to `end`. They follow the clock for as long as they gain on it."""
        period = timedelta(seconds=self._model.window.period)
        rows = min(max(_BLOCK_CELLS // len(self._model.sensors), 1), _BLOCK_ROWS)
        behind = math.inf
        while 0 < (left := (min(end, datetime.now(UTC)) - first) // period + 1) < behind:
            times = [first + row * period for row in range(min(left, rows))]
            yield times
            first, behind = times[-1] + period, left

    async def _open_history(
        self, source: Source, start: datetime, end: datetime, stack: AsyncExitStack
    ) -> HistoryReader:
        connection = await Connection.open(source.settings, self._folder)
        reader = HistoryReader(await stack.enter_async_context(connection), source.tags)
        await reader.start(start, end)
        if names := [tag.name for tag in reader.without_history]:
            structlog.get_logger().warning(
                f"{name_some(names)}: no history on {connection.url}, so the past is read without."
            )
        return reader


def _require_nodes(model: Model) -> None:
    unread = [sensor for sensor in model.sensors if sensor.node is None]
    needed = [sensor for sensor in unread if sensor.mode != "excluded"]
    if needed or len(unread) == len(model.sensors):
        place = f"sensors.{needed[0].name}" if needed else "sensors"
        others = f" ({len(needed) - 1} more lack it too)" if len(needed) > 1 else ""
        raise InputError(
            f"{model.path or 'model'}: {place}: `node` is needed to read it live{others}. Add one "
            'as in node = "nsu=urn:plant;s=FT101.PV"; `opcua-rdr browse` lists them.'
        )

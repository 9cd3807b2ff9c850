"""The readings of a model's sensors, from the plant's OPC UA servers."""

import asyncio
from pathlib import Path

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.errors import InputError
from opcua_rdr.model.plant import Model
from opcua_rdr.service.source_settings import read_sources
from opcua_rdr.service.ua.feed import Feed
from opcua_rdr.service.ua.tags import Pace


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

    def problems(self) -> tuple[str, ...]:
        return tuple(problem for feed in self._feeds for problem in feed.problems)

    async def check(self) -> list[str]:
        """Read every tag once, writing nothing, and return a sentence for each problem."""
        found = await asyncio.gather(*(feed.check() for feed in self._feeds))
        return [problem for problems in found for problem in problems]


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

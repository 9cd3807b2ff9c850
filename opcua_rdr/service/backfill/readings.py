"""Where past readings come from: the model's servers, or files."""

from collections.abc import AsyncGenerator, Generator, Iterator, Sequence
from contextlib import closing
from datetime import UTC, datetime
from itertools import dropwhile, pairwise, takewhile
from typing import Protocol

import numpy as np

from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.offline.exports import Export, ExportOptions
from opcua_rdr.records import Sample
from opcua_rdr.service.source_settings import read_sources
from opcua_rdr.service.sources import Sources
from opcua_rdr.service.threads import LoopThread

Span = tuple[datetime, datetime]  # both ends included

_SAMPLES_PER_CALL = 100


class Readings(Protocol):
    span: Span  # there are none outside it
    period: float  # the usual seconds between samples
    identity: str  # changes with whatever would change the samples

    def between(self, start: datetime, end: datetime) -> Generator[Sample, None, None]:
        """The samples in order, both ends included."""


def has_readings(sample: Sample) -> bool:
    return bool(np.isfinite(np.asarray(sample.readings, float)).any())


class ServerReadings:
    def __init__(self, model: Model) -> None:
        self._sources = Sources(model)
        self.period = model.window.period
        self.span = (datetime(1980, 1, 1, tzinfo=UTC), datetime.now(UTC))
        servers = read_sources(model).values()
        self.identity = repr([(server.settings.url, server.tags) for server in servers])

    def between(self, start: datetime, end: datetime) -> Generator[Sample, None, None]:
        history = self._sources.read_history(start, end)
        with closing(LoopThread("history")) as loop:
            try:
                while samples := loop.run(_take(history)):
                    yield from samples
            finally:
                loop.run(history.aclose())


async def _take(history: AsyncGenerator[Sample, None]) -> list[Sample]:
    samples = []
    async for sample in history:
        samples.append(sample)
        if len(samples) == _SAMPLES_PER_CALL:
            break
    return samples


class FileReadings:
    """Files that follow each other in time. Where two overlap, the earlier one is used."""

    def __init__(self, exports: Sequence[Export], options: ExportOptions) -> None:
        self._exports = sorted(exports, key=lambda each: (each.start, each.end))
        for earlier, later in pairwise(self._exports):
            if later.end <= earlier.end or later.start == earlier.start:
                raise InputError(
                    f"{later.path}: it covers the same times as {earlier.path}. Give files that "
                    "follow each other in time, each with all the tags."
                )
        self.span = (self._exports[0].start, self._exports[-1].end)
        self.period = max(each.period for each in self._exports)
        files = [(each.path.resolve(), each.path.stat()) for each in self._exports]
        self.identity = repr([options, *((path, s.st_size, s.st_mtime_ns) for path, s in files)])

    def between(self, start: datetime, end: datetime) -> Generator[Sample, None, None]:
        from_start = dropwhile(lambda sample: sample.time < start, self._all())
        yield from takewhile(lambda sample: sample.time <= end, from_start)

    def _all(self) -> Iterator[Sample]:
        yield from self._exports[0]
        for earlier, later in pairwise(self._exports):
            yield from (sample for sample in later if sample.time > earlier.end)

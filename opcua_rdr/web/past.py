"""Trends and events from the historian."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import Any

import numpy as np
from starlette.exceptions import HTTPException

from opcua_rdr.drawing.encoding import moment, numbers
from opcua_rdr.drawing.trends import CURVES, STATE_CODES, STATES, Trends
from opcua_rdr.records import Event
from opcua_rdr.service.output import History, StoredValue

MOST_SAMPLES = 100_000  # read for one trend: a day at one a second
_BINS = 600
_PATIENCE = 30.0  # seconds


class Past:
    """Makes one trend at a time, so that no number of viewers can hold up the steps."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    async def trend(
        self, history: History, variable: str, start: datetime, end: datetime
    ) -> dict[str, Any]:
        async with _asking_the_historian(), self._turn:
            values = await history.read_values(variable, start, end, MOST_SAMPLES + 1, True)
            oldest_first = values[:MOST_SAMPLES][::-1]
            bins = await asyncio.to_thread(_binned, oldest_first)
        return {"truncated": len(values) > MOST_SAMPLES} | bins

    async def events(
        self, history: History, start: datetime, end: datetime, limit: int
    ) -> list[Event]:
        async with _asking_the_historian():
            return await history.read_events(start, end, limit, True)


@asynccontextmanager
async def _asking_the_historian() -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(_PATIENCE):
            yield
    except Exception:  # a plugin may raise anything
        raise HTTPException(
            503, "The historian does not answer. Try again, or look at the service's problems."
        ) from None


def _binned(values: list[StoredValue]) -> dict[str, Any]:
    times = np.array([value.time.timestamp() for value in values])
    period = float(np.median(np.diff(times))) if len(times) > 1 else np.inf
    trends = Trends(1, len(values), _BINS, period)
    if values:
        figures = np.array([(each.raw, each.reconciled, each.sigma) for each in values], float)
        raw, reconciled, sigma = np.hsplit(figures, 3)
        states = np.array([[STATE_CODES[each.status]] for each in values], np.uint8)
        trends.add(times, raw, reconciled, sigma, states)
    return {
        "samples_per_bin": trends.samples_per_bin,
        "start": [moment(datetime.fromtimestamp(time, UTC)) for time in trends.starts],
        "end": [moment(datetime.fromtimestamp(time, UTC)) for time in trends.ends],
        "after_gap": trends.after_gap,
        **dict(zip(CURVES, map(numbers, trends.curves()[0]), strict=True)),
        "status": [STATES[code] for code in trends.states()[0]],
    }

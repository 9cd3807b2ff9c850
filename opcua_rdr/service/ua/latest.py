"""The newest value of each tag of one server, and whether it can still be believed."""

import math
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

import numpy as np
from asyncua import ua

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.service.ua.tags import Pace, Tag, is_good, reading_of


class LatestValues:
    """Servers report changes only, so a value holds for as long as the server is heard from.

    Age is judged when the values are asked for: no task has to be running for them to expire.
    """

    def __init__(
        self, tags: Sequence[Tag], pace: Pace, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.reports: dict[int, ua.DataValue] = {}  # by the tag's position
        self._pace = pace
        self._clock = clock
        self._values = np.full(len(tags), np.nan)
        self._max_age = np.array([tag.max_age for tag in tags])
        self._is_heartbeat = np.array([tag.is_heartbeat for tag in tags], dtype=bool)
        # These two outlast a connection, or reconnecting would make a frozen tag look new.
        self._last_good: dict[int, object] = {}
        self._changed_at = np.full(len(tags), -math.inf)
        self._heard_at: float | None = None
        self._caught_up_at = -math.inf

    def store(self, slot: int, data: ua.DataValue) -> None:
        self.reports[slot] = data
        self._values[slot] = reading_of(data)
        if not is_good(data):
            return
        if slot in self._last_good:
            if data.Value.Value != self._last_good[slot]:
                self._changed_at[slot] = self._clock()
        elif not self._is_heartbeat[slot]:  # a heartbeat proves nothing until it beats
            self._changed_at[slot] = self._clock() - _stated_age(data)
        self._last_good[slot] = data.Value.Value

    def hear(self) -> None:
        """Note a sign of life from the server."""
        now = self._clock()
        if self._heard_at is not None and now - self._heard_at > self._pace.grace:
            # What comes first after a pause was sampled before it.
            self._caught_up_at = now + self._pace.sampling + self._pace.publishing
        self._heard_at = now

    def forget(self) -> None:
        """Drop all values, as the link has ended."""
        self.reports.clear()
        self._values[:] = np.nan
        self._heard_at = None

    @property
    def is_live(self) -> bool:
        if self._heard_at is None or self._heard_at < self._caught_up_at:
            return False
        return self._clock() <= self._heard_at + self._pace.grace

    @property
    def is_vouched_for(self) -> bool:
        """Whether the heartbeat, if there is one, is beating."""
        return not (self.too_old() & self._is_heartbeat).any()

    def too_old(self) -> Mask:
        return self._clock() - self._changed_at > self._max_age

    def readings(self) -> Floats:
        usable = ~self.too_old() & self.is_live & self.is_vouched_for
        return np.where(usable, self._values, np.nan)


def _stated_age(data: ua.DataValue) -> float:
    if data.SourceTimestamp is None or data.SourceTimestamp.year < 1970:
        return 0.0
    return max(float((datetime.now(UTC) - data.SourceTimestamp).total_seconds()), 0.0)

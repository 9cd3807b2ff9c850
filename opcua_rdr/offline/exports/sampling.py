"""From readings at any times to samples. A sample never draws on a later reading."""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.model import Model
from opcua_rdr.offline.exports.numbers import EMPTY
from opcua_rdr.offline.exports.store import Store

SECOND = 10**6
JITTER = 0.25  # of the usual gap

_EVEN_SHARE = 0.75  # of the gaps, which must be the usual one give or take the jitter
_DEFAULT_HOLD = 900.0  # seconds; or three samples, if that is longer

Sampled = tuple[int, Floats, Mask]  # the time, the readings, and those missing for their age


def rows_are_samples(store: Store, presence: Floats, is_wide: bool) -> bool:
    """Whether the times are evenly spaced, and not just because the tags take turns.

    `presence` is, for each sensor that is read regularly, the share of the rows that mention it.
    """
    usual = store.gaps_between((1 - JITTER) * store.usual_gap, (1 + JITTER) * store.usual_gap)
    if usual < _EVEN_SHARE * (store.count - 1):
        return False
    return not presence.size or presence.mean() > 0.5 or (is_wide and presence.max() >= _EVEN_SHARE)


def hold_limits(model: Model, hold: float | None, period: float) -> Floats:
    """The seconds for which each sensor's last value stands."""
    usual = hold or max(_DEFAULT_HOLD, 3 * period)
    return np.array([sensor.max_age or usual for sensor in model.sensors])


def as_they_stand(store: Store) -> Iterator[Sampled]:
    """A sample for each row, in which an empty cell is a missing reading."""
    for time, values in store.instants():
        yield time, np.where(values == EMPTY, np.nan, values), np.zeros(len(values), dtype=bool)


def at_own_times(store: Store, limits: Floats) -> Iterator[Sampled]:
    """A sample for each time, in which a tag that is not mentioned has not changed."""
    latest = _Latest(limits, store.stops)
    for time, values in store.instants():
        latest.update(time, values)
        yield latest.at(time)


def resampled(store: Store, limits: Floats, period: int) -> Iterator[Sampled]:
    """The latest values at each whole multiple of the period, as the service would have seen.

    A stretch in which nothing is known gets one empty sample, however long it is.
    """
    latest = _Latest(limits, store.stops)
    tick = None
    for time, values in store.instants():
        while tick is not None and tick < time:
            sample = latest.at(tick)
            yield sample
            tick = None if np.isnan(sample[1]).all() else tick + period
        if tick is None:
            tick = -(-time // period) * period
        latest.update(time, values)
    if tick is not None:
        yield latest.at(tick)


class _Latest:
    """Each sensor's last value, until it is too old or the logger stops."""

    def __init__(self, limits: Floats, stops: list[int]) -> None:
        self._limits = limits * SECOND
        self._stops = stops
        self._values = np.full(len(limits), np.nan)
        self._times = np.zeros(len(limits), dtype=np.int64)

    def update(self, time: int, values: Floats) -> None:
        mentioned = values != EMPTY
        self._values[mentioned] = values[mentioned]
        self._times[mentioned] = time

    def at(self, time: int) -> Sampled:
        if earlier := bisect_left(self._stops, time):
            self._values[self._times <= self._stops[earlier - 1]] = np.nan
        too_old = (time - self._times > self._limits) & ~np.isnan(self._values)
        return time, np.where(too_old, np.nan, self._values), too_old

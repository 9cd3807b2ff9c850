"""A transmitter that freezes and keeps its noise.

Its deviation grows as a drift's does. What tells them apart is the reading's own trend: it stands
still, while the other sensors say that it should move.
"""

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.limits import ATYPICAL, Limits
from opcua_rdr.diagnose.trend import Trend, fit_trend
from opcua_rdr.reconcile.tape import Tape

_FLAT = 3.0  # standard errors, under which a slope is none
_MOVED = 4.0  # standard deviations by which the expected reading must have moved
_MOST = 0.85  # of the readings; the rest may be spikes
_AGREES = 2.5  # sigmas of the noise
_RECENT = 5  # readings that must have left a frozen level


class Stillness:
    SAVED = ("readings", "expected", "doubts", "levels")

    def __init__(self, sensors: int, limits: Limits) -> None:
        self._span = limits.span
        self.readings, self.expected, self.doubts = (
            Tape(sensors, 2 * limits.span, np.nan) for _ in range(3)
        )
        self.levels = np.full(sensors, np.nan)  # at which each stands frozen, if it does

    def record(self, readings: Floats, expected: Floats, doubts: Floats) -> None:
        self.readings.push(readings)
        self.expected.push(expected)
        self.doubts.push(doubts)

    def forget(self, sensors: Mask | int) -> None:
        self.readings.last()[sensors] = self.levels[sensors] = np.nan

    def find_freeze(self, sensor: int, noise: float) -> int:
        """For how many samples the sensor has stood still when it should not; 0 if it has not."""
        for length in (self._span // 2, self._span, 2 * self._span):
            readings, expected, doubts = (
                tape.last(length)[sensor] for tape in (self.readings, self.expected, self.doubts)
            )
            times = np.flatnonzero(np.isfinite(readings + expected))
            if len(times) < self._span // 3:
                continue
            trend = fit_trend(times.astype(float), readings[times], np.full(len(times), noise**2))
            level = np.median(readings[times])
            near = abs(readings[times] - level) <= ATYPICAL * noise
            if abs(trend.slope) > _FLAT * trend.slope_error or near.mean() < _MOST:
                return 0
            times = times[near]  # the others may be from before the plant jumped
            if _is_left_behind(trend, expected[times], doubts[times]):
                self.levels[sensor] = level
                return length
        return 0

    def has_thawed(self, sensor: int, noise: float) -> bool:
        offsets = self.readings.last(_RECENT)[sensor] - self.levels[sensor]
        return bool((abs(offsets) > ATYPICAL * noise).all())

    def is_right_again(self, sensor: int, noise: float) -> bool:
        """A plant that has come to rest at the frozen level can never show a thaw."""
        deviations = (self.readings.last(self._span) - self.expected.last(self._span))[sensor]
        return bool((abs(deviations) < _AGREES * noise).mean() >= _MOST)


def _is_left_behind(trend: Trend, expected: Floats, doubts: Floats) -> bool:
    """Whether the expected reading has moved clearly further than the `trend` of the real one."""
    first, last = slice(_RECENT), slice(-_RECENT, None)
    change = np.median(expected[last]) - np.median(expected[first])
    variance = doubts[first].mean() + doubts[last].mean() + (trend.slope_error * trend.span) ** 2
    return bool(min(abs(change), abs(change - trend.slope * trend.span)) > _MOVED * variance**0.5)

"""Noticing a transmitter that has frozen, without blaming one that often repeats itself."""

import numpy as np
from scipy.special import erf

from opcua_rdr.arrays import Floats, Mask

_MEMORY = 1000  # changes
_FEWEST_REPEATS = 5
_UNLIKELY = 5.0
_BEYOND_RECORD = 3  # a run must be this many times the longest that ended by itself


class FreezeWatch:
    """Weighs each run of equal readings against how often the sensor repeats when it is healthy.

    Noise shows as changes that reverse direction; a compressed signal changes on every sample of
    a ramp, and is still not noisy. With r repeats and n reversals seen, the chance of the next
    repeat is (r + 1) / (r + n + 1), and a run's `surprise` is −ln of the product. But a signal that
    moves in coarse steps repeats far more often at some levels than at others, so the chance is
    never put below that of the noise staying within one step.
    """

    SAVED = ("last", "direction", "run", "surprise", "repeats", "reversals", "record", "finest")

    def __init__(self, channels: int) -> None:
        self.last = np.full(channels, np.nan)
        self.direction = np.zeros(channels)
        self.run = np.zeros(channels, np.intp)  # repeats of the last reading
        self.surprise = np.zeros(channels)
        self.repeats = np.zeros(channels)
        self.reversals = np.zeros(channels)
        self.record = np.zeros(channels)
        self.finest = np.full(channels, np.inf)  # the smallest change seen

    def observe(self, values: Floats, sigma: Floats, excused: Mask) -> None:
        """A run that is `excused`, by a shut line or a known freeze, teaches nothing."""
        change = values - self.last
        repeated, changed = change == 0, abs(change) > 0
        if repeated.any():
            known = self.repeats + self.run + 1
            at_most = -np.log(erf(self.finest / sigma / np.sqrt(2)))
            self.surprise += repeated * np.fmin(np.log1p(self.reversals / known), at_most)
        self.finest = np.where(changed, np.minimum(self.finest, abs(change)), self.finest)
        ordinary = self.run * (changed & ~excused)
        keep = 1 - changed / _MEMORY
        direction = np.where(changed, np.sign(change), self.direction)
        self.repeats = keep * self.repeats + ordinary
        self.reversals = keep * self.reversals + (direction == -self.direction) * changed
        self.record = np.maximum(keep * self.record, ordinary)
        self.direction = direction
        self.run = (self.run + repeated) * ~changed
        self.surprise *= ~changed
        self.last = np.where(np.isnan(values), self.last, values)

    @property
    def doubtful(self) -> Mask:
        """Runs that are unlikely, though not yet enough to act on without other evidence."""
        return self.surprise > _UNLIKELY

    def forget(self, channel: int) -> None:
        self.run[channel] = self.surprise[channel] = 0

    def frozen(self, threshold: float) -> Mask:
        long = self.run >= np.maximum(_FEWEST_REPEATS, _BEYOND_RECORD * self.record)
        return long & (self.surprise > threshold)

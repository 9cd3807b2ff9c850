"""The recent past of every channel, from which all evidence is drawn."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.compiled import compiled
from opcua_rdr.diagnose.limits import SHORTEST_RUN
from opcua_rdr.reconcile.tape import Tape

_WILD = 6.0  # sigmas


class Use(IntEnum):
    """What a past reading is good for."""

    NOTHING = 0  # missing, a spike, or from a sensor that is left out
    TESTING = 1  # one of a run of atypical readings: the balances judge it before it is averaged
    AVERAGING = 2


@dataclass(frozen=True, slots=True)
class Stretch:
    """Each channel's means over the usable samples of a stretch of time; NaN if there are none."""

    samples: int
    counts: Floats
    readings: Floats
    sizes: Floats  # root mean square of the readings
    adjustments: Floats
    residuals: Floats  # per equation


class History:
    """Readings, and their adjustments: what reconciling each sample alone took off them.

    Whatever the plant did, the adjustments of healthy sensors average to zero.
    """

    SAVED = ("readings", "adjustments", "uses", "steady_for", "sound_for")
    SAVED_WHOLE = ("residuals", "tight_for")

    def __init__(self, channels: int, equations: int, length: int) -> None:
        self.length = length
        self.readings = Tape(channels, length, np.nan)
        self.adjustments = Tape(channels, length, 0.0)
        self.uses = Tape(channels, length, Use.NOTHING, np.int8)
        self.residuals = Tape(equations, length, 0.0)  # those that the adjustments leave
        self.steady_for = np.zeros(channels, np.intp)  # samples since the true value last moved
        self.sound_for = np.zeros(channels, np.intp)  # samples since the sensor's last fault
        self.tight_for = np.full(equations, length)  # samples since the equation's last leak

    def record(
        self, readings: Floats, adjustments: Floats, residuals: Floats, uses: NDArray[Any]
    ) -> None:
        self.readings.push(readings)
        self.adjustments.push(adjustments)
        self.residuals.push(np.where(np.isnan(residuals), 0, residuals))
        self.uses.push(uses * np.isfinite(adjustments))
        self.steady_for += 1
        self.sound_for += 1
        self.tight_for += 1

    def set_use(self, channel: int, samples: int, use: Use) -> None:
        """Change the use of a channel's latest readings."""
        present = np.isfinite(self.readings.last(samples)[channel])
        self.uses.last(samples)[channel] = np.where(present, use, Use.NOTHING)

    def recall_held(self, sigma: Floats, channels: Mask, run: int) -> None:
        """Readings held back of late were not spikes if the newest ones have stayed with them.

        Spikes make a `run` by chance only rarely, so nearly that many must have stayed.
        """
        jury = 2 * run - SHORTEST_RUN
        readings, uses = self.readings.last(2 * jury), self.uses.last(2 * jury)
        newest = np.median(readings[:, -jury:], axis=1, keepdims=True)
        stayed = abs(readings - newest) < 3 * sigma[:, None]
        uses[stayed & (uses == Use.NOTHING) & channels[:, None]] = Use.TESTING

    def disown_start(self, samples: int, sigma: Floats) -> Mask:
        """The first readings had no past to be judged by. Drop those that the later ones belie.

        Return the channels that had any.
        """
        readings, uses = self.readings.last(samples), self.uses.last(samples)

        def strays(series: Floats) -> Mask:
            newest = np.median(series[:, -SHORTEST_RUN:], axis=1, keepdims=True)
            return abs(series - newest) > _WILD * sigma[:, None]

        moved, averaged = strays(readings), uses == Use.AVERAGING
        belied = (moved & averaged & strays(self.adjustments.last(samples))).any(axis=1)
        believed = averaged[:, -1] | (moved.sum(axis=1) < samples / 2)
        channels = belied & believed & ~moved[:, -SHORTEST_RUN:].any(axis=1)
        for channel in np.flatnonzero(channels).tolist():
            uses[channel] = Use.NOTHING
            self.set_use(channel, int(moved[channel, ::-1].argmax()), Use.AVERAGING)
        self.sound_for[channels] = 0
        return channels

    def forget(self, channel: int | slice) -> None:
        self.uses.last()[channel] = Use.NOTHING
        self.steady_for[channel] = self.sound_for[channel] = 0

    def window(self, samples: int, offsets: Floats) -> Floats:
        """The corrected readings that may be averaged, and NaN in place of the others."""
        return _window(
            self.readings.last(samples), self.uses.last(samples), self.steady_for, offsets
        )

    def stretch(self, samples: int, skip: int = 0) -> Stretch:
        """The `samples` that come before the newest `skip`."""
        tapes = self.readings, self.adjustments, self.uses
        counts, readings, sizes, adjustments = _means(*(tape.last(samples, skip) for tape in tapes))
        residuals = self.residuals.last(samples, skip).sum(axis=1) / samples
        return Stretch(samples, counts, readings, sizes, adjustments, residuals)


@compiled
def _window(
    readings: Floats, uses: NDArray[Any], steady_for: NDArray[Any], offsets: Floats
) -> Floats:
    channels, samples = readings.shape
    window = np.full((channels, samples), np.nan)
    for channel in range(channels):
        for sample in range(max(samples - steady_for[channel], 0), samples):
            if uses[channel, sample] == Use.AVERAGING:
                window[channel, sample] = readings[channel, sample] - offsets[channel]
    return window


@compiled
def _means(readings: Floats, adjustments: Floats, uses: NDArray[Any]) -> Floats:
    means = np.empty((4, len(readings)))
    for channel in range(len(readings)):
        count = total = squares = adjusted = 0.0
        for sample in range(readings.shape[1]):
            if uses[channel, sample] != Use.NOTHING:
                count += 1
                total += readings[channel, sample]
                squares += readings[channel, sample] ** 2
                adjusted += adjustments[channel, sample]
        means[0, channel] = count
        means[1, channel] = total / count
        means[2, channel] = np.copysign(np.sqrt(squares / count), total)
        means[3, channel] = adjusted / count
    return means

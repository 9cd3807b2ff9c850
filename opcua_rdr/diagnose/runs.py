"""Following each run of held readings until it ends as spikes, a real move or a fault."""

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.history import History, Use
from opcua_rdr.diagnose.limits import ATYPICAL, Limits
from opcua_rdr.diagnose.screening import Screening

# Log odds of a sensor's error against a real move, summed over the run.
_CONFIRMED = -4.0
_REFUTED = 9.0
_ONE_READING = 4.0  # the most that one reading adds, since it may be a spike on top of a move
_MEMORY = 500  # samples


class Runs:
    SAVED = ("length", "age", "side", "odds", "spike_rate")

    def __init__(self, history: History, limits: Limits) -> None:
        self._history, self._limits = history, limits
        channels = len(history.steady_for)
        self.length = np.zeros(channels, np.intp)  # held readings
        self.age = np.zeros(channels, np.intp)  # samples, missing ones included
        self.side = np.zeros(channels)
        self.odds = np.zeros(channels)
        self.spike_rate = np.full(channels, 0.01)
        self.fading = np.zeros(channels, bool)  # worked out afresh in each sample

    @property
    def needed(self) -> int:
        """The length at which a run is no longer a string of spikes."""
        return self._limits.run(float(self.spike_rate.sum()) / len(self.spike_rate))

    @property
    def refuted(self) -> Mask:
        """The runs that the other sensors have clearly not followed."""
        return (self.odds > _REFUTED) & (self.length >= self.needed) & ~self.fading

    def extend(self, screening: Screening, present: Mask, inflation: Floats) -> None:
        held, self.fading = screening.held, np.zeros(len(present), bool)
        waits = ~present & (self.length > 0) & (self.age < self._limits.span)
        goes_on = (held & (screening.sides == self.side)) | waits
        self.spike_rate += present * ((held & ~goes_on) - self.spike_rate) / _MEMORY
        self.length = self.length * goes_on + held
        self.age = self.age * goes_on + (self.length > 0)
        self.side = np.where(waits, self.side, screening.sides)
        self.odds = self.odds * goes_on + held * np.minimum(
            screening.odds / inflation, _ONE_READING
        )

    def submit(self, expected: Floats, sigma: Floats) -> None:
        """Put the runs that are too long for chance before the balances, unless they are fading.

        `expected` is what each channel would read, uncorrected, but for its run.
        """
        history = self._history
        for channel in np.flatnonzero(self.length >= self.needed).tolist():
            age = self.age[channel]
            sizes = self.side[channel] * history.readings.last(age)[channel]
            errors = (sizes - self.side[channel] * expected[channel]) / sigma[channel]
            self.fading[channel] = fading = _is_fading(errors[np.isfinite(errors)])
            history.set_use(channel, age, Use.NOTHING if fading else Use.TESTING)
            *_, second, largest = np.argsort(np.nan_to_num(sizes, nan=-np.inf))
            if sizes[largest] - sizes[second] > ATYPICAL * sigma[channel]:
                history.uses.last(age)[channel, largest] = Use.NOTHING

    def settled(
        self, screening: Screening, inflation: Floats, support: Floats
    ) -> tuple[Mask, Mask]:
        """The runs to accept as the new level, and those of them that nothing could check.

        `support` is how many readings stand behind the level that a run departs from.
        """
        patience = self._limits.span // 2
        confirmed = self.odds < _CONFIRMED
        weak = screening.atypical & (support < 3) & (self.odds < 3)
        outvoted = weak & (self.length > np.maximum(support, 1))
        hopeless = screening.atypical & (screening.power / inflation * patience < _REFUTED)
        unchecked = hopeless & (self.length >= self.needed) & ~self.fading
        unchecked |= self.length >= patience
        accepted = screening.held & (self.length > 0) & (confirmed | outvoted | unchecked)
        return accepted, accepted & screening.atypical & ~confirmed & ~outvoted

    def end(self, channels: Mask | int | slice) -> None:
        self.length[channels] = self.age[channels] = self.side[channels] = self.odds[channels] = 0


def _is_fading(errors: Floats) -> bool:
    """Whether a run, in sigmas, is one spike that a damped transmitter has drawn out."""
    if len(errors) < 3:
        return False
    falling = (np.diff(errors[-3:]) < -ATYPICAL).all() and errors[-1] < 0.6 * errors[-3]
    return bool(falling or 0 < errors[-1] < np.median(errors) / 4)

"""Following each run of held readings until it ends as spikes, a real move or a fault."""

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.limits import Limits
from opcua_rdr.diagnose.screening import Screening

_CONFIRMED = -4.0  # log odds of a sensor's error against a real move, summed over the run
_REFUTED = 9.0
_MEMORY = 500  # samples


class Runs:
    SAVED = ("length", "age", "side", "odds", "spike_rate")

    def __init__(self, channels: int, limits: Limits) -> None:
        self._limits = limits
        self.length = np.zeros(channels, np.intp)  # held readings
        self.age = np.zeros(channels, np.intp)  # samples, missing ones included
        self.side = np.zeros(channels)
        self.odds = np.zeros(channels)
        self.spike_rate = np.full(channels, 0.01)

    @property
    def needed(self) -> int:
        """The length at which a run is no longer a string of spikes."""
        return self._limits.run(float(self.spike_rate.mean()))

    @property
    def refuted(self) -> Mask:
        """The runs that the other sensors have clearly not followed."""
        return (self.length >= self.needed) & (self.odds > _REFUTED)

    def extend(self, screening: Screening, present: Mask, inflation: Floats) -> None:
        goes_on = (screening.held & (screening.sides == self.side)) | (~present & (self.length > 0))
        begins = screening.held & ~goes_on
        self.spike_rate += present * (begins - self.spike_rate) / _MEMORY
        self.length = self.length * goes_on + screening.held
        self.age = self.age * goes_on + (self.length > 0)
        self.side = np.where(present, screening.sides, self.side)
        self.odds = self.odds * goes_on + screening.held * screening.odds / inflation

    def settled(
        self, screening: Screening, inflation: Floats, support: Floats
    ) -> tuple[Mask, Mask]:
        """The runs to accept as the new level, and those of them that nothing could check.

        `support` is how many readings stand behind the level that a run departs from.
        """
        limits, held = self._limits, screening.held
        patience = limits.span // 2
        confirmed = self.odds < _CONFIRMED
        outvoted = screening.atypical & (support < 3) & (self.length > support) & (self.odds < 3)
        hopeless = screening.power / inflation * patience < _REFUTED
        mature = self.length >= self.needed
        unchecked = mature & ((screening.atypical & hopeless) | (self.length >= patience))
        accepted = held & (confirmed | outvoted | unchecked)
        return accepted, accepted & screening.atypical & ~confirmed & ~outvoted

    def end(self, channels: Mask | int | slice) -> None:
        self.length[channels] = self.age[channels] = self.side[channels] = self.odds[channels] = 0

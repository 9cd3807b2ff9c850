"""How much evidence each verdict needs, worked out from one false-alarm rate for the plant."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from opcua_rdr.arrays import Floats
from opcua_rdr.model import Model

ATYPICAL = 3.5  # standard deviations: about one good reading in 2,000
SHORTEST_RUN = 4  # atypical readings in a row before a sensor can be doubted (Llanos, ch. 5)
# No meter is right to better than this share of its noise, however long it is averaged.
NEGLIGIBLE = 0.1
# The share of a calibration error that may change while the reading stays about the same.
CALIBRATION_WANDER = 0.15

_TESTS_PER_CHANNEL = 3  # the tests at different lengths overlap; this many are independent


def calibration_wander(before: Floats, after: Floats) -> Floats:
    """The share of a calibration error that may change between two readings."""
    moved = abs(after - before) / np.maximum(abs(after), abs(before))
    return np.minimum(CALIBRATION_WANDER + np.where(moved > 0, moved, 0), 1)


@dataclass(frozen=True, slots=True)
class Limits:
    span: int  # the time scale of the diagnosis, in samples: the window, within reason
    history: int  # samples kept as evidence
    chance: float  # of a false alarm, per channel and sample
    z: float  # standard deviations that a lasting offset must reach

    @classmethod
    def of(cls, model: Model, channels: int) -> "Limits":
        chance = 1 / (model.diagnosis.samples_between_false_alarms * max(channels, 1))
        z = float(-ndtri(chance / _TESTS_PER_CHANNEL / 2))
        window = model.window.samples
        return cls(min(max(window, 24), 64), max(window, 256), chance, z)

    @property
    def surprise(self) -> float:
        """The same evidence as a log likelihood ratio."""
        return self.z**2 / 2

    def run(self, spike_rate: float) -> int:
        """So many spikes in a row on one side are too rare to be chance."""
        by_chance = math.log(self.chance / 2) / math.log(min(max(spike_rate, 0.002), 0.4) / 2)
        return max(SHORTEST_RUN, math.ceil(by_chance - 0.1))

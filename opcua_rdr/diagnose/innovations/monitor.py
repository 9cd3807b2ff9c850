"""What a filter asks of a diagnosis, and the one that diagnoses nothing."""

from enum import Enum, auto
from typing import Any

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.monitor import Verdicts
from opcua_rdr.dynamic.filter import Comparison, Forecast, Readings
from opcua_rdr.dynamic.unscented import Belief
from opcua_rdr.records import Event


class Standing(Enum):
    """How far the filter itself can be believed, when it disagrees with a sensor."""

    SOUND = auto()
    RESTARTED = auto()  # it has diverged of late, so its model may be wrong
    UPSET = auto()  # most readings contradict it or have yet to confirm it; an input may be why


class FilterMonitor:
    """Lets every reading through: the paper's arrangements alone.

    Each step begins with `correct` and ends with `verdicts`. The others are called in the order in
    which they stand, as far as the filter gets.
    """

    def __init__(self, sensors: int) -> None:
        self.left_out = np.zeros(sensors, bool)
        self.held = np.zeros(sensors, bool)  # in this sample only
        self.disputed: list[int] = []  # one of these is wrong, or the model is
        self.is_explicable = False  # whether the dispute would end without one of them

    def correct(self, readings: Readings) -> Readings:
        return readings

    def predicted(self, forecast: Forecast, readings: Readings) -> None:
        """The filter has moved on in time."""

    def started(self) -> None:
        """The filter has dropped its belief, and begun anew."""

    def screen(self, comparison: Comparison, heard: Mask) -> Mask:
        """Those of the `heard` readings that the filter is to use."""
        return heard

    def review(
        self, comparison: Comparison, posterior: Belief, heard: Mask, standing: Standing
    ) -> Belief:
        """The belief to go on from."""
        return posterior

    def verdicts(self, values: Floats) -> Verdicts:
        return Verdicts.of_presence(values)

    def forget(self, sensors: Mask) -> None:
        """Drop all that is known of instruments that have been repaired or set aside."""

    def open_events(self) -> tuple[Event, ...]:
        return ()

    def parts(self) -> dict[str, Any]:
        return {}

    def notes(self) -> dict[str, Any]:
        return {}

    def resume(self, notes: dict[str, Any], kept: Mask) -> None:
        """Take back what `notes` returned, for the sensors that are `kept`."""

"""Means over time, of series that have holes."""

import numpy as np

from opcua_rdr.arrays import Floats


class Means:
    """For each series, its integral over time, and the seconds in which it was known."""

    def __init__(self, series: int) -> None:
        self.integral = np.zeros(series)
        self.seconds = np.zeros(series)

    def add(self, seconds: Floats, values: Floats) -> None:
        """`values` has a row for each sample, which stands for so many `seconds`."""
        known = np.isfinite(values)
        self.integral += seconds @ np.where(known, values, 0)
        self.seconds += seconds @ known

    @property
    def mean(self) -> Floats:
        return self.integral / np.where(self.seconds > 0, self.seconds, np.nan)

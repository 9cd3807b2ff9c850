"""From sensors' readings to channels' values: units, totalizers, tanks and declared errors."""

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.model import Model

LARGEST_READING = 1e25  # historians write numbers near 1e30 for "bad"
_DEFAULT_FLOOR = 1e-3  # of the sigma at the largest usual reading, for a "%" sigma with no floor
_LEAST_USUAL = 1e-3
_GROWTH = 2.0  # per sample


class Channels:
    """One channel per sensor, then one per tank: the rate at which it fills."""

    SAVED = ("previous", "largest", "interval")

    def __init__(self, model: Model) -> None:
        sensors = model.sensors
        tanks = [(balance.name, balance.tank) for balance in model.balances if balance.tank]
        gauges = [_gauge_of(model, tank.inventory) for _, tank in tanks]
        self.names = (*model.sensor_names, *(f"{name} (filling)" for name, _ in tanks))
        self.sensor_count = len(sensors)
        self.sensors = np.array([*range(len(sensors)), *gauges], np.intp)  # behind each channel

        def column(attribute: str, for_tanks: float = 0.0) -> Floats:
            values = [getattr(sensor, attribute) for sensor in sensors]
            return np.array([*values, *[for_tanks] * len(tanks)], float)

        self.scale, self.offset = column("scale", 1.0), column("offset")
        self.autocorrelation = column("autocorrelation")  # NaN where it is to be learned
        self._sigma, self._sigma_share = column("sigma"), column("sigma_share")
        self._systematic, self._systematic_share = column("systematic"), column("systematic_share")
        self.has_systematic = bool(self._systematic.any() or self._systematic_share.any())
        self._tank_scale = np.array([tank.scale for _, tank in tanks])

        indices = np.arange(len(self.names))
        flows = {v for balance in model.balances for v in (*balance.inflows, *balance.outflows)}
        self.is_rate = indices >= len(sensors)
        self.is_gauge = np.isin(indices, gauges)
        self.is_flow = np.isin(indices, [i for i, s in enumerate(sensors) if s.variable in flows])
        self.is_laboratory = np.isin(indices, [i for i, s in enumerate(sensors) if s.laboratory])
        modes = np.array([sensor.mode for sensor in sensors], str)[self.sensors]
        self.is_excluded, self.is_trusted = modes == "excluded", modes == "trusted"
        self._counters = np.array([i for i, s in enumerate(sensors) if s.totalizer], np.intp)
        self._rollover = np.array([s.totalizer.rollover for s in sensors if s.totalizer], float)

        self.previous = np.full(len(self.names), np.nan)  # each sensor's last reading
        self.largest = np.zeros(len(self.names))
        self.interval = np.full(len(self.names), model.window.period)

    def read(self, readings: Floats, seconds: float) -> Floats:
        """Each channel's value in its variable's unit, `seconds` after the last readings."""
        own = slice(self.sensor_count)
        readings = np.where(abs(readings) < LARGEST_READING, readings, np.nan)
        values = np.empty(len(self.names))
        values[own] = readings * self.scale[own] + self.offset[own]
        if len(self._counters) or len(self._tank_scale):
            self._differentiate(values, readings - self.previous[own], seconds)
        self.previous[own] = readings
        return values

    def _differentiate(self, values: Floats, rises: Floats, seconds: float) -> None:
        counts = rises[self._counters]
        # A fall is a rollover if the rise that it implies is modest; else the counter was reset.
        wrapped = counts + self._rollover
        counts = np.where(counts >= 0, counts, np.where(wrapped < self._rollover / 2, wrapped, -1))
        rates = np.where(counts >= 0, counts, np.nan) / seconds
        values[self._counters] = rates * self.scale[self._counters]
        gauges = self.sensors[self.is_rate]
        values[self.is_rate] = rises[gauges] * self.scale[gauges] * self._tank_scale / seconds
        if seconds > 0:
            self.interval[:] = seconds

    def note_levels(self, levels: Floats) -> None:
        """Remember how large the values usually get, for sigmas that have no floor."""
        self.largest = np.fmax(self.largest, abs(levels))

    def follow_levels(self, levels: Floats) -> None:
        """The same, a sample at a time, so that a few wild ones cannot raise a floor for good."""
        self.note_levels(np.minimum(abs(levels), _GROWTH * np.maximum(self.largest, _LEAST_USUAL)))

    def sigma(self, levels: Floats) -> Floats:
        """The declared noise of a value near `levels`."""
        floor = self._sigma
        if self._sigma_share.any():
            usual = self._sigma_share * np.maximum(self.largest, _LEAST_USUAL)
            floor = np.where(floor > 0, floor, _DEFAULT_FLOOR * usual)
        sigma = np.fmax(floor, self._sigma_share * abs(levels - self.offset))
        if len(self._tank_scale):
            per_second = np.sqrt(2) * sigma[self.sensors[self.is_rate]] * abs(self._tank_scale)
            sigma[self.is_rate] = per_second / self.interval[self.is_rate]
        return sigma

    def systematic(self, levels: Floats) -> Floats:
        """The declared calibration error of a value near `levels`."""
        return self._systematic + np.fmax(self._systematic_share * abs(levels - self.offset), 0)

    def shrinkage(self, counts: Floats | float, autocorrelation: Floats) -> Floats:
        """The variance of a mean of `counts` values, as a share of one value's; at most 1.

        Exact for first-order autoregressive noise. The errors of a tank's rates cancel in pairs,
        but for a tenth that we allow for gaps.
        """
        n, phi = np.maximum(counts, 1), autocorrelation
        share = np.ones(len(phi)) / n
        if phi.any():
            share = share * ((1 + phi) / (1 - phi) - 2 * phi * (1 - phi**n) / (n * (1 - phi) ** 2))
        if len(self._tank_scale):
            share = np.where(self.is_rate, 0.9 / n**2 + 0.1 / n, share)
        return share


def _gauge_of(model: Model, inventory: int) -> int:
    gauge = model.main_sensors[inventory]
    assert gauge is not None, "the model file's reader refuses an inventory that has no sensor"
    return gauge

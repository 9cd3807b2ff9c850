"""Laboratory results: each is one reading, worth less as it ages."""

from dataclasses import replace

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.model import Model
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.estimator import Estimate, Windows

_ATYPICAL = 4.0  # standard deviations from what the rest of the plant says


class LaboratoryResults:
    """A value that differs from the last one, or follows an empty sample, is a new result."""

    SAVED = ("shown", "value", "waited", "rejected")

    def __init__(self, model: Model, channels: Channels) -> None:
        self._channels = channels
        self._where = np.flatnonzero(channels.is_laboratory)
        self._delay, self._doubling_age, self._valid_for = np.ones((3, len(channels.names)))
        for index, sensor in enumerate(model.sensors):
            if lab := sensor.laboratory:
                self._delay[index], self._valid_for[index] = lab.delay, lab.valid_for
                self._doubling_age[index] = lab.doubling_age
        self.shown = np.full(len(channels.names), np.nan)  # in the last sample, if anything
        self.value = np.full(len(channels.names), np.nan)
        self.waited = np.zeros(len(channels.names))  # seconds since `value` arrived
        self.rejected = np.zeros(len(channels.names), bool)

    def take(self, values: Floats, seconds: float) -> Floats:
        """Note the new results, and return the values of the other channels."""
        if not len(self._where):
            return values
        laboratory = self._channels.is_laboratory
        self.waited += seconds if seconds > 0 else 0
        new = laboratory & np.isfinite(values) & (values != self.shown)
        self.value[new], self.waited[new], self.rejected[new] = values[new], 0, False
        if np.isfinite(values).any():  # or an old result would be new again after each outage
            self.shown = values.copy()
        return np.where(laboratory, np.nan, values)

    def forget(self, channels: Mask) -> None:
        self.value[channels] = np.nan

    @property
    def in_force(self) -> Mask:
        return np.isfinite(self.value) & (self.waited <= self._valid_for)

    def add_to(self, windows: Windows) -> Windows:
        if not len(self._where):
            return windows
        used = self.in_force & ~self.rejected
        sigma = self._channels.sigma(self.value)
        ageing = (sigma * (self.waited + self._delay) / self._doubling_age) ** 2
        fixed = self._channels.systematic(self.value) ** 2 + ageing
        values = windows.values.copy()
        values[used, -1] = self.value[used]
        return replace(
            windows,
            values=values,
            locations=np.where(used, self.value, windows.locations),
            counts=np.where(used, 1, windows.counts),
            sigma=np.where(used, sigma, windows.sigma),
            noise_variance=np.where(used, sigma**2, windows.noise_variance),
            fixed_variance=np.where(used, fixed, windows.fixed_variance),
        )

    def reject_worst(self, windows: Windows, estimate: Estimate) -> bool:
        """Set aside a result that has just arrived, if it is what disagrees most with the rest."""
        if not len(self._where):
            return False
        arrived = self.in_force & (self.waited == 0) & ~self.rejected & ~self._channels.is_trusted
        if not (arrived.any() and estimate.converged):
            return False
        z = abs(estimate.weighing.fit(windows.locations).z[: len(arrived)])
        worst = int(np.argmax(z * arrived))
        self.rejected[worst] |= arrived[worst] and z[worst] > _ATYPICAL
        return bool(arrived[worst] and self.rejected[worst])

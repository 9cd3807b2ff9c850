"""For each sensor, a filter that has never heard it, and so cannot have followed its fault.

A filter leans towards a sensor that creeps away, and its own innovations then blame the others.
The witnesses are Kalman filters on the unscented filter's own linearisation, so they cost no
integration. Each is kept as its difference from that filter. The witness of an input's sensor
lets that input wander, and infers it from the other readings.
"""

from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.limits import ATYPICAL
from opcua_rdr.dynamic.filter import Comparison, Filter, Forecast, Readings
from opcua_rdr.dynamic.unscented import Belief


@dataclass(frozen=True, slots=True)
class Testimony:
    """What each sensor's witness says of one sample."""

    deviations: Floats  # the sensor's reading, less what the witness makes of it
    doubts: Floats  # the variance of the latter
    misfits: Floats  # the χ² of all other readings, less its mean


class Witnesses:
    SAVED_WHOLE = ("shifts", "extras")

    def __init__(self, steps: Filter) -> None:
        self._filter = steps
        sensors, size = len(steps.measured), steps.size
        self.shifts = np.zeros((sensors, size))  # of the means
        self.extras = np.zeros((sensors, size, size))  # of the covariances
        self._others = ~np.eye(sensors, dtype=bool)

    def reset(self) -> None:
        self.shifts[:] = self.extras[:] = 0

    def predict(self, forecast: Forecast, readings: Readings) -> None:
        moved, transition, change = forecast.moved, forecast.transition, forecast.intake.change
        shifts, extras = self.shifts @ transition.T, transition @ self.extras @ transition.T
        self.shifts, self.extras = shifts @ change.T, change @ extras @ change.T
        mean, covariance = forecast.intake.apply(moved.mean, moved.covariance)
        for sensor in np.flatnonzero(self._filter.is_input).tolist():
            deaf = self._filter.intake(readings.without(sensor))
            own = deaf.apply(moved.mean + shifts[sensor], moved.covariance + extras[sensor])
            self.shifts[sensor], self.extras[sensor] = own[0] - mean, own[1] - covariance

    def hear(self, comparison: Comparison, posterior: Belief, offered: Mask) -> Testimony:
        """Each uses those `offered` readings that are typical to it. The rest are barely not."""
        prior, noise = comparison.prior, comparison.unexplained
        slopes = prior.jacobian(comparison.expected.slopes)
        innovations = comparison.innovations - self.shifts @ slopes.T  # witnesses × sensors
        covariances = prior.covariance + self.extras

        others = offered & self._others
        heard = others & (innovations**2 < ATYPICAL**2 * (_spread(slopes, covariances) + noise))
        heard_slopes, news = slopes * heard[:, :, None], np.where(heard, innovations, 0)
        links = heard_slopes @ covariances
        inverses = np.linalg.inv(links @ heard_slopes.mT + np.diag(noise))
        scores = (inverses @ news[:, :, None])[:, :, 0]
        moves = (scores[:, None, :] @ links)[:, 0]
        covariances -= links.mT @ inverses @ links
        self.shifts += prior.mean + moves - posterior.mean
        self.extras = (covariances + covariances.mT) / 2 - posterior.covariance

        deviations = innovations - moves @ slopes.T
        doubts = _spread(slopes, covariances).diagonal() + comparison.expected.remainder.diagonal()
        misfits = (scores * news + ATYPICAL**2 * (others & ~heard) - others).sum(axis=1)
        return Testimony(deviations.diagonal(), doubts, misfits)

    def belief(self, sensor: int, posterior: Belief) -> tuple[Floats, Floats]:
        """The mean and covariance that the filter would have, had it never heard this sensor."""
        return posterior.mean + self.shifts[sensor], posterior.covariance + self.extras[sensor]


def _spread(slopes: Floats, covariances: Floats) -> Floats:
    """Witnesses × sensors: the variance of what each expects of each."""
    return ((slopes @ covariances) * slopes).sum(axis=2).clip(min=0)

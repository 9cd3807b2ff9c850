"""For each sensor, a filter that has never heard it, and so cannot have followed its fault.

A filter leans towards a sensor that creeps away, and its own innovations then blame the others.
The witnesses are Kalman filters on the unscented filter's own linearisation, so they cost no
integration. Each is kept as its difference from that filter.
"""

from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.limits import ATYPICAL
from opcua_rdr.dynamic.filter import Comparison
from opcua_rdr.dynamic.unscented import Belief


@dataclass(frozen=True, slots=True)
class Testimony:
    """What each sensor's witness says of one sample."""

    deviations: Floats  # the sensor's reading, less what the witness makes of it
    doubts: Floats  # the variance of the latter
    misfits: Floats  # the χ² of all other readings, less its mean


class Witnesses:
    SAVED_WHOLE = ("shifts", "extras")

    def __init__(self, sensors: int, size: int) -> None:
        self.shifts = np.zeros((sensors, size))  # of the means
        self.extras = np.zeros((sensors, size, size))  # of the covariances
        self._others = ~np.eye(sensors, dtype=bool)

    def reset(self) -> None:
        self.shifts[:] = self.extras[:] = 0

    def predict(self, transition: Floats) -> None:
        self.shifts = self.shifts @ transition.T
        self.extras = transition @ self.extras @ transition.T

    def hear(
        self, comparison: Comparison, posterior: Belief, used: Mask, held: Mask
    ) -> Testimony:
        """Update with the `used` readings. One that is `held` counts as barely atypical."""
        prior, noise = comparison.prior, comparison.unexplained
        slopes = prior.jacobian(comparison.expected.slopes)
        innovations = comparison.innovations - self.shifts @ slopes.T  # witnesses × sensors
        covariances = prior.covariance + self.extras

        heard = used & self._others
        heard_slopes, news = slopes * heard[:, :, None], np.where(heard, innovations, 0)
        links = heard_slopes @ covariances
        inverses = np.linalg.inv(links @ heard_slopes.mT + np.diag(noise))
        scores = (inverses @ news[:, :, None])[:, :, 0]
        moves = (scores[:, None, :] @ links)[:, 0]
        covariances -= links.mT @ inverses @ links
        self.shifts += prior.mean + moves - posterior.mean
        self.extras = (covariances + covariances.mT) / 2 - posterior.covariance

        deviations = innovations - moves @ slopes.T
        doubts = ((slopes @ covariances) * slopes).sum(axis=2).clip(min=0)
        strays = np.minimum(deviations**2 / (doubts + noise), ATYPICAL**2) - 1
        misfits = (scores * news - heard).sum(axis=1) + strays.sum(axis=1, where=held & self._others)
        own_doubts = doubts.diagonal() + comparison.expected.remainder.diagonal()
        return Testimony(deviations.diagonal(), own_doubts, misfits)

    def belief(self, sensor: int, posterior: Belief) -> tuple[Floats, Floats]:
        """The mean and covariance that the filter would have, had it never heard this sensor."""
        return posterior.mean + self.shifts[sensor], posterior.covariance + self.extras[sensor]

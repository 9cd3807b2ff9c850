"""The course that a batch takes from its guesses, by which a filter finds its place in one."""

from contextlib import suppress

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.dynamic.filter import Filter, Readings
from opcua_rdr.dynamic.process import DomainError

_MILESTONES = 200
_EARLY = 0.05  # the share of a batch that counts as its beginning
_SLACK = 6  # milestones by which the place that is found may be out, as one sigma


class Course:
    """For a plant that runs without end, the course is the guesses alone."""

    def __init__(self, steps: Filter) -> None:
        self._process = process = steps.process
        points = [process.guess]
        if batch := process.dynamics.batch:
            with suppress(DomainError):  # the course ends where the equations do
                while len(points) <= _MILESTONES:
                    following = process.flow(points[-1][None], batch / _MILESTONES)
                    process.variables(following)
                    points.append(following[0])
        self.points = np.array(points)
        self._expected = process.variables(self.points)[:, steps.measured]

    def locate(self, readings: Readings, trusted: Mask) -> int:
        """The milestone most like the readings, by a loss that one wrong sensor cannot sway."""
        squares = (readings.values - self._expected) ** 2
        variances = readings.variances + readings.systematic**2
        return int(np.log1p(squares / (4 * variances))[:, trusted].sum(axis=1).argmin())

    def is_beginning(self, milestone: int, seconds: float) -> bool:
        """Whether a batch that has begun in the last `seconds` could be here."""
        batch = self._process.dynamics.batch
        return batch is not None and milestone / _MILESTONES <= _EARLY + seconds / batch

    def at(self, milestone: int) -> tuple[Floats, Floats]:
        """The point, and its states' covariance: the guesses', and the doubt along the course."""
        sigma = self._process.sigma
        near = self.points[max(milestone - _SLACK, 0) : milestone + _SLACK + 1, : len(sigma)]
        along = (near[-1] - near[0]) / 2
        return self.points[milestone], np.diag(sigma**2) + np.outer(along, along)

"""The plans that no other beats in both cost and precision."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.offline.design.survey import Plan

# Differences under these shares are rounding error.
_SAME_COST = 1e-12
_SAME_VARIANCE = 1e-8


class Point(NamedTuple):
    cost: float
    variance: float  # the largest relative one
    plan: Plan


class Front:
    """Points by rising cost and falling variance. Of two equal ones, the first is kept."""

    def __init__(self, points: Iterable[Point] = ()) -> None:
        self._keep([])
        for point in points:
            self.offer(point)

    def to_beat(self, costs: Floats | float) -> Floats:
        """The variance that a plan of this cost must be under, to join."""
        return self._limits[self._costs.searchsorted(costs, "right")]

    def steps(self) -> tuple[Floats, Floats]:
        """Each point's cost, and what a cheaper plan must beat; then what any plan must beat."""
        return self._costs[:-1] / (1 - _SAME_COST), self._limits[:-1]

    def offer(self, point: Point) -> None:
        if point.variance < self.to_beat(point.cost):
            kept = [
                other
                for other in self.points
                if other.cost < point.cost * (1 - _SAME_COST)
                or other.variance < point.variance * (1 - _SAME_VARIANCE)
            ]
            self._keep(sorted([*kept, point]))

    def _keep(self, points: list[Point]) -> None:
        self.points = points
        self._costs = np.array([point.cost * (1 - _SAME_COST) for point in points] + [np.inf])
        limits = [point.variance * (1 - _SAME_VARIANCE) for point in points]
        self._limits = np.array([np.inf, *limits, 0.0])

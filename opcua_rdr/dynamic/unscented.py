"""The scaled unscented transform (Wan and van der Merwe, 2000), with β = 2 and κ = 0.

It is written in central differences, in which the covariance is a sum of squares and so can never
be indefinite, though the centre's weight is negative.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opcua_rdr.arrays import Floats

_BETA = 2.0
_REACH_SQUARED = 3.0  # the points lie √3 sigma out, which matches a normal's fourth moment
_LEAST_EIGENVALUE = 1e-12  # of a correlation matrix


@dataclass(frozen=True)
class Belief:
    """A normal distribution."""

    mean: Floats
    covariance: Floats

    @cached_property
    def root(self) -> Floats:
        """The lower Cholesky factor."""
        return np.linalg.cholesky(self.covariance).astype(float, copy=False)

    def jacobian(self, slopes: Floats) -> Floats:
        """From slopes by the whitened coordinates to slopes by the belief's own."""
        return np.linalg.solve(self.root.T, slopes.T).T.astype(float, copy=False)

    def sigma_points(self) -> Floats:
        """One a row: the mean, then a step up each column of `root`, then a step down each."""
        steps = _reach(len(self.mean)) * self.root.T
        return np.vstack((self.mean, self.mean + steps, self.mean - steps))


@dataclass(frozen=True, slots=True)
class Image:
    """What a function makes of a belief: `mean + slopes @ ξ + e`, with ξ standard normal."""

    mean: Floats
    slopes: Floats  # by the belief's whitened coordinates, `root⁻¹ (x − mean)`
    remainder: Floats  # the covariance of e, which no linear function explains

    @classmethod
    def of(cls, values: Floats) -> "Image":
        """`values` has a row for each sigma point."""
        size = len(values) // 2
        reach = _reach(size)
        centre, up, down = values[0], values[1 : size + 1], values[size + 1 :]
        bends = ((up - centre) + (down - centre)) / (2 * reach**2)
        shift = bends.sum(axis=0)
        alpha_squared = reach**2 / size
        remainder = reach**2 * bends.T @ bends + (_BETA - alpha_squared) * np.outer(shift, shift)
        return cls(centre + shift, (up - down).T / (2 * reach), remainder)

    @property
    def covariance(self) -> Floats:
        return self.slopes @ self.slopes.T + self.remainder


def positive_definite(covariance: Floats, least_variances: Floats) -> Floats:
    """The matrix itself, unless rounding or a mode that has died out leaves it near singular."""
    variances = np.maximum(covariance.diagonal(), least_variances)
    scales = np.outer(np.sqrt(variances), np.sqrt(variances))
    correlation = (covariance + covariance.T) / (2 * scales)
    np.fill_diagonal(correlation, 1.0)
    lacking = _LEAST_EIGENVALUE - np.linalg.eigvalsh(correlation)[0]
    return (correlation + max(lacking, 0.0) * np.eye(len(variances))) * scales


def _reach(size: int) -> float:
    return float(np.sqrt(min(_REACH_SQUARED, size)))

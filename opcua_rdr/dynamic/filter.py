"""The unscented information filter's steps (Lee, 2008), as functions of a belief.

A belief runs over the states, the inputs, and the calibration error of each sensor that declares
one, in units of that error. The update is made in the belief's whitened coordinates, where the
prior information is the identity: no covariance is inverted, and the result is positive definite.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.dynamic.process import Process
from opcua_rdr.dynamic.unscented import Belief, Image, positive_definite
from opcua_rdr.model import Model

_MOST_STAGES = 8  # of one prediction: a long step is taken in parts, with fresh sigma points
_CALIBRATION_MEMORY = 10_000  # periods, over which a calibration error may change
_LEAST_SIGMA = 1e-8  # as a share of the guess' own


@dataclass(frozen=True, slots=True)
class Readings:
    """One entry per sensor, in its variable's unit."""

    values: Floats  # NaN if there is none
    variances: Floats  # of the noise
    systematic: Floats  # one sigma of the calibration error

    def without(self, sensors: Mask | int) -> "Readings":
        values = self.values.copy()
        values[sensors] = np.nan
        return replace(self, values=values)


@dataclass(frozen=True, slots=True)
class Intake:
    """How the inputs take their readings: `change @ x + values`, plus noise of these variances."""

    change: Floats
    values: Floats
    variances: Floats

    def apply(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        spread = self.change @ covariance @ self.change.T + np.diag(self.variances)
        return self.change @ mean + self.values, spread


@dataclass(frozen=True, slots=True)
class Forecast:
    """A belief that has `moved` on in time, and after the `intake` is the next `prior`."""

    moved: Belief
    transition: Floats  # the matrix that best describes the move
    intake: Intake
    prior: Belief


@dataclass(frozen=True, slots=True)
class Information:
    """What readings add to a prior, in its whitened coordinates."""

    matrix: Floats
    vector: Floats


@dataclass(frozen=True, slots=True)
class Comparison:
    """Readings beside what a prior expects of them."""

    prior: Belief
    expected: Image
    innovations: Floats  # NaN if there is no reading
    noise: Floats  # variances

    @property
    def covariance(self) -> Floats:
        """Of the innovations."""
        return self.expected.covariance + np.diag(self.noise)

    @property
    def z(self) -> Floats:
        return self.innovations / np.sqrt(self.covariance.diagonal())

    @property
    def unexplained(self) -> Floats:
        """The variance of each innovation that the states do not account for linearly."""
        return self.noise + self.expected.remainder.diagonal()

    def chi_square(self, sensors: Mask) -> float:
        innovations = self.innovations[sensors]
        return float(
            innovations @ np.linalg.solve(self.covariance[sensors][:, sensors], innovations)
        )


class Filter:
    def __init__(self, model: Model) -> None:
        self.process = process = Process(model)
        self._period = model.window.period
        self.measured = np.array([sensor.variable for sensor in model.sensors], np.intp)
        self.is_input = np.isin(self.measured, process.dynamics.inputs)
        declared = [bool(sensor.systematic or sensor.systematic_share) for sensor in model.sensors]
        self.size = process.size + sum(declared)
        # Sensors × the belief's entries: 1 at the input that each reads, and at its calibration.
        self._reads, self._errs = np.zeros((2, len(declared), self.size))
        self._reads[:, : process.size] = self.measured[:, None] == process.places
        self._reads[~self.is_input] = 0
        self._errs[declared, np.arange(process.size, self.size)] = 1
        self._is_calibration = self._errs.any(axis=0)
        self._least_variances = self._padded((_LEAST_SIGMA * process.sigma) ** 2, 1e-100)
        self._lower = self._padded(process.lower, -np.inf)
        self._upper = self._padded(process.upper, np.inf)

    def start(self, point: Floats, covariance: Floats, readings: Readings) -> Belief:
        """A belief that knows only this of the states, and the inputs from their readings."""
        states = len(covariance)
        whole = np.diag(self._is_calibration.astype(float))
        whole[:states, :states] = covariance
        return self.settle(*self.intake(readings).apply(self._padded(point, 0.0), whole))

    def predict(self, belief: Belief, seconds: float, readings: Readings) -> Forecast:
        """The inputs that held until now are those of the last sample; then they take the new."""
        stages = min(max(round(seconds / self._period), 1), _MOST_STAGES)
        transition = np.eye(self.size)
        for _ in range(stages):
            belief, change = self._advance(belief, seconds / stages)
            transition = change @ transition
        intake = self.intake(readings)
        prior = self.settle(*intake.apply(belief.mean, belief.covariance))
        return Forecast(belief, transition, intake, prior)

    def intake(self, readings: Readings) -> Intake:
        """An input becomes the weighted mean of its readings. With none, it is held less surely."""
        present = np.isfinite(readings.values)
        weights = self._reads.T / readings.variances
        read = (weights * present).any(axis=1)
        weights[read] *= present
        totals = weights.sum(axis=1)
        variances = np.divide(1, totals, out=np.zeros(self.size), where=totals > 0)
        shares = weights * (variances * read)[:, None]
        change = np.diag(1.0 - read) - (shares * readings.systematic) @ self._errs
        return Intake(change, shares @ np.nan_to_num(readings.values), variances)

    def compare(self, prior: Belief, readings: Readings) -> Comparison:
        points = prior.sigma_points()
        exact = self.process.variables(points[:, : self.process.size])[:, self.measured]
        expected = Image.of(exact + (points @ self._errs.T) * readings.systematic)
        return Comparison(prior, expected, readings.values - expected.mean, readings.variances)

    def update(self, prior: Belief, information: Information) -> Belief:
        factor = np.linalg.cholesky(np.eye(self.size) + information.matrix)
        spread = np.linalg.solve(factor, prior.root.T)
        mean = prior.mean + spread.T @ np.linalg.solve(factor, information.vector)
        return self.settle(mean, spread.T @ spread)

    def settle(self, mean: Floats, covariance: Floats) -> Belief:
        """A sound belief: positive definite, at the likeliest mean within the bounds."""
        belief = Belief(mean, positive_definite(covariance, self._least_variances))
        if ((self._lower <= mean) & (mean <= self._upper)).all():
            return belief
        sigma = np.sqrt(belief.covariance.diagonal())
        whiten = np.linalg.inv(belief.root / sigma[:, None])
        room = (self._lower - mean) / sigma, (self._upper - mean) / sigma
        move = sigma * lsq_linear(whiten, np.zeros(self.size), room, method="bvls").x
        return Belief(np.clip(mean + move, self._lower, self._upper), belief.covariance)

    def recalibrate(self, belief: Belief, sensors: Mask) -> Belief:
        """Forget what has been learned of these sensors' calibration errors."""
        forgotten = self._errs[sensors].any(axis=0)
        covariance = belief.covariance * np.outer(~forgotten, ~forgotten) + np.diag(forgotten)
        return Belief(belief.mean * ~forgotten, covariance)

    def variables(self, belief: Belief) -> tuple[Floats, Floats]:
        """The published variables at the mean, so that they meet the formulas, and their sigma."""
        values = self.process.variables(belief.sigma_points()[:, : self.process.size])
        return values[0], np.sqrt(Image.of(values).covariance.diagonal())

    def _advance(self, belief: Belief, seconds: float) -> tuple[Belief, Floats]:
        moving = self.process.size
        points = belief.sigma_points()
        # The root is triangular, so the points along a calibration error move as the centre does.
        distinct = np.r_[0 : moving + 1, self.size + 1 : self.size + 1 + moving]
        moved = self.process.flow(points[distinct, :moving], seconds)
        points[:, :moving] = moved[0]
        points[distinct, :moving] = moved
        fading = math.exp(-seconds / (_CALIBRATION_MEMORY * self._period))
        points[:, moving:] *= fading

        image = Image.of(points)
        covariance = image.covariance + np.diag(self._is_calibration * (1 - fading**2))
        covariance[:moving, :moving] += self.process.noise(moved[0], seconds)
        return self.settle(image.mean, covariance), belief.jacobian(image.slopes)

    def _padded(self, values: Floats, rest: float) -> Floats:
        return np.append(values, np.full(self.size - len(values), rest))

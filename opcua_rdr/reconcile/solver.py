"""Robust reconciliation under equations and bounds, by a damped Newton method.

Each iteration solves one weighted least-squares problem on the current linearisation. From the
previous step's solution, a linear plant usually needs one iteration and a nonlinear one three.
"""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.reconcile.losses import Loss
from opcua_rdr.reconcile.problem import Linearisation, Problem, Weighing
from opcua_rdr.reconcile.system import Factor

MAX_ITERATIONS = 200
# Tolerances are in units of each variable's or equation's uncertainty.
STATIONARY = 1e-7
SMALL_STEP = 1e-4  # the step after it would be smaller by orders of magnitude
BOUND_STIFFNESS = 1e9
LEAST_DAMPING = 1e-7  # the share of its curvature that a channel keeps where the loss has none


class Outcome(StrEnum):
    CONVERGED = "converged"
    ITERATION_LIMIT = "did not converge"
    INFEASIBLE = "found no point that meets the equations and bounds"
    UNDEFINED = "left the domain of an equation"


@dataclass(frozen=True, slots=True)
class Objective:
    """Σ over channels i and samples t of (s² / variance) · share · ρ((value − reading(x)) / s)."""

    loss: Loss
    values: Floats  # channels × samples; 0 where `shares` is
    shares: Floats  # each row sums to 1, or to 0 if the channel is left out
    scales: Floats  # s: the sigma of a single value
    variances: Floats  # of each channel's mean; infinite if it is left out

    @classmethod
    def of(cls, loss: Loss, values: Floats, scales: Floats, variances: Floats) -> "Objective":
        """From a value, or a row of values, for each channel, with NaN for none."""
        values = values.reshape(len(scales), -1)
        present = ~np.isnan(values) & np.isfinite(variances)[:, None]
        counts = present.sum(axis=1)
        return cls(
            loss,
            np.where(present, values, 0),
            present / np.maximum(counts, 1)[:, None],
            np.where(counts, scales, 1),
            np.where(counts, variances, np.inf),
        )

    def at(self, readings: Floats) -> float:
        losses = self.loss.rho((self.values - readings[:, None]) / self.scales[:, None])
        return float(self.scales**2 / self.variances @ (losses * self.shares).sum(axis=1))


@dataclass(frozen=True, slots=True)
class Solution:
    outcome: Outcome
    weighing: Weighing  # at the solution
    trust: Floats  # each channel's mean weight ψ(r)/r
    anchored: Mask  # variables that the equations have lost hold of
    iterations: int

    @property
    def x(self) -> Floats:
        return self.weighing.at.point

    @property
    def converged(self) -> bool:
        return self.outcome is Outcome.CONVERGED


def solve(
    problem: Problem,
    objective: Objective,
    start: Floats,
    released: Indices | None = None,
    anchors: Floats | None = None,
) -> Solution:
    """Minimise the objective from `start`.

    `anchors` holds a plausible value, or NaN, for each variable. One that the equations barely
    determine, such as the temperature of a stream that has stopped, is kept near its anchor.
    """
    with np.errstate(all="ignore"):
        return _Newton(problem, objective, released, anchors).run(problem.clip(start))


@dataclass(frozen=True, slots=True)
class _Iterate:
    at: Linearisation
    residuals: Floats  # standardised, channels × samples
    weights: Floats  # ψ(r)/r times each value's share
    forces: Floats  # −∂objective/∂reading


class _Newton:
    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        released: Indices | None,
        anchors: Floats | None,
    ) -> None:
        self.problem, self.objective, self.released = problem, objective, released
        self.anchors = anchors
        self.anchored = np.zeros(problem.width, bool)
        self.scales = objective.scales * np.sqrt(problem.own_share)
        self.precision = 1 / (objective.variances * problem.own_share)

    def run(self, x: Floats) -> Solution:
        problem = self.problem
        linear = problem.equations.is_linear
        weighing = problem.linearise(x).weigh(self.objective.variances, self.released)
        here = self._iterate(weighing, weighing.at)
        outcome = Outcome.ITERATION_LIMIT if weighing.at.is_finite else Outcome.UNDEFINED
        damping, iteration = None, 0
        while outcome is Outcome.ITERATION_LIMIT and iteration < MAX_ITERATIONS:
            iteration += 1
            curvature, damping = self._curvature(here, damping)
            step, moved, multipliers = self._step(weighing, here, curvature)
            there = self._iterate(weighing, problem.linearise(problem.clip(x + step)))
            # If the forces changed just as the curvature foretold, the step was exact.
            surprise = (there.forces - here.forces + curvature * moved) ** 2
            exact = linear and (surprise <= STATIONARY**2 * self.precision).all()
            stride = np.max(abs(there.at.point - x) / weighing.scale, initial=0)
            small = stride <= (STATIONARY if linear else SMALL_STEP)
            if (exact or small) and weighing.is_closed(there.at):
                outcome = Outcome.CONVERGED
            elif stride <= STATIONARY:
                outcome = Outcome.INFEASIBLE
            else:
                there, length = self._search(weighing, here, there, step, multipliers)
                if length == 0:
                    outcome = Outcome.INFEASIBLE
                else:
                    damping = damping / 10 if length == 1 else min(1.0, max(damping, 1e-4) / length)
            here, x = there, there.at.point
            if linear:
                weighing.at = here.at  # only the point has changed, so the factor still holds
            else:
                weighing = here.at.weigh(self.objective.variances, self.released)
        return Solution(outcome, weighing, here.weights.sum(axis=1), self.anchored, iteration)

    def _iterate(self, weighing: Weighing, at: Linearisation) -> _Iterate:
        objective = self.objective
        errors = objective.values - weighing.readings_at(at.point)[:, None]
        residuals = errors / self.scales[:, None]
        weights = objective.loss.weights(residuals) * objective.shares
        return _Iterate(at, residuals, weights, self.precision * (weights * errors).sum(axis=1))

    def _curvature(self, here: _Iterate, damping: float | None) -> tuple[Floats, float]:
        """Between Newton's, which is quick but can vanish, and reweighting's, which is safe."""
        objective = self.objective
        safe = here.weights.sum(axis=1)
        newton = (objective.loss.psi_deriv(here.residuals) * objective.shares).sum(axis=1)
        if damping is None:
            damping = np.count_nonzero(newton < safe / 2) / max(len(safe), 1)
        # Past twice reweighting's step, a channel can land on the flat of a loss and stay there.
        damping = max(damping, 0.5 if objective.loss.redescends else LEAST_DAMPING)
        return self.precision * np.maximum(newton, damping * safe), damping

    def _step(
        self, weighing: Weighing, here: _Iterate, curvature: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Solve the quadratic model. A variable past a bound is held there by a stiff spring."""
        problem, x = self.problem, here.at.point
        channels = problem.channels
        loads = weighing.loads(here.forces, x, here.at.residuals)
        weights = np.concatenate((curvature, weighing.weights[channels:]))
        stiffness, pull = self._anchor_springs(weighing, x)
        spring = BOUND_STIFFNESS / weighing.scale**2
        below, above = x <= problem.lower, x >= problem.upper
        for attempt in range(50):
            held = below | above
            if not (held.any() or stiffness.any()) and np.array_equal(weights, weighing.weights):
                step, moved, multipliers = weighing.factor.solve(loads, pull)
            else:
                gap = np.where(below, problem.lower - x, np.where(above, problem.upper - x, 0))
                springs = stiffness + spring * held
                factor = Factor(problem.layout, weighing.entries, weights, weighing.exact, springs)
                step, moved, multipliers = factor.solve(loads, pull + spring * gap)
            now_below, now_above = step < problem.lower - x, step > problem.upper - x
            if attempt >= 20:  # going round in circles: from here on, only hold more
                now_below, now_above = now_below | below, now_above | above
            if np.array_equal(now_below, below) and np.array_equal(now_above, above):
                break
            below, above = now_below, now_above
        return step, moved[:channels], multipliers

    def _anchor_springs(self, weighing: Weighing, x: Floats) -> tuple[Floats, Floats]:
        if self.anchors is None:
            return np.zeros(len(x)), np.zeros(len(x))
        self.anchored |= weighing.scale > abs(self.anchors)
        stiffness = np.where(self.anchored, (0.01 * self.anchors) ** -2, 0)
        return stiffness, np.where(self.anchored, stiffness * (self.anchors - x), 0)

    def _search(
        self, weighing: Weighing, here: _Iterate, there: _Iterate, step: Floats, multipliers: Floats
    ) -> tuple[_Iterate, float]:
        """Shorten the step until the augmented Lagrangian falls."""
        before = self._merit(weighing, here, multipliers)
        allowed = before + 1e-12 * (abs(before) + 1)
        length = 1.0
        while not (there.at.is_finite and self._merit(weighing, there, multipliers) <= allowed):
            length /= 3
            if length < 1e-12:
                return here, 0.0
            point = self.problem.clip(here.at.point + length * step)
            there = self._iterate(weighing, self.problem.linearise(point))
        return there, length

    def _merit(self, weighing: Weighing, iterate: _Iterate, multipliers: Floats) -> float:
        problem, objective, at = self.problem, self.objective, iterate.at
        losses = (objective.loss.rho(iterate.residuals) * objective.shares).sum(axis=1)
        rows = slice(problem.first_equation, None)
        shared = at.point[problem.variables :]
        merit = (self.precision * self.scales**2) @ losses + shared @ shared / 2
        merit += (multipliers[rows] + weighing.weights[rows] * at.residuals / 2) @ at.residuals
        if self.anchors is not None and self.anchored.any():
            merit += np.sum((at.point / self.anchors - 1)[self.anchored] ** 2) / 0.01**2 / 2
        return float(merit)

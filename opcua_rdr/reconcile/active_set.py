"""The usual step, quickly: Huber's loss on one value for each channel, from the last solution.

That loss is quadratic within a limit and linear beyond. Given which channels are past their limits
and which variables past their bounds, one linear solve is exact, and from one window to the next
those sets hardly change. The method has no safeguard but to give up, and leave it to `solver`.
"""

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.compiled import compiled
from opcua_rdr.reconcile.losses import Huber
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.reconcile.solver import (
    BOUND_STIFFNESS,
    LEAST_DAMPING,
    SMALL_STEP,
    STATIONARY,
    Objective,
    Outcome,
    Solution,
)
from opcua_rdr.reconcile.system import Layout, factorise, substitute

_MOST_LINEARISATIONS = 8
_MOST_PASSES = 16
_CLOSE_ENOUGH = 1e-5  # to the minimum, in units of each variable's uncertainty


def solve_quickly(
    problem: Problem,
    objective: Objective,
    start: Floats,
    released: Indices | None,
    anchors: Floats | None,
) -> Solution | None:
    """As `solver.solve`, or None if this is no usual step."""
    loss, variances = objective.loss, objective.variances
    if type(loss) is not Huber or objective.values.shape[1] > 1 or problem.shared:
        return None
    values, limits = objective.values[:, 0], loss.c * objective.scales
    linear, bounds = problem.equations.is_linear, (problem.lower, problem.upper)
    with np.errstate(all="ignore"):
        at, last_stride = problem.linearise(start), 0.0
        for iteration in range(1, _MOST_LINEARISATIONS + 1):
            weighing = at.weigh(variances, released)
            if anchors is not None and (weighing.scale > abs(anchors)).any():
                return None
            gaps = np.concatenate((values - at.point[problem.measured], -at.residuals))
            rows = weighing.entries, weighing.weights, weighing.exact, gaps
            x, trust, stride = _settle(
                problem.layout, *rows, limits, at.point, *bounds, weighing.scale
            )
            if not stride < np.inf:
                return None
            at = problem.linearise(x)
            # Each stride is shorter than the last by about the same factor.
            arrived = linear or stride <= SMALL_STEP or stride**2 <= _CLOSE_ENOUGH * last_stride
            last_stride = stride
            if arrived and weighing.is_closed(at):
                if linear:
                    weighing.at = at  # only the point has changed
                else:
                    weighing = at.weigh(variances, released)
                anchored = np.zeros(problem.width, bool)
                return Solution(Outcome.CONVERGED, weighing, trust, anchored, iteration)
    return None


@compiled
def _settle(
    layout: Layout,
    entries: Floats,
    weights: Floats,
    exact: Mask,
    gaps: Floats,
    limits: Floats,
    start: Floats,
    lower: Floats,
    upper: Floats,
    scale: Floats,
) -> tuple[Floats, Floats, float]:
    """The minimum on one linearisation, each channel's trust, and the longest move in scales.

    A row's gap is its value less what `start` gives it. The move is NaN if the sets do not settle.
    """
    x, moved = start.copy(), np.zeros(len(gaps))
    sides, bounds = np.zeros(len(limits)), np.full(len(x), np.nan)
    curvature, loads = weights.copy(), np.empty(len(gaps))
    factor, springs, pull = np.empty(0), np.zeros(len(x)), np.zeros(len(x))
    for attempt in range(_MOST_PASSES):
        changed = _release_flung(gaps, limits, sides) or (
            _choose_sides(gaps, limits, weights, sides) | _choose_bounds(x, lower, upper, bounds)
        )
        settled = attempt > 0 and not changed
        for row in range(len(gaps)):
            loads[row] = gaps[row] if exact[row] else weights[row] * gaps[row]
            curvature[row] = weights[row]
            if row < len(sides) and sides[row]:
                loads[row] = weights[row] * limits[row] * sides[row]
                curvature[row] *= LEAST_DAMPING
                settled &= (curvature[row] * moved[row]) ** 2 <= STATIONARY**2 * weights[row]
        if settled:
            x, own = np.minimum(np.maximum(x, lower), upper), slice(len(limits))
            trust = (weights[own] > 0) * limits / np.maximum(np.abs(gaps[own]), limits)
            return x, trust, np.max(np.abs(x - start) / scale)
        for column in range(len(x)):
            held = not np.isnan(bounds[column])
            springs[column] = BOUND_STIFFNESS / scale[column] ** 2 if held else 0
            pull[column] = springs[column] * (bounds[column] - x[column]) if held else 0
        if changed or attempt == 0:
            factor = factorise(layout, entries, curvature, exact, springs)
        step, moved, _ = substitute(layout, factor, entries, curvature, exact, loads, pull)
        x += step
        gaps -= moved
    return x, limits, np.nan


@compiled
def _release_flung(gaps: Floats, limits: Floats, sides: Floats) -> bool:
    """A channel past its limit offers no resistance, and may be flung far out on the other side.

    Its place is then between, and such a point says nothing of the other channels.
    """
    changed = False
    for row in range(len(sides)):
        if sides[row] * gaps[row] < -limits[row]:
            changed, sides[row] = True, 0
    return changed


@compiled
def _choose_sides(gaps: Floats, limits: Floats, weights: Floats, sides: Floats) -> bool:
    """Note the side on which each channel is past its limit, or 0. Say whether any has changed."""
    changed = False
    for row in range(len(sides)):
        side = np.sign(gaps[row]) if weights[row] and abs(gaps[row]) > limits[row] else 0.0
        changed |= side != sides[row]
        sides[row] = side
    return changed


@compiled
def _choose_bounds(x: Floats, lower: Floats, upper: Floats, bounds: Floats) -> bool:
    """Note the bound that each variable has reached, or NaN. Say whether any has changed."""
    changed = False
    for column in range(len(x)):
        free = lower[column] < x[column] < upper[column]
        bound = np.nan if free else min(max(x[column], lower[column]), upper[column])
        changed |= bound != bounds[column] and not (free and np.isnan(bounds[column]))
        bounds[column] = bound
    return changed

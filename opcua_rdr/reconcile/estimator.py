"""A window of readings in, reconciled values and their uncertainty out."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.reconcile import losses
from opcua_rdr.reconcile.active_set import solve_quickly
from opcua_rdr.reconcile.location import BIWEIGHT_EFFICIENCY
from opcua_rdr.reconcile.problem import Problem, Weighing
from opcua_rdr.reconcile.solver import Objective, Outcome, Solution, solve


@dataclass(frozen=True, slots=True)
class Stage:
    """One minimisation, which starts where the stage before it ended."""

    loss: losses.Loss
    of_locations: bool = False  # one robust centre per sensor, in place of every sample


_FAR = 4.0  # sigmas of one reading
_LEAST_SQUARES = Stage(losses.LeastSquares())
_SIMPLE = Stage(losses.Huber(), of_locations=True)

# A loss with several minima starts from a convex one: the one that its authors chose.
METHODS: dict[str, tuple[Stage, ...]] = {
    "simple": (_SIMPLE,),
    "sophisticated": (_SIMPLE, Stage(losses.Biweight())),
    "least-squares": (_LEAST_SQUARES,),
    "huber": (Stage(losses.Huber()),),
    "fair": (Stage(losses.Fair()),),
    "biweight": (Stage(losses.Huber()), Stage(losses.Biweight())),
    "hampel": (Stage(losses.Fair()), Stage(losses.Hampel())),
    "welsch": (_LEAST_SQUARES, Stage(losses.Welsch())),
    "qwls": (_LEAST_SQUARES, Stage(losses.QuasiWeightedLeastSquares())),
    "correntropy": (_LEAST_SQUARES, Stage(losses.Correntropy())),
    "cauchy": (_LEAST_SQUARES, Stage(losses.Cauchy())),
    "contaminated-normal": (_LEAST_SQUARES, Stage(losses.ContaminatedNormal())),
    "lorentzian": (_LEAST_SQUARES, Stage(losses.Lorentzian())),
}


@dataclass(frozen=True, slots=True)
class Windows:
    """What each channel has to say. One with nothing to say has a location of NaN."""

    values: Floats  # channels × samples, with NaN for a sample that is not to be used
    locations: Floats
    counts: Floats
    sigma: Floats  # of one sample's noise
    noise_variance: Floats  # of the mean of the samples
    fixed_variance: Floats  # of the errors that averaging does not shrink


@dataclass(frozen=True, slots=True)
class Estimate:
    outcome: Outcome
    x: Floats
    sigma: Floats
    unknown: Mask
    weighing: Weighing  # the linearisation at `x`, with the variances that gave `sigma`

    @property
    def converged(self) -> bool:
        return self.outcome is Outcome.CONVERGED


class Estimator:
    """Solves one window after another, each from the last solution that converged."""

    SAVED_WHOLE = ("last", "anchors")

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.stages = METHODS[problem.model.method]
        self.last = np.full(problem.width, np.nan)
        self.anchors = np.full(problem.width, np.nan)  # each variable when last well determined

    def estimate(self, windows: Windows, released: Indices | None = None) -> Estimate:
        noise = windows.noise_variance
        if self.stages != (_LEAST_SQUARES,):
            noise = np.where(windows.counts > 2, noise / BIWEIGHT_EFFICIENCY, noise)
        variances = noise + windows.fixed_variance
        scales = np.sqrt(windows.sigma**2 + windows.fixed_variance)
        anchors = None if self.problem.equations.is_linear else self.anchors
        starts = [] if np.isnan(self.last).any() else [self.last]
        for stage in self.stages:
            values = windows.locations if stage.of_locations else windows.values
            objective = Objective.of(stage.loss, values, scales, variances)
            solve_from = partial(
                solve_by_any_means,
                self.problem,
                objective,
                windows.locations,
                released=released,
                anchors=anchors,
            )
            solution = solve_from(starts)
            if starts and stage is self.stages[0] and self._may_be_trapped(solution, windows):
                solution = _better(solution, solve_from([]), objective)
                if solution.anchored.any() and not self._fits(solution, windows):
                    solution = _better(solution, solve_from([], anchors=None), objective)
                    if not solution.anchored.any():  # the anchors were the trap
                        self.anchors[:] = np.nan
            if not solution.converged:
                break
            starts = [solution.x]
        with np.errstate(all="ignore"):
            return self._assess(solution, windows)

    def _may_be_trapped(self, solution: Solution, windows: Windows) -> bool:
        """A wild sample can lead to a false minimum, from which every later solve would start."""
        if self.problem.equations.is_linear or not solution.converged:
            return False
        return bool(solution.anchored.any()) or not self._fits(solution, windows)

    def _fits(self, solution: Solution, windows: Windows) -> bool:
        misses = (solution.x[self.problem.measured] - windows.locations) ** 2
        return not (misses > _FAR**2 * (windows.sigma**2 + windows.fixed_variance)).any()

    def _assess(self, solution: Solution, windows: Windows) -> Estimate:
        """Propagate the variances through the linearisation, ignoring bounds, which only help."""
        weighing, x = solution.weighing, solution.x
        if not solution.converged:
            nothing = np.full(len(x), np.nan)
            return Estimate(solution.outcome, nothing, nothing, np.ones(len(x), bool), weighing)
        if solution.trust.min(initial=1, where=np.isfinite(weighing.variances)) < 0.5:
            # A reading that the loss has discounted must not narrow the uncertainty in full.
            widened = weighing.variances / np.clip(2 * solution.trust, 1e-6, 1)
            weighing = weighing.at.weigh(widened, weighing.released)
        sigma = np.sqrt(weighing.factor.variances)
        unknown = weighing.undetermined | solution.anchored
        self.last = x
        if not self.problem.equations.is_linear and self._fits(solution, windows):
            self.anchors = np.where(self._may_anchor(weighing, sigma) & ~unknown, x, self.anchors)
        return Estimate(solution.outcome, x, sigma, unknown, weighing)

    def _may_anchor(self, weighing: Weighing, sigma: Floats) -> Mask:
        """Values that are well determined and have not collapsed, as a flow that stops does."""
        size = abs(weighing.at.point)
        # At a false root the equations can pin a value far more tightly than its sensors could.
        determined = (sigma < 0.1 * size) & (weighing.scale < size)
        return determined & ~(size < 0.5 * abs(self.anchors))


def _better(warm: Solution, cold: Solution, objective: Objective) -> Solution:
    warm_cost, cold_cost = (objective.at(s.weighing.readings_at(s.x)) for s in (warm, cold))
    return cold if cold.converged and cold_cost < warm_cost - 1 else warm


def solve_by_any_means(
    problem: Problem,
    objective: Objective,
    readings: Floats,
    starts: list[Floats],
    released: Indices | None = None,
    anchors: Floats | None = None,
) -> Solution:
    """Try Newton's method from each start, then from the readings, then IPOPT."""
    for start in starts:
        arguments = problem, objective, start, released, anchors
        solution = solve_quickly(*arguments) or solve(*arguments)
        if solution.converged:
            return solution
    start = problem.start(readings)
    squares = solve(problem, replace(objective, loss=_LEAST_SQUARES.loss), start, released, anchors)
    solution = solve(problem, objective, squares.x, released, anchors)
    if solution.converged:
        return solution

    from opcua_rdr.reconcile.ipopt import solve_with_ipopt  # CasADi takes a while to load

    found = solve_with_ipopt(problem, objective, start, released)
    if found is None:
        return solution
    polished = solve(problem, objective, found, released, anchors)
    if polished.converged:
        return polished
    weighing = problem.linearise(problem.clip(found)).weigh(objective.variances, released)
    if not weighing.at.is_finite:
        return solution
    return replace(polished, outcome=Outcome.CONVERGED, weighing=weighing)

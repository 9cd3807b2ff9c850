"""The paper's nested model: a plan's uncertainty as full reconciliations of random errors show it.

Each trial draws an error for each sensor's average and for each uncertain equation, and hands the
readings to the engine's estimator, with the model's own loss, bounds and nonlinear equations.
"""

import math
from copy import copy
from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.offline.design.survey import Assessment, Survey
from opcua_rdr.reconcile.closest import Leaking
from opcua_rdr.reconcile.estimator import Estimator, Windows

_TOLERATED = 1.05  # a ratio of uncertainties that does not matter; a robust loss costs up to 1.03
_SIGNIFICANT = 3.0  # standard errors of a simulated uncertainty
_MOST_UNSOLVED = 25  # each one waits for the fallback solver, and the verdict is clear by then


@dataclass(frozen=True, slots=True)
class Check:
    relative: Floats  # each quantity's root mean squared error; NaN if no trial was solved
    differs: Mask  # from the linearised figure
    trials: int
    unsolved: int


def check_by_simulation(survey: Survey, plan: Assessment, trials: int, seed: int) -> Check:
    random = np.random.default_rng(seed)
    truth, in_use = survey.at.point, survey.in_use(plan.plan)
    errors: list[Floats] = []
    unsolved = 0
    while len(errors) + unsolved < trials and unsolved < _MOST_UNSOLVED:
        estimate = _estimator(survey, random).estimate(_readings(survey, in_use, random))
        if estimate.converged:
            errors.append((estimate.x - truth)[survey.quantities] / survey.sizes)
        else:
            unsolved += 1
    if not errors:
        unknown = np.full(len(plan.relative), np.nan)
        return Check(unknown, np.zeros(len(unknown), bool), unsolved, unsolved)
    relative = np.sqrt(np.mean(np.square(errors), axis=0))
    limit = _TOLERATED * math.exp(_SIGNIFICANT / math.sqrt(2 * len(errors)))
    larger, smaller = np.maximum(relative, plan.relative), np.minimum(relative, plan.relative)
    # A quantity that the equations fix outright has only the solver's rounding for an error.
    return Check(relative, larger > limit * smaller + 1e-7, len(errors) + unsolved, unsolved)


def _estimator(survey: Survey, random: np.random.Generator) -> Estimator:
    """One whose uncertain equations are each wrong about the true plant by a random amount."""
    problem = copy(survey.problem)
    if (sigma := problem.equations.sigma).any():
        shifts = np.where(sigma > 0, random.normal(survey.at.residuals, sigma), 0)
        problem.equations = Leaking(problem.equations, shifts)
    estimator = Estimator(problem)
    estimator.last = survey.at.point  # as in service, where each step starts from the one before
    return estimator


def _readings(survey: Survey, in_use: Mask, random: np.random.Generator) -> Windows:
    problem = survey.problem
    errors = np.sqrt(problem.own_share) * random.standard_normal(problem.channels)
    errors += problem.loadings @ random.standard_normal(problem.shared)
    values = np.where(in_use, survey.levels + np.sqrt(survey.variances) * errors, np.nan)
    fixed = survey.systematic**2
    return Windows(
        values[:, None], values, in_use.astype(float), survey.noise, survey.averaged_noise, fixed
    )

"""What a model's sensors and equations can tell, before any reading is taken."""

from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.model import Model
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.estimator import solve_by_any_means
from opcua_rdr.reconcile.losses import LeastSquares
from opcua_rdr.reconcile.problem import Problem, Weighing
from opcua_rdr.reconcile.solver import Objective

_PROBES = 4
_ALIKE = 1e-6


@dataclass(frozen=True, slots=True)
class Structure:
    """A nonlinear model, or a "%" sigma, is taken at the consistent state nearest the guesses."""

    redundancy: Floats  # per sensor, 1 − h: 0 if nothing checks it, 1 if the others fix it
    observable: Mask  # per published variable
    sigma: Floats  # per published variable, from one sample; NaN if it is unobservable
    alike: tuple[tuple[int, ...], ...]  # groups of sensors whose errors look the same
    degrees_of_freedom: int
    consistent: bool  # whether some state meets all the equations and bounds


def analyse(model: Model) -> Structure:
    weighing, consistent = weigh_at_guesses(model)
    factor = weighing.factor
    sensors, published = len(model.sensors), len(model.variable_names)
    variances = weighing.variances[:sensors]
    observable = ~weighing.undetermined[:published]
    return Structure(
        redundancy=_redundancy(weighing)[:sensors] * np.isfinite(variances),
        observable=observable,
        sigma=np.where(observable, np.sqrt(factor.variances[:published]), np.nan),
        alike=_alike(weighing, sensors),
        degrees_of_freedom=factor.degrees_of_freedom,
        consistent=consistent,
    )


def weigh_at_guesses(model: Model) -> tuple[Weighing, bool]:
    """The linearisation at the model's usual state, and whether a consistent one was found."""
    problem, channels = Problem(model), Channels(model)
    guessed = problem.guess[problem.measured]
    # Made-up values differ from each other, so that no term of an equation cancels by chance.
    made_up = 1 + np.random.default_rng(0).random(problem.channels)
    levels = problem.start(np.where(np.isnan(guessed), made_up, guessed))[problem.measured]
    channels.note_levels(levels)
    sigma = np.hypot(channels.sigma(levels), channels.systematic(levels))
    variances = np.where(channels.is_excluded, np.inf, sigma**2)
    objective = Objective.of(LeastSquares(), levels, sigma, sigma**2)
    solution = solve_by_any_means(problem, objective, levels, [])
    return solution.weighing.at.weigh(variances), solution.converged


def _redundancy(weighing: Weighing) -> Floats:
    """The share of each reading's variance that reconciliation takes away."""
    problem = weighing.problem
    if problem.shared:
        reconciled = weighing.factor.variances[problem.measured]
        return np.maximum(1 - reconciled / weighing.variances, 0).round(10)
    information = weighing.factor.information[: problem.channels]
    return information * np.where(information > 0, weighing.variances, 0)


def _alike(weighing: Weighing, sensors: int) -> tuple[tuple[int, ...], ...]:
    """Sensors whose test statistics are equal, but for sign, whatever the readings are."""
    checked = np.flatnonzero(weighing.factor.information[:sensors] > 0)
    sigma = np.sqrt(np.where(np.isfinite(weighing.variances), weighing.variances, 0))
    errors = np.random.default_rng(0).normal(size=(_PROBES, len(sigma))) * sigma
    marks = abs(np.array([weighing.fit_changes(error).z[checked] for error in errors]).T)
    order = np.argsort(marks.sum(axis=1))
    apart = (abs(np.diff(marks[order], axis=0)) > _ALIKE).any(axis=1)
    groups = np.split(checked[order], np.flatnonzero(apart) + 1)
    return tuple(sorted(tuple(sorted(group.tolist())) for group in groups if len(group) > 1))

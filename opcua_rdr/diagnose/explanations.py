"""The posterior probability of each cause of an imbalance.

Every explanation by one row or two, or by all the readings that jumped, is scored on three things:
how much of the imbalance it removes, how well it accounts for the readings that moved, and how
common its kind is.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import softmax

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.diagnose.evidence import Evidence, influence
from opcua_rdr.diagnose.hydraulics import Hydraulics
from opcua_rdr.diagnose.motion import Motion
from opcua_rdr.reconcile.problem import Fit

# Prior odds, beside those of a healthy sensor failing.
LEAK_ODDS = 0.25
WRONG_EQUATION_ODDS = 0.002  # which includes a gain at a balance
RELAPSE_ODDS = 30.0  # of a sensor that is already being corrected
_SECOND_CAUSE_ODDS = 0.003

_TYPICAL_FAULT = 5.0  # sigmas: the width of a Cauchy prior on the size
_LEAST_RIDGE = 1e-8  # or a wild reading would make the prior too wide to survive rounding
_OUT_OF_THE_RUNNING = 60.0  # log odds from the balances that no motion could make up for


@dataclass(frozen=True, slots=True)
class Posterior:
    """One entry per candidate row."""

    probabilities: Floats
    among_sensors: Floats  # if it is given that sensors alone are at fault
    sizes: Floats  # in the likeliest explanation that has the row


class Explanations:
    def __init__(
        self,
        evidence: Evidence,
        fit: Fit,
        age: int,
        motion: Motion | None,
        rows: Indices,
        odds: Floats,
    ) -> None:
        self._evidence, self._motion, self._rows, self._odds = evidence, motion, rows, odds[rows]
        self._is_equation = rows >= evidence.at.problem.first_equation
        self._widths = _TYPICAL_FAULT * np.sqrt(age / fit.weighing.weights[rows])
        self._level = self._normal_equations(fit)
        self._change = self._normal_equations(motion.fit) if motion else self._level
        self._responses: dict[int, Floats] = {}

    def weigh(self) -> Posterior:
        sets = self._sets()
        fitted = [self._fit_balances(members) for members in sets]
        of_balances = np.array([score for score, _ in fitted])
        running = of_balances > of_balances.max() - _OUT_OF_THE_RUNNING
        scores = np.where(running, of_balances, -np.inf)
        if self._motion:
            for index in np.flatnonzero(running):
                scores[index] += self._fit_motion(sets[index], self._motion)

        membership = np.zeros((len(sets), len(self._rows)))
        sizes = np.zeros(len(self._rows))
        for index in np.lexsort((of_balances, scores)):
            membership[index, sets[index]] = 1
            sizes[sets[index]] = fitted[index][1]
        of_sensors = np.where(membership @ self._is_equation, -np.inf, scores)
        among_sensors = np.nan_to_num(softmax(of_sensors) @ membership)
        return Posterior(softmax(scores) @ membership, among_sensors, sizes)

    def _sets(self) -> list[list[int]]:
        places = range(len(self._rows))
        sets = [*combinations(places, 1), *combinations(places, 2)]
        if self._motion:
            jumps = self._motion.jumps
            jumped = [
                p for p in places if not self._is_equation[p] and np.isfinite(jumps[self._rows[p]])
            ]
            for count in (len(jumped) - 1, len(jumped)):
                sets += combinations(jumped, count) if count > 2 else []
        return [list(members) for members in sets]

    def _normal_equations(self, fit: Fit) -> tuple[Floats, Floats]:
        """With a wide prior on each size, so that rows that look alike can be fitted together."""
        rows = self._rows
        tested = fit.information[rows] > 0
        matrix = np.array([influence(fit, row).scores[rows] for row in rows])
        alone = np.where(tested, fit.scores[rows] / fit.information[rows], 0)
        ridge = np.maximum(self._widths, 2 * abs(alone)) ** -2
        ridge = np.diag(np.fmax(ridge, _LEAST_RIDGE * fit.information[rows]))
        return matrix * np.outer(tested, tested) + ridge, fit.scores[rows] * tested

    def _fit_balances(self, members: list[int]) -> tuple[float, Floats]:
        """The log posterior by Laplace's approximation, and the sizes."""
        matrix, scores = self._level[0][members][:, members], self._level[1][members]
        widths = self._widths[members]
        sizes = np.asarray(np.linalg.solve(matrix, scores), float)
        gains = self._is_equation[members] & (sizes < 0)
        priors = np.where(gains, WRONG_EQUATION_ODDS, self._odds[members])
        priors = priors * widths / (np.pi * (widths**2 + sizes**2))
        score = (scores @ sizes - np.linalg.slogdet(matrix / (2 * np.pi))[1]) / 2
        score += np.log(priors).sum() + (len(members) - 1) * np.log(_SECOND_CAUSE_ODDS)
        return float(score), sizes

    def _fit_motion(self, members: list[int], motion: Motion) -> float:
        covariance = np.linalg.inv(self._change[0][members][:, members])
        growths = covariance @ self._change[1][members]
        responses = [self._response(member) for member in members]
        involved = np.logical_or.reduce([response.any(axis=0) for response in responses])
        explained = doubt = np.zeros(1)
        for member, growth, variance, response in zip(
            members, growths, covariance.diagonal(), responses, strict=True
        ):
            shares = response[:, involved]
            explained = explained + growth * shares
            doubt = doubt + variance * shares**2
            if self._is_equation[member]:
                doubt = doubt + growth**2 * self._hydraulics.roughness(shares)
        return motion.log_likelihood(involved, explained, doubt, self._is_equation[members].any())

    def _response(self, member: int) -> Floats:
        """How the readings change per unit of this cause, in each way that they might."""
        if member not in self._responses:
            problem, row = self._evidence.at.problem, self._rows[member]
            if self._is_equation[member]:
                self._responses[member] = self._hydraulics.responses(row - problem.first_equation)
            else:
                self._responses[member] = np.eye(1, problem.channels, row)
        return self._responses[member]

    @cached_property
    def _hydraulics(self) -> Hydraulics:
        assert self._motion
        return Hydraulics(self._evidence, self._motion.levels)

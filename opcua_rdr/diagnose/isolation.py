"""Placing the cause of an imbalance: the posterior probability of each sensor and each leak.

Every explanation by one row or two, or by all the readings that jumped, is scored on three things:
how much of the imbalance it removes, how well it accounts for the readings that moved, and how
common its kind is. Nothing is blamed unless it is in nearly all the explanations that remain.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import softmax

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.diagnose import hydraulics
from opcua_rdr.diagnose.evidence import Evidence, influence
from opcua_rdr.diagnose.limits import SHORTEST_RUN
from opcua_rdr.diagnose.motion import Motion, find_motion
from opcua_rdr.reconcile.problem import Fit

# Prior odds, beside those of a healthy sensor failing.
LEAK_ODDS = 0.015
WRONG_EQUATION_ODDS = 0.002  # which includes a gain at a balance
RELAPSE_ODDS = 10.0
_SECOND_CAUSE_ODDS = 0.003

_TYPICAL_FAULT = 5.0  # sigmas: the width of a Cauchy prior on the size
_RELATED = 0.25  # correlation between two rows' tests
_MOST_CANDIDATES = 9
_JUMPED = 4.0  # standard deviations


@dataclass(frozen=True, slots=True)
class Candidate:
    row: int
    probability: float
    size: float  # how far too high the channel reads, or the equation's loss
    sigma: float
    normal: float  # what `size` was before the onset, within the calibration errors
    jump: float | None  # how far the channel's own reading moved, if it clearly did


@dataclass(frozen=True, slots=True)
class Finding:
    age: int  # samples since the onset
    z: float
    candidates: tuple[Candidate, ...]  # likeliest first


@dataclass(frozen=True, slots=True)
class Clue:
    """A row whose test fails over the last `samples`, in its level or `relative` to before."""

    row: int
    samples: int
    relative: bool = False
    dated: bool = False  # the onset is known to be `samples` ago

    def fit(self, evidence: Evidence, samples: int) -> Fit:
        if not self.relative:
            return evidence.level(samples)
        history = evidence.history
        before = max(min(4 * samples, evidence.known - samples, history.length // 4), 1)
        stretches = history.stretch(samples), history.stretch(before, samples)
        return evidence.change(*stretches, samples + before)


def isolate(evidence: Evidence, clue: Clue, odds: Floats) -> Finding | None:
    """`odds` holds each row's prior; for an equation, that of a loss. None if nothing is testable."""
    fit = clue.fit(evidence, clue.samples)
    if not fit.information[clue.row]:
        return None
    deviations = (
        evidence.series(influence(fit, clue.row), evidence.known) / fit.information[clue.row]
    )
    age = clue.samples if clue.dated else _onset(deviations, clue)
    if age != clue.samples:
        dated = clue.fit(evidence, age)
        if abs(dated.z[clue.row]) > abs(fit.z[clue.row]) - 1:
            fit = dated
        else:
            age = clue.samples

    motion = find_motion(evidence, deviations, age / fit.information[clue.row], age)
    rows = _candidate_rows(fit, clue.row, motion, odds)
    if not len(rows):
        return None
    probabilities, sizes = _Explanations(evidence, fit, rows, age, motion, odds).weigh()
    sigmas = fit.information[rows] ** -0.5
    normal = np.zeros(len(rows))
    if clue.relative:
        level = evidence.level(age)
        normal = np.nan_to_num(
            (level.scores / level.information - fit.scores / fit.information)[rows]
        )
    candidates = [
        Candidate(int(row), p, size + before, sigma, before, _jump(motion, row))
        for row, p, size, sigma, before in zip(
            rows, probabilities, sizes, sigmas, normal, strict=True
        )
    ]
    candidates.sort(key=lambda candidate: -candidate.probability)
    return Finding(age, float(abs(fit.z[clue.row])), tuple(candidates))


def _onset(deviations: Floats, clue: Clue) -> int:
    """The age of the step that best fits the latest deviations."""
    reach = min(2 * clue.samples, len(deviations) - clue.relative * SHORTEST_RUN)
    newest_first = deviations[::-1]
    if clue.relative:
        newest_first = newest_first - newest_first[reach : 3 * reach].mean()
    evidence = np.cumsum(newest_first[:reach]) ** 2 / np.arange(1, reach + 1)
    return SHORTEST_RUN + int(np.argmax(evidence[SHORTEST_RUN - 1 :]))


def _candidate_rows(fit: Fit, row: int, motion: Motion | None, odds: Floats) -> Indices:
    information = fit.information
    likeness = abs(influence(fit, row).scores) / np.sqrt(information * information[row])
    related = np.flatnonzero((information > 0) & (likeness > _RELATED) & (odds > 0))
    merit = fit.z[related] ** 2 / 2 + np.log(odds[related] * np.sqrt(fit.weighing.weights[related]))
    merit -= np.log(1 + (fit.scores / information)[related] ** 2 * fit.weighing.weights[related])
    chosen = related[np.argsort(-merit, kind="stable")[:_MOST_CANDIDATES]]
    if motion:
        channels = related[related < len(motion.z)]
        jumped = channels[abs(motion.z[channels]) > _JUMPED]
        chosen = np.union1d(chosen, jumped[np.argsort(-abs(fit.z[jumped]))[:_MOST_CANDIDATES]])
    return chosen


def _jump(motion: Motion | None, row: int) -> float | None:
    if motion and row < len(motion.z) and abs(motion.z[row]) > _JUMPED:
        return float(motion.regimes[-1].changes[row])
    return None


class _Explanations:
    def __init__(
        self,
        evidence: Evidence,
        fit: Fit,
        rows: Indices,
        age: int,
        motion: Motion | None,
        odds: Floats,
    ) -> None:
        self.rows, self.motion, self.odds = rows, motion, odds[rows]
        self.problem = evidence.at.problem
        self.is_equation = rows >= self.problem.first_equation
        self.widths = _TYPICAL_FAULT * np.sqrt(age / fit.weighing.weights[rows])
        self.level = self._normal_equations(fit)
        if motion:
            self.change = self._normal_equations(motion.fit)
            self.responses = np.zeros((len(rows), self.problem.channels))
            self.responses[np.flatnonzero(~self.is_equation), rows[~self.is_equation]] = 1
            pipes = hydraulics.Hydraulics(evidence, motion.levels)
            for place in np.flatnonzero(self.is_equation):
                self.responses[place] = pipes.response(rows[place] - self.problem.first_equation)

    def weigh(self) -> tuple[Floats, Floats]:
        """Each row's probability, and its size in the likeliest explanation that has it."""
        places = range(len(self.rows))
        sets = [*combinations(places, 1), *combinations(places, 2)]
        jumped = [p for p in places if _jump(self.motion, self.rows[p]) is not None]
        for count in (len(jumped) - 1, len(jumped)):
            sets += combinations(jumped, count) if count > 2 else []
        scored = [self._score(list(members)) for members in sets]
        probabilities, sizes = np.zeros((2, len(self.rows)))
        shares = softmax([score for score, _ in scored])
        for index in np.argsort(shares):
            probabilities[list(sets[index])] += shares[index]
            sizes[list(sets[index])] = scored[index][1]
        return probabilities, sizes

    def _normal_equations(self, fit: Fit) -> tuple[Floats, Floats]:
        """With a wide prior on each size, so that rows that look alike can be fitted together."""
        tested = fit.information[self.rows] > 0
        matrix = np.array([influence(fit, row).scores[self.rows] for row in self.rows])
        alone = np.where(tested, (fit.scores / fit.information)[self.rows], 0)
        ridge = np.diag(np.maximum(self.widths, 2 * abs(alone)) ** -2)
        return matrix * np.outer(tested, tested) + ridge, fit.scores[self.rows] * tested

    def _score(self, members: list[int]) -> tuple[float, Floats]:
        block, widths = np.ix_(members, members), self.widths[members]
        matrix, scores = self.level[0][block], self.level[1][members]
        sizes = np.linalg.solve(matrix, scores)
        gains = self.is_equation[members] & (sizes < 0)
        priors = np.where(gains, WRONG_EQUATION_ODDS, self.odds[members])
        densities = widths / (np.pi * (widths**2 + sizes**2))
        score = scores @ sizes / 2 - np.linalg.slogdet(matrix / (2 * np.pi))[1] / 2
        score += np.log(priors * densities).sum() + (len(members) - 1) * np.log(_SECOND_CAUSE_ODDS)
        if self.motion:
            covariance = np.linalg.inv(self.change[0][block])
            growth = covariance @ self.change[1][members]
            unsure = (hydraulics.UNCERTAINTY * growth * self.is_equation[members]) ** 2
            responses = self.responses[members]
            doubt = (covariance.diagonal() + unsure) @ responses**2
            score += self.motion.log_likelihood(growth @ responses, doubt)
        return float(score), sizes

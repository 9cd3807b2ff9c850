"""Tracing a failed test to its possible causes: when it began, and which rows could explain it."""

from dataclasses import dataclass, replace

import numpy as np

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.diagnose.evidence import Evidence, influence
from opcua_rdr.diagnose.explanations import Explanations, Posterior
from opcua_rdr.diagnose.limits import SHORTEST_RUN
from opcua_rdr.diagnose.motion import Course, find_motion
from opcua_rdr.diagnose.pressure_rule import blame_by_pressure
from opcua_rdr.reconcile.problem import Fit

_RELATED = 0.25  # correlation between two rows' tests
_MOST_CANDIDATES = 8
_SHORT = 16  # samples


@dataclass(frozen=True, slots=True)
class Clue:
    """A row whose test fails over the last `samples`, in its level or `relative` to before."""

    row: int
    samples: int
    relative: bool = False
    dated: bool = False  # there is no need to search for the onset
    whole: bool = True  # it began within these samples


@dataclass(frozen=True, slots=True)
class Candidate:
    row: int
    probability: float
    among_sensors: float  # its probability, given that there is no leak
    size: float  # how far too high the channel reads, or the equation's loss
    sigma: float
    normal: float  # what `size` was before the onset, within the calibration errors
    jump: float  # how far the channel's own reading moved; NaN unless it clearly did


@dataclass(frozen=True, slots=True)
class Finding:
    age: int  # samples since the onset
    z: float
    candidates: tuple[Candidate, ...]  # likeliest first
    seen_to_move: bool  # the readings that moved with it have had their say


def isolate(evidence: Evidence, clue: Clue, odds: Floats) -> Finding | None:
    """`odds` holds each row's prior: for an equation, that of a loss. None if nothing shows."""
    fit = evidence.test(clue.samples, clue.relative)
    if not fit.information[clue.row]:
        return None
    clue = replace(clue, row=_worst_nearby(fit, clue.row, odds))
    scores = evidence.series(influence(fit, clue.row), evidence.known)
    deviations = scores / fit.information[clue.row]
    age = clue.samples
    if not clue.dated and (onset := _onset(deviations, clue)) != age:
        dated = evidence.test(onset, clue.relative)
        if abs(dated.z[clue.row]) > abs(fit.z[clue.row]) - 1:
            fit, age = dated, onset
    if _is_spikes(deviations[-age:], fit.scores[clue.row] / fit.information[clue.row]):
        return None

    jumps, motion = np.full(len(odds), np.nan), None
    if evidence.at.problem.model.diagnosis.leaks == "pressure-rule":
        rows = np.array([blame_by_pressure(evidence, fit, age)])
        posterior = Posterior(np.ones(1), np.ones(1), fit.scores[rows] / fit.information[rows])
    else:
        course = Course(clue.row, deviations, age, clue.whole)
        if motion := find_motion(evidence, course):
            jumps[: len(motion.jumps)] = motion.jumps
        rows = _candidate_rows(fit, clue.row, jumps, odds)
        if not len(rows):
            return None
        posterior = Explanations(evidence, fit, age, motion, rows, odds).weigh()
        if not np.isfinite(posterior.probabilities).all():  # readings too wild to compute with
            return None

    normal = np.zeros(len(odds))
    if clue.relative:
        level = evidence.level(age)
        normal = np.nan_to_num(level.scores / level.information - fit.scores / fit.information)
    candidates = [
        Candidate(
            row=row,
            probability=posterior.probabilities[place],
            among_sensors=posterior.among_sensors[place],
            size=posterior.sizes[place] + normal[row],
            sigma=fit.information[row] ** -0.5,
            normal=normal[row],
            jump=jumps[row],
        )
        for place, row in enumerate(rows.tolist())
    ]
    candidates.sort(key=lambda candidate: -candidate.probability)
    return Finding(age, float(abs(fit.z[clue.row])), tuple(candidates), motion is not None)


def _onset(deviations: Floats, clue: Clue) -> int:
    """The age of the step that best fits the latest deviations."""
    reach = min(2 * clue.samples, len(deviations) - clue.relative * SHORTEST_RUN)
    newest_first = deviations[::-1]
    if clue.relative:
        newest_first = newest_first - newest_first[reach : 3 * reach].mean()
    evidence = np.cumsum(newest_first[:reach]) ** 2 / np.arange(1, reach + 1)
    return SHORTEST_RUN + int(np.argmax(evidence[SHORTEST_RUN - 1 :]))


def _is_spikes(deviations: Floats, size: float) -> bool:
    """Whether a short imbalance is all in a few of its samples, and absent from half of them."""
    if len(deviations) > _SHORT:
        return False
    about_the_mean = np.sort(np.sign(size) * (deviations - deviations.mean()))
    return bool(about_the_mean[(len(deviations) - 1) // 2] < -0.6 * abs(size))


def _related(fit: Fit, row: int, odds: Floats) -> Indices:
    information = fit.information
    likeness = abs(influence(fit, row).scores) / np.sqrt(information * information[row])
    return np.flatnonzero((information > 0) & (likeness > _RELATED) & (odds > 0))


def _worst_nearby(fit: Fit, row: int, odds: Floats) -> int:
    """A clue may be a mere echo of a cause too far off to be among its candidates: go there."""
    z = abs(fit.z)
    while z[related := _related(fit, row, odds)].max(initial=0) > z[row] + 1:
        row = int(related[z[related].argmax()])
    return row


def _candidate_rows(fit: Fit, row: int, jumps: Floats, odds: Floats) -> Indices:
    """Of the rows whose tests go with this one's: those that fit best, and those that jumped."""
    information = fit.information
    related = _related(fit, row, odds)
    # Among rows that fit equally, prefer those that need the fewest sigmas of error.
    redundancy = information[related] / fit.weighing.weights[related]
    merit = fit.z[related] ** 2 + np.log(redundancy * odds[related] ** 2)
    ranked = related[np.argsort(-merit, kind="stable")]
    jumped = ranked[np.isfinite(jumps[ranked])]
    return np.union1d(ranked[:_MOST_CANDIDATES], jumped[:_MOST_CANDIDATES])

"""Finding the front: exactly if that can be done in good time, or else as well as we can."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from opcua_rdr.offline.design.exact import branch_and_bound
from opcua_rdr.offline.design.front import Front, Point
from opcua_rdr.offline.design.heuristic import Attempt, improve
from opcua_rdr.offline.design.network import Rules
from opcua_rdr.offline.workers import Workers

# Is told what is being done, and the share of it that is finished.
Progress = Callable[[str, float], None]

_MOST_EXACT = 28  # candidates
_PATIENCE = 200_000  # branches of an exact search that nobody insisted on: about a minute
_ROUNDS, _ATTEMPTS = 6, 4  # the attempts of a round run side by side, and then pool their fronts
_BRANCHES_PER_GRADE, _MOST_BRANCHES = 50, 4000  # per attempt
_HEAD_START = 300  # branches of the heuristic, whose plans let the exact search cut sooner


@dataclass(frozen=True, slots=True)
class Found:
    points: list[Point]
    is_exact: bool


def quietly(activity: str, done: float) -> None:
    """The `Progress` of those who do not watch."""


def find_front(
    rules: Rules,
    workers: Workers,
    search: Literal["auto", "exact", "heuristic"] = "auto",
    progress: Progress = quietly,
) -> Found:
    front = Front()
    if not rules.network().may_qualify():
        return Found([], is_exact=True)
    if search == "exact" or (search == "auto" and rules.candidates <= _MOST_EXACT):
        front = Front(improve(Attempt(rules, [], 0, _HEAD_START)))
        if _exhaust(rules, front, None if search == "exact" else _PATIENCE, progress):
            return Found(front.points, is_exact=True)
    return Found(_improve(rules, front, workers, progress).points, is_exact=False)


def _exhaust(rules: Rules, front: Front, patience: int | None, progress: Progress) -> bool:
    """Add to the front, and say whether the search came to its end."""
    branches, done = branch_and_bound(rules.network(), front), 0.0
    for settled in islice(branches, patience):
        done += settled
        progress("Exact search", done)
    return next(branches, None) is None


def _improve(rules: Rules, front: Front, workers: Workers, progress: Progress) -> Front:
    grades = int((rules.costs[: rules.candidates, 1:] < math.inf).sum())
    branches = min(_BRANCHES_PER_GRADE * grades, _MOST_BRANCHES)
    progress("Heuristic search", 0.0)
    for first in range(0, _ROUNDS * _ATTEMPTS, _ATTEMPTS):
        seeds = range(first, first + _ATTEMPTS)
        attempts = [Attempt(rules, front.points, seed, branches) for seed in seeds]
        for seed, points in zip(seeds, workers.map(improve, attempts), strict=True):
            front = Front([*front.points, *points])
            progress("Heuristic search", (seed + 1) / (_ROUNDS * _ATTEMPTS))
    return front

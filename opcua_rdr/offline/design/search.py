"""Finding the front: exactly if there are few enough plans, or else as well as we can."""

import math
from collections.abc import Callable

from opcua_rdr.offline.design.exact import branch_and_bound
from opcua_rdr.offline.design.front import Front
from opcua_rdr.offline.design.heuristic import Attempt, improve
from opcua_rdr.offline.design.network import Rules
from opcua_rdr.offline.design.request import Request
from opcua_rdr.offline.workers import Workers

# Is told the share of the work that is done.
Progress = Callable[[float], None]

MOST_PLANS = 2**25  # 25 candidates of one grade each
_ROUNDS, _ATTEMPTS = 6, 4  # the attempts of a round run side by side, and then pool their fronts
_BRANCHES_PER_GRADE, _MOST_BRANCHES = 50, 4000  # per attempt
_HEAD_START = 300  # branches of the heuristic, whose plans let the exact search cut sooner


def count_plans(request: Request) -> int:
    return math.prod(1 + len(candidate.grades) for candidate in request.candidates)


def exact_front(rules: Rules, progress: Progress = lambda done: None) -> Front:
    front = Front(improve(Attempt(rules, [], 0, _HEAD_START)))
    done = 0.0
    for settled in branch_and_bound(rules.network(), front):
        done += settled
        progress(done)
    return front


def heuristic_front(
    rules: Rules, workers: Workers, progress: Progress = lambda done: None
) -> Front:
    front = Front()
    grades = int((rules.costs[: rules.candidates, 1:] < math.inf).sum())
    branches = min(_BRANCHES_PER_GRADE * grades, _MOST_BRANCHES)
    for first in range(0, _ROUNDS * _ATTEMPTS, _ATTEMPTS):
        seeds = range(first, first + _ATTEMPTS)
        attempts = [Attempt(rules, front.points, seed, branches) for seed in seeds]
        for seed, points in zip(seeds, workers.map(improve, attempts), strict=True):
            front = Front([*front.points, *points])
            progress((seed + 1) / (_ROUNDS * _ATTEMPTS))
    return front

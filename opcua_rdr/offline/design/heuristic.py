"""A good front where the exact one is out of reach.

Greedy descents from the plant that has every sensor sketch the front. Then, again and again, a few
choices of one of its plans are opened and searched exactly (large neighbourhood search).
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.offline.design.exact import branch_and_bound
from opcua_rdr.offline.design.front import Front, Point
from opcua_rdr.offline.design.network import OPEN, Network, Rules

_DESCENTS = 3
_POWERS = (1, 2, 4, 8, 16)  # of the norm that stands in for the worst, which has plateaus
_OPENED = 4  # rows of each of three kinds
_BRANCHES = 60  # per neighbourhood
_NEARBY = 3  # points of the front


@dataclass(frozen=True, slots=True)
class Attempt:
    """A job for a worker. Its effort is counted in branches, so any machine finds the same."""

    rules: Rules
    known: list[Point]
    seed: int
    branches: int


def improve(attempt: Attempt) -> list[Point]:
    rules, front, left = attempt.rules, Front(attempt.known), attempt.branches
    random = np.random.default_rng(attempt.seed)
    for _ in range(_DESCENTS):
        _descend(fullest(rules), front, random)
    if not front.points:
        left -= _search(rules.network(), front, left)
    while left > 0 and front.points:
        left -= 1 + _search(_neighbourhood(rules, front, random), front, _BRANCHES)
    return front.points


def fullest(rules: Rules) -> Network:
    """Every candidate in its finest grade, but for those in which a bias would stay hidden."""
    network = rules.network().following(rules.finest())
    while network.evidence:
        rows, excess, _ = network.hidden_biases()
        if not (bought := rows < rules.candidates).any():
            break
        row = rows[bought][excess[bought].argmax()]
        variances = np.where(np.isinf(rules.costs[row]), 0, rules.variances[row])
        coarser = np.flatnonzero(variances > variances[network.choices[row]])
        network = network.choose([row], [coarser[variances[coarser].argmin()]])
    return network


def _descend(network: Network, front: Front, random: np.random.Generator) -> None:
    """Keep making the saving that loses the least precision for its money."""
    rules, rows = network.rules, np.arange(network.rules.candidates)
    power, whims = random.choice(_POWERS), random.lognormal(0, 0.2, (len(rows), 1))
    refused = np.zeros(rules.costs[rows].shape, bool)
    if not network.may_qualify():
        return
    while True:
        front.offer(Point(network.cost, network.worst, network.plan))
        bought = np.flatnonzero(network.choices[rows])
        savings = rules.costs[bought, network.choices[bought], None] - rules.costs[bought]
        losses = _norm(network.spreads_if(bought), power) - _norm(network.estimate.spread, power)
        possible = (savings > 0) & (losses < np.inf) & ~refused[bought]
        if not possible.any():
            return
        rates = np.where(possible, losses * whims[bought], np.inf) / np.where(possible, savings, 1)
        place, choice = divmod(int(rates.argmin()), rates.shape[1])
        cheaper = network.choose([bought[place]], [choice])
        if cheaper.may_qualify():
            network = cheaper
        else:
            refused[bought[place], choice] = True


def _norm(spreads: Floats, power: int) -> Floats:
    with np.errstate(over="ignore"):
        return np.linalg.norm(spreads, power, axis=-1)


def _neighbourhood(rules: Rules, front: Front, random: np.random.Generator) -> Network:
    """A plan with some choices opened: bought, not bought, and where a nearby plan differs."""

    def some(rows: Indices) -> Indices:
        return random.permutation(rows)[:_OPENED]

    count = len(front.points)
    place = random.integers(count)
    nearby = np.clip(place + random.integers(-_NEARBY, _NEARBY + 1), 0, count - 1)
    plan, other = (np.array(front.points[each].plan) for each in (place, nearby))
    for kind in (plan != other, plan > 0, plan == 0):
        plan[some(np.flatnonzero(kind & (plan != OPEN)))] = OPEN
    return rules.network().following(tuple(plan))


def _search(network: Network, front: Front, branches: int) -> int:
    """Return how many of the `branches` were used."""
    return sum(1 for _ in islice(branch_and_bound(network, front), branches))

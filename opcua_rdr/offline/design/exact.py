"""The whole front by branch and bound, from the plant that has every sensor downwards.

Taking a sensor away never helps. So if a plan is to end with a worst variance of τ, it can only
make those choices that, made alone, stay within τ; and the cheapest of them bound its cost. A
choice is dropped if no τ that allows it could join the front.

That bound is weak where many sensors each add a little, so there is a second. A quantity's
precision, 1 / variance, is concave in the sensors' weights, and its tangent makes a knapsack of
the open choices. A branch is dropped if even the knapsack's relaxation cannot join the front.
"""

from collections.abc import Iterator

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.offline.design.front import Front, Point
from opcua_rdr.offline.design.network import OPEN, Network

_ROUNDING = 1e-9  # of a sum of costs


def branch_and_bound(start: Network, front: Front) -> Iterator[float]:
    """Add to `front` the best ways to decide the open choices of `start`.

    After each branch it yields the share of the tree that this settled, so that the caller can
    show progress or stop early. The front is exact once the iterator is spent.
    """
    stack = [(start, 1.0)]
    while stack:
        network, share = stack.pop()
        branches = _branches(network, front)
        stack += [(branch, share / len(branches)) for branch in reversed(branches)]
        yield 0.0 if branches else share


def _branches(network: Network, front: Front) -> list[Network]:
    """Make the choices that are forced, then split on the dearest candidate, cheapest way first."""
    while network.worst < front.to_beat(network.cost) and network.may_qualify():
        rows = np.flatnonzero(network.choices == OPEN)
        if not len(rows):
            front.offer(Point(network.cost, network.worst, network.plan))
            break
        worsts = network.spreads_if(rows).max(axis=2)
        costs = network.rules.costs[rows]
        useful = _useful(network, worsts, costs, front)
        counts = useful.sum(axis=1)
        if not (counts.all() and _may_pay(network, rows, np.where(useful, costs, np.inf), front)):
            break
        if (forced := counts == 1).any():
            network = network.choose(rows[forced], useful[forced].argmax(axis=1))
            continue
        at_stake = [np.where(useful, table, 0).max(axis=1) for table in (worsts, costs)]
        place = np.lexsort(at_stake)[-1]
        choices = np.flatnonzero(useful[place])
        ordered = choices[np.argsort(costs[place, choices])]
        return [_branch(network, rows[place], choice) for choice in ordered]
    return []


def _branch(network: Network, row: int, choice: int) -> Network:
    """Of twins, the first is bought first. So where it is not bought, neither are the others."""
    if choice:
        return network.choose([row], [choice])
    twins = np.flatnonzero(network.rules.twins[row] & (network.choices == OPEN))
    return network.choose(twins, np.zeros(len(twins), np.intp))


def _useful(network: Network, worsts: Floats, costs: Floats, front: Front) -> Mask:
    """Which choices, of rows × choices, could be part of a new point of the front."""
    levels = np.unique(worsts[worsts < np.inf])
    allowed = worsts <= levels[:, None, None]
    cheapest = np.where(allowed[..., 1:], costs[:, 1:], np.inf).min(axis=2)
    savings = np.sort(np.where(allowed[..., 0], cheapest, 0), axis=1)[:, ::-1]
    bounds = (
        network.cost + cheapest.sum(axis=1) - savings[:, : network.most_omissions()].sum(axis=1)
    )
    promising = levels[levels < front.to_beat(bounds)]
    return worsts <= promising.max(initial=-1)


def _may_pay(network: Network, rows: Indices, costs: Floats, front: Front) -> bool:
    """Whether the worst quantity may end under the front. A choice ruled out costs infinity."""
    rules, estimate = network.rules, network.estimate
    if network.worst == 0:
        return True
    gains = estimate.gains[rows, estimate.spread.argmax(), None]
    losses = gains**2 * (1 - 1 / rules.variances[rows])
    dearer, limits = front.steps()
    purses = np.r_[dearer - rules.cost_step - network.cost, np.inf]
    # Lagrange's bound on the loss that each purse entails. Any prices would do; these are the best
    # for candidates of one grade.
    with np.errstate(divide="ignore", invalid="ignore"):
        prices = (losses[:, :1] - losses[:, 1:]) / costs[:, 1:]
    prices = prices[(prices > 0) & (prices < np.inf), None]
    least = (losses + prices[..., None] * costs).min(axis=2).sum(axis=1, keepdims=True)
    loss = (least - prices * purses).max(axis=0, initial=0)
    affordable = purses >= costs.min(axis=1).sum() - _ROUNDING * abs(purses + network.cost)
    return bool((affordable & (network.worst - loss >= network.worst**2 / limits)).any())

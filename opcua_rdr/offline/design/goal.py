"""Which plan of the front answers the user's question, or why none does."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Mask
from opcua_rdr.errors import InputError
from opcua_rdr.offline.design.network import Network, Rules
from opcua_rdr.offline.design.request import Request, parse_percentage
from opcua_rdr.offline.design.survey import Assessment, Survey
from opcua_rdr.offline.design.words import listed, money, percent
from opcua_rdr.offline.exports.notes import some_of

NEAR_BEST = 0.05  # with no goal, a plan whose uncertainty is within this share of the least will do
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True, slots=True)
class Goal:
    precision: float | None = None  # the largest relative standard uncertainty allowed
    budget: float | None = None

    def affords(self, plan: Assessment) -> bool:
        return self.budget is None or plan.cost <= self.budget * _ROUNDING

    def missed_by(self, plan: Assessment) -> Mask:
        """Per quantity."""
        return plan.relative > (self.precision or math.inf) * _ROUNDING

    def choose(self, front: Sequence[Assessment]) -> Assessment | None:
        """The cheapest plan that is precise enough; given only a budget, the best within it."""
        plans = [plan for plan in front if self.affords(plan) and not self.missed_by(plan).any()]
        if not plans:
            return None
        if self.precision is not None:
            return plans[0]
        if self.budget is not None:
            return plans[-1]
        return next(plan for plan in plans if plan.worst <= plans[-1].worst * (1 + NEAR_BEST))


def read_goal(request: Request, precision: str | None, budget: float | None) -> Goal:
    """Either option asks a new question, in place of both of the file's keys."""
    if precision is None and budget is None:
        return Goal(request.settings.precision, request.settings.budget)
    if budget is not None and not 0 <= budget < math.inf:
        raise InputError(f"--budget: {budget:g} is not a cost. Give a number, 0 or more.")
    try:
        return Goal(None if precision is None else parse_percentage(precision), budget)
    except ValueError as error:
        raise InputError(f"--precision: {error}.") from None


def shortfalls(goal: Goal, front: Sequence[Assessment], survey: Survey) -> Iterator[str]:
    """Why no plan of a front, which is not empty, meets the goal."""
    names = survey.request.quantity_names

    def misses(plan: Assessment) -> str:
        worst_first = np.argsort(-plan.relative, kind="stable")
        missed = worst_first[goal.missed_by(plan)[worst_first]]
        return listed([f'"{names[each]}" at {percent(plan.relative[each])}' for each in missed])

    if goal.precision is not None:
        wanted = percent(goal.precision)
        if precise := Goal(goal.precision).choose(front):
            yield f"The cheapest plan that reaches {wanted} costs {money(precise.cost)}."
        else:
            yield (
                f"No plan reaches {wanted}: the most precise, which costs {money(front[-1].cost)}, "
                f"leaves {misses(front[-1])}. Offer finer grades, or average more `samples`."
            )
    if goal.budget is None:
        return
    if affordable := Goal(budget=goal.budget).choose(front):
        yield f"The best within {money(goal.budget)} leaves {misses(affordable)}."
        return
    yield f"The cheapest plan that keeps the rules costs {money(front[0].cost)}."
    if unknown := _named(names, np.isinf(survey.assess(survey.nothing).relative)):
        yield f"The installed sensors leave {some_of(unknown)} unobservable."


def broken_rules(survey: Survey, rules: Rules) -> Iterator[str]:
    """Why the front is empty: what fails even with every candidate, in its finest grade."""
    network, names = rules.network().following(rules.finest()), survey.request.quantity_names
    if unknown := _named(names, np.isinf(network.estimate.spread)):
        yield (
            f"Even with every candidate, nothing determines {some_of(unknown)}. "
            "Offer a sensor there, or add an equation."
        )
        return
    if network.estimate.redundancy < rules.redundancy:
        yield (
            f"Even with every candidate, the degree of redundancy is {network.estimate.redundancy}"
            f", where {rules.redundancy} is asked. Offer more sensors, or lower `redundancy`."
        )
    if rules.survival and (losses := list(_fatal_losses(network, names))):
        yield (
            f"Even with every candidate, {listed(losses, '; ')}. "
            "Offer a second sensor there, or ease `survive_loss`."
        )
    if network.evidence and (biases := list(_hidden_biases(network))):
        yield (
            f"Even with every candidate, a bias of {survey.request.settings.bias} "
            f"{listed(biases, '; ')}. Offer sensors nearby, raise `bias`, or list these in "
            "`bias_except`."
        )


def _fatal_losses(network: Network, names: Sequence[str]) -> Iterator[str]:
    (rows, spreads), (_, fatal) = network.losses(), network.fatal_losses()
    for place in np.flatnonzero(fatal.any(axis=1)):
        quantity = int(spreads[place].argmax())
        relative = math.sqrt(spreads[place, quantity])
        state = "unobservable" if math.isinf(relative) else f"at {percent(relative)}"
        yield f'the loss of "{network.rules.names[rows[place]]}" leaves "{names[quantity]}" {state}'


def _hidden_biases(network: Network) -> Iterator[str]:
    names = network.rules.names
    for row, excess, alike in zip(*network.hidden_biases(), strict=True):
        fate = f'cannot be told from one in "{names[alike]}"' if alike >= 0 else "is not detected"
        times = np.ceil(100 * excess) / 100
        size = "at any size" if math.isinf(times) else f"until it is {times:g} times as large"
        yield f'in "{names[row]}" {fate} {size}'


def _named(names: Sequence[str], wanted: Mask) -> list[str]:
    return [names[index] for index in np.flatnonzero(wanted).tolist()]

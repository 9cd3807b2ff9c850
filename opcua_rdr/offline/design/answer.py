"""From a request to all that `design` has to say."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from opcua_rdr.offline.design.additions import Addition, rank_additions
from opcua_rdr.offline.design.goal import Goal, broken_rules, shortfalls
from opcua_rdr.offline.design.monte_carlo import Check, check_by_simulation
from opcua_rdr.offline.design.network import Rules
from opcua_rdr.offline.design.operating_point import moved_guesses
from opcua_rdr.offline.design.search import Progress, find_front, quietly
from opcua_rdr.offline.design.survey import Assessment, Plan, Survey
from opcua_rdr.offline.design.words import figure, listed, money, percent
from opcua_rdr.offline.exports.notes import some_of
from opcua_rdr.offline.workers import Workers


@dataclass(frozen=True, slots=True)
class Effort:
    search: Literal["auto", "exact", "heuristic"] = "auto"
    trials: int = 1000
    check_front: bool = False  # simulate every plan of the front, not only the chosen one
    seed: int = 0


@dataclass(frozen=True, slots=True)
class Answer:
    survey: Survey
    goal: Goal
    now: Assessment  # with the installed sensors alone
    front: list[Assessment]  # cheapest first
    is_exact: bool
    chosen: Assessment | None
    obstacles: list[str]  # why none is chosen
    additions: list[Addition]  # empty if no sensor is installed
    checks: dict[Plan, Check]
    warnings: list[str]


def answer(
    survey: Survey, goal: Goal, effort: Effort, workers: Workers, progress: Progress = quietly
) -> Answer:
    rules, now = Rules(survey), survey.assess(survey.nothing)
    found = find_front(rules, workers, effort.search, progress)
    front = [survey.assess(point.plan) for point in found.points]
    chosen = goal.choose(front)
    obstacles = shortfalls(goal, front, survey) if front else broken_rules(survey, rules)

    simulated = front if effort.check_front else [chosen] if chosen else []
    checks: dict[Plan, Check] = {}
    warnings = _doubts_about_model(survey, rules)
    for plan in simulated if effort.trials else []:
        progress("Monte Carlo check", len(checks) / len(simulated))
        checks[plan.plan] = check = check_by_simulation(survey, plan, effort.trials, effort.seed)
        warnings += _doubts_about_plan(survey, plan, check)
    return Answer(
        survey=survey,
        goal=goal,
        now=now,
        front=front,
        is_exact=found.is_exact,
        chosen=chosen,
        obstacles=[] if chosen else list(obstacles),
        additions=rank_additions(survey, now) if survey.installed.any() else [],
        checks=checks,
        warnings=warnings,
    )


def _doubts_about_model(survey: Survey, rules: Rules) -> list[str]:
    model, state, doubts = survey.model, survey.at.point, []
    if moved := moved_guesses(model, state[: len(model.variables)]):
        values = listed([f'"{model.variables[v].name}" = {figure(state[v], 4)}' for v in moved])
        doubts.append(
            f"the guesses contradict the equations, so plans are compared at {values}. "
            "Correct the guesses if that is not how the plant runs."
        )
    unknown = np.flatnonzero(survey.weigh(rules.finest()).undetermined[: len(model.variable_names)])
    others = [model.variable_names[v] for v in unknown if v not in survey.request.quantities]
    if others and rules.all_observable:
        doubts.append(f"no plan determines {some_of(others)}, so none is required to.")
    return doubts


def _doubts_about_plan(survey: Survey, plan: Assessment, check: Check) -> list[str]:
    place, names, doubts = f"at a cost of {money(plan.cost)}", survey.request.quantity_names, []
    if check.unsolved:
        doubts.append(
            f"{place}, {check.unsolved} of {check.trials:,} simulated reconciliations found no "
            "solution. The errors are too large for these equations: choose a more precise plan."
        )
    if check.differs.any():
        differences = [
            f'{percent(check.relative[each])} for "{names[each]}", not '
            f"{percent(plan.relative[each])}"
            for each in np.flatnonzero(check.differs)
        ]
        doubts.append(
            f"{place}, full reconciliation gives {listed(differences, '; ')}. The equations bend, "
            "or a bound holds, within reach of the errors: go by the simulated figure."
        )
    return doubts

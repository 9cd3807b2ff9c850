"""A dynamic model has no balances, so its flowsheet shows how its states act on each other."""

from collections import defaultdict
from typing import Any

from opcua_rdr.model import Model
from opcua_rdr.model.expression import Call, Expression


def describe_states(model: Model) -> list[dict[str, Any]]:
    """For each state, the others in its rate, and the formulas that depend on no other state."""
    if model.dynamics is None:
        return []
    states, names = model.dynamics.states, [variable.name for variable in model.variables]
    behind = {state.variable: {state.variable} for state in states}
    shown_by: dict[int, list[str]] = defaultdict(list)

    def states_in(expression: Expression) -> set[int]:
        return {state for each in _variables(expression) for state in behind.get(each, ())}

    for formula in model.dynamics.formulas:
        found = behind[formula.variable] = states_in(formula.value)
        if len(found) == 1 and not model.variables[formula.variable].hidden:
            shown_by[min(found)].append(names[formula.variable])
    return [
        {
            "name": names[state.variable],
            "moved_by": [names[each] for each in sorted(states_in(state.rate) - {state.variable})],
            "shown_by": shown_by[state.variable],
        }
        for state in states
    ]


def _variables(expression: Expression) -> set[int]:
    seen: set[int | Call] = set()
    pending = [expression]
    while pending:
        for term in pending.pop().terms.keys() - seen:
            seen.add(term)
            if isinstance(term, Call):
                pending += term.arguments
    return {term for term in seen if isinstance(term, int)}

"""`[states]`, `[formulas]` and `[dynamics]`: a plant that is described by how it changes."""

from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from opcua_rdr.errors import did_you_mean
from opcua_rdr.model.draft import Draft
from opcua_rdr.model.expression import Expression, number
from opcua_rdr.model.parser import ExpressionError, parse_expression
from opcua_rdr.model.plant import Dynamics, Formula, State, Variable
from opcua_rdr.model.schema import FILTERS, ModelFile
from opcua_rdr.model.variables import check_name, described

MAX_SENSORS = 100  # the diagnosis runs a filter for each

_STEADY_TABLES = ("balances", "equations", "correlations", "components", "streams", "operations")


def choose_method(draft: Draft, file: ModelFile) -> str:
    method = file.estimator.method or ("federated" if file.states else "simple")
    if file.states and method not in FILTERS:
        raise draft.error(
            "estimator.method",
            f'"{method}" needs a steady state, and this model has [states]. '
            f"Choose from {', '.join(FILTERS)}.",
        )
    if method in FILTERS and not file.states:
        raise draft.error(
            "estimator.method", f'"{method}" is a filter. Add [states], or remove this key.'
        )
    return method


def check_kind(draft: Draft, file: ModelFile) -> None:
    """Refuse what only the other kind of model, steady or dynamic, can use."""
    if not file.states:
        given: dict[str, object] = {
            "formulas": file.formulas,
            "dynamics": file.dynamics.model_fields_set,
            "estimator.reference": file.estimator.reference,
        }
        advice = "only a model with [states] uses this. Add them, or remove it."
    else:
        given = {name: getattr(file, name) for name in _STEADY_TABLES}
        given |= {f"sensors.{name}.laboratory": s.laboratory for name, s in file.sensors.items()}
        given["diagnosis.test"] = file.diagnosis.test
        given["diagnosis.assume_steady"] = file.diagnosis.assume_steady
        advice = "a model with [states] cannot use this. Remove it; relations go in [formulas]."
    for place, value in given.items():
        if value:
            raise draft.error(place, advice)
    if file.states and len(file.sensors) > MAX_SENSORS:
        raise draft.error(
            "sensors", f"a model with [states] may have {MAX_SENSORS}. Split the plant into units."
        )


def declare_states(draft: Draft, file: ModelFile) -> None:
    """A formula is published if a sensor or `[variables]` has named it already."""
    for name, table in file.states.items():
        check_name(draft, f"states.{name}", name)
        if name in file.variables:
            raise draft.error(
                f"variables.{name}", f"this is a state. Move its keys to states.{name}."
            )
        index = draft.indices[name] if name in draft.indices else draft.add_variable(Variable(name))
        draft.variables[index] = described(draft, f"states.{name}", draft.variables[index], table)
    for name in file.formulas:
        check_name(draft, f"formulas.{name}", name)
        if name in file.states:
            raise draft.error(f"formulas.{name}", f'"{name}" is also in [states]. Keep one.')
        if name not in draft.indices:
            draft.indices[name] = draft.add_variable(Variable(name, hidden=True))


def make_dynamics(draft: Draft, file: ModelFile) -> Dynamics | None:
    if not file.states:
        return None
    states = tuple(
        State(
            variable=draft.indices[name],
            rate=_parse(draft, f"states.{name}.rate", table.rate, set()),
            noise=_parse(draft, f"states.{name}.noise", table.noise, set()),
            sigma=table.sigma,
        )
        for name, table in file.states.items()
    )
    formulas = _ordered_formulas(draft, file)
    return Dynamics(
        states=states,
        inputs=_inputs(draft, file),
        formulas=formulas,
        reference=_reference(draft, file),
        **dict(file.dynamics),
    )


def _parse(draft: Draft, place: str, text: str | float, needs: set[str]) -> Expression:
    """The names that `text` uses are added to `needs`."""

    def lookup(name: str) -> Expression:
        if name not in draft.indices and name not in draft.constants:
            advice = did_you_mean(name, [*draft.indices, *draft.constants])
            raise draft.error(place, f'"{name}" is no state, formula, sensor or constant. {advice}')
        needs.add(name)
        return draft.lookup(place, name)

    if not isinstance(text, str):
        return number(text)
    if "[" in text and "'" not in text:
        raise draft.error(
            place,
            "brackets hold i, i-1 or i+1, and only in an entry whose name has a range, such as "
            '"x[2..9]". Write the name in full, as in x1.',
        )
    try:
        return parse_expression(text, lookup)
    except ExpressionError as error:
        raise draft.error(place, str(error)) from None


def _ordered_formulas(draft: Draft, file: ModelFile) -> tuple[Formula, ...]:
    formulas, earlier = {}, {}
    for name, text in file.formulas.items():
        needs: set[str] = set()
        formulas[name] = Formula(
            draft.indices[name], _parse(draft, f"formulas.{name}", text, needs)
        )
        earlier[name] = sorted(needs & file.formulas.keys())
        variable = draft.variables[draft.indices[name]]
        if replace(variable, unit="", description="", hidden=False) != Variable(name):
            raise draft.error(
                f"variables.{name}",
                "a formula has no guess and no bounds. Give them to the states.",
            )
    try:
        return tuple(formulas[name] for name in TopologicalSorter(earlier).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise draft.error(
            f"formulas.{circle[0]}",
            f"this needs its own value ({' needs '.join(circle[:10])}). Solve it for {circle[0]}.",
        ) from None


def _inputs(draft: Draft, file: ModelFile) -> tuple[int, ...]:
    """The measured variables that the model does not work out, and so takes as given."""
    places = {table.variable or name: f"sensors.{name}" for name, table in file.sensors.items()}
    defined = dict.fromkeys([*file.states, *file.formulas])
    inputs = [name for name in draft.indices if name not in defined]
    for name in inputs:
        if name not in places:
            raise draft.error(
                f"variables.{name}",
                "this has no rate, formula or sensor. Give it one, or put it in [constants].",
            )
        if name not in draft.used:
            raise draft.error(
                places[name],
                f'"{name}" is no state or formula, and none uses it as an input. '
                f"{did_you_mean(name, defined)}",
            )
        if draft.variables[draft.indices[name]].guess is None:
            raise draft.error(
                f"variables.{name}",
                f"an input needs its usual value. Add {name} = {{ guess = ... }} to [variables].",
            )
    if places.keys() <= set(inputs):
        raise draft.error("sensors", "none measures a state or a formula. Add one that does.")
    return tuple(draft.indices[name] for name in inputs)


def _reference(draft: Draft, file: ModelFile) -> int | None:
    name = file.estimator.reference
    if name is None:
        return None
    defined = {*file.states, *file.formulas}
    fit = [each for each, table in file.sensors.items() if (table.variable or each) in defined]
    if name not in fit:
        raise draft.error(
            "estimator.reference",
            f'"{name}" is not a sensor of a state or a formula. {did_you_mean(name, fit)}',
        )
    return list(file.sensors).index(name)

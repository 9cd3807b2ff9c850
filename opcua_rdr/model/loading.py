"""From a model file to a `Model`."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from opcua_rdr.errors import InputError
from opcua_rdr.model import expression
from opcua_rdr.model.balances import add_balance, check_unstated_units
from opcua_rdr.model.dependence import find_dependent
from opcua_rdr.model.draft import Draft
from opcua_rdr.model.equations import EquationSystem, Row
from opcua_rdr.model.flowsheet import add_flowsheet, check_references
from opcua_rdr.model.parser import ExpressionError, parse_relation
from opcua_rdr.model.plant import Diagnosis, Model, Variable, Window
from opcua_rdr.model.ranges import expand_ranges
from opcua_rdr.model.schema import FOREIGN_TABLES, EquationTable, ModelFile
from opcua_rdr.model.sensors import make_correlations, make_sensor
from opcua_rdr.model.settings import read_table
from opcua_rdr.model.states import check_kind, choose_method, declare_states, make_dynamics
from opcua_rdr.model.toml_file import parse_toml, read_text
from opcua_rdr.model.variables import declare_variables, describe_variables

MAX_ENTRIES = {
    "sensors": 20_000,
    "variables": 50_000,
    "balances": 50_000,
    "equations": 50_000,
    "components": 100,
    "streams": 2000,
    "operations": 2000,
    "states": 100,
    "formulas": 5000,
}
MAX_READINGS_IN_WINDOW = 20_000_000


def load_model(path: Path | str, *, needs_sensors: bool = True) -> Model:
    """Read and check a model file. Raises `InputError` if it cannot be used."""
    return parse_model(read_text(Path(path)), path, needs_sensors=needs_sensors)


def parse_model(text: str, path: Path | str | None = None, *, needs_sensors: bool = True) -> Model:
    """Check the text of a model file. `path` is named in errors, and is not opened.

    Only the design of a plant's instruments can do without sensors.
    """
    label = path or "model"
    data = expand_ranges(parse_toml(text, label), label)
    _check_entries(data, label)
    file = read_table(ModelFile, data if needs_sensors else {"sensors": {}} | data, label)
    draft = Draft(label, file.constants)
    if needs_sensors:
        _check_window(draft, file)
    check_kind(draft, file)

    declare_variables(draft, file)
    declare_states(draft, file)
    add_flowsheet(draft, file)
    describe_variables(draft, file)
    sensors = tuple(make_sensor(draft, name, table) for name, table in file.sensors.items())
    measured = {sensor.variable for sensor in sensors}
    for name, balance in file.balances.items():
        add_balance(draft, name, balance, measured)
    check_unstated_units(draft)
    for name, equation in file.equations.items():
        _add_equation(draft, name, equation)
    check_references(draft, file)

    equations = _compile(draft)
    positions = {row: position for position, row in enumerate(equations.rows)}
    return Model(
        name=file.name or (Path(path).stem if path else "plant"),
        variables=tuple(draft.variables),
        sensors=sensors,
        balances=tuple(
            replace(each, row=positions.get(row)) for each, row in draft.balances.values()
        ),
        equations=equations,
        correlations=make_correlations(draft, file.correlations, list(file.sensors)),
        window=Window(**dict(file.window)),
        method=choose_method(draft, file),
        diagnosis=Diagnosis(**dict(file.diagnosis)),
        dynamics=make_dynamics(draft, file),
        path=Path(path) if path else None,
        version=_digest(data),
        tables={name: data[name] for name in FOREIGN_TABLES if name in data},
    )


def _check_entries(data: Mapping[str, Any], file: Path | str) -> None:
    for name, limit in MAX_ENTRIES.items():
        if isinstance(table := data.get(name), dict) and len(table) > limit:
            raise InputError(
                f"{file}: {name}: there are {len(table):,}, and a model may have {limit:,}. "
                "Split the plant into units."
            )


def _check_window(draft: Draft, file: ModelFile) -> None:
    if not file.sensors:
        raise draft.error("sensors", "there is none. Add one, as in F1 = { sigma = 0.5 }.")
    longest = MAX_READINGS_IN_WINDOW // len(file.sensors)
    if file.window.samples > longest:
        raise draft.error(
            "window.samples",
            f"the windows may hold {MAX_READINGS_IN_WINDOW:,} readings in all. "
            f"With {len(file.sensors):,} sensors, choose at most {longest:,}.",
        )


def _add_equation(draft: Draft, name: str, table: EquationTable) -> None:
    place = f"equations.{name}"
    try:
        residual, relation = parse_relation(table.equation, partial(draft.lookup, place))
    except ExpressionError as error:
        raise draft.error(place, str(error)) from None
    if residual.is_constant:
        raise draft.error(place, "no variable is left in this equation. Correct or remove it.")
    if relation != "=":
        slack = draft.add_variable(Variable(f"{name} (slack)", lower=0.0, hidden=True))
        residual += expression.variable(slack) * (1 if relation == "<=" else -1)
    draft.add_row(place, name, residual, table.sigma or 0.0)


def _compile(draft: Draft) -> EquationSystem:
    implied = _implied_rows(draft)
    try:
        rows = [row for row in draft.rows if row not in implied]
        return EquationSystem(rows, len(draft.variables))
    except ModuleNotFoundError as error:
        if error.name != "CoolProp":
            raise
        raise InputError(
            f"{draft.file}: the properties of water and steam need CoolProp. "
            "Install it with: pip install 'opcua-rdr[steam]'"
        ) from None


def _implied_rows(draft: Draft) -> set[Row]:
    """The exact linear equations that add nothing. Balances, and short ones first, are kept."""
    balances = sorted(
        (row for _, row in draft.balances.values()), key=lambda row: len(row.residual.terms)
    )
    ordered = dict.fromkeys([*balances, *draft.rows])
    rows = [row for row in ordered if not row.sigma and row.residual.is_linear]
    implied, contradicted = find_dependent([row.residual for row in rows])
    if contradicted:
        raise draft.error(
            draft.rows[rows[contradicted[0]]],
            "this contradicts the balances and the equations before it, so no values satisfy "
            "them all. Correct it, or give it a sigma if it holds only roughly.",
        )
    return {rows[position] for position in implied}


def _digest(data: Mapping[str, Any]) -> str:
    """Changes with whatever affects the results, but not with comments, addresses or outputs."""
    relevant = {key: table for key, table in data.items() if key not in ("name", *FOREIGN_TABLES)}
    for key in {"sensors", "variables", "states"} & relevant.keys():
        relevant[key] = {
            name: {k: v for k, v in entry.items() if k not in ("node", "source", "description")}
            for name, entry in data[key].items()
        }
    return hashlib.sha256(json.dumps(relevant).encode()).hexdigest()[:12]

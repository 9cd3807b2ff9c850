"""The variables that `[sensors]` and `[variables]` name."""

from dataclasses import replace

from opcua_rdr.model.draft import Draft
from opcua_rdr.model.plant import Variable
from opcua_rdr.model.schema import ModelFile, VariableTable


def declare_variables(draft: Draft, file: ModelFile) -> None:
    """Number the variables: first those of the sensors, then those of `[variables]`."""
    places: dict[str, str] = {}
    for name, sensor in file.sensors.items():
        places.setdefault(sensor.variable or name, f"sensors.{name}")
    for name in file.variables:
        places.setdefault(name, f"variables.{name}")
    for name, place in places.items():
        check_name(draft, place, name)
        draft.add_variable(Variable(name))


def check_name(draft: Draft, place: str, name: str) -> None:
    if name.casefold() == "time":
        raise draft.error(place, f'"{name}" is the column of the timestamps. Choose another name.')
    if name in draft.constants:
        raise draft.error(place, f'"{name}" is also in [constants]. Rename one of them.')


def provide_variable(draft: Draft, place: str, variable: Variable) -> int:
    """Add a variable of a stream or operation, which a sensor may have named already."""
    check_name(draft, place, variable.name)
    if variable.name in draft.provided:
        raise draft.error(
            place, f'two variables would be called "{variable.name}". Rename what makes one.'
        )
    draft.provided.add(variable.name)
    if variable.name not in draft.indices:
        return draft.add_variable(variable)
    draft.variables[draft.indices[variable.name]] = variable
    return draft.indices[variable.name]


def describe_variables(draft: Draft, file: ModelFile) -> None:
    """Apply `[variables]`. What it leaves open is taken from the variable's sensors."""
    for name, table in file.variables.items():
        index = draft.indices[name]
        draft.variables[index] = described(
            draft, f"variables.{name}", draft.variables[index], table
        )
    # The sensor of the variable's own name speaks first.
    for name, sensor in sorted(file.sensors.items(), key=lambda item: bool(item[1].variable)):
        if sensor.unit or sensor.description:
            index = draft.indices[sensor.variable or name]
            variable = draft.variables[index]
            draft.variables[index] = replace(
                variable,
                unit=variable.unit or ("" if sensor.totalizer else sensor.unit),
                description=variable.description or sensor.description,
            )
    for name, sensor in file.sensors.items():
        index = draft.indices[sensor.variable or name]
        if sensor.totalizer and sensor.unit and not draft.variables[index].unit:
            draft.variables[index] = replace(draft.variables[index], unit=f"{sensor.unit}/h")


def described(draft: Draft, place: str, variable: Variable, table: VariableTable) -> Variable:
    if variable.unit and table.unit not in ("", variable.unit):
        raise draft.error(
            place,
            f'the flowsheet gives this variable the unit "{variable.unit}". Remove `unit` here; '
            "[stream_units] sets those of flows, temperatures, pressures and duties.",
        )
    given = table.model_dump(include=set(VariableTable.model_fields), exclude_defaults=True)
    variable = replace(variable, **given)
    if variable.lower >= variable.upper:
        raise draft.error(
            place,
            f"lower ({variable.lower:g}) must be below upper ({variable.upper:g}). "
            "Put a fixed value in [constants].",
        )
    if table.guess is not None and not variable.lower <= table.guess <= variable.upper:
        raise draft.error(place, f"the guess {table.guess:g} is outside the bounds. Correct it.")
    return variable

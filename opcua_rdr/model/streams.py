"""`[streams]`: the variables of each, and the mass and enthalpy that it carries."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from opcua_rdr.errors import did_you_mean
from opcua_rdr.model.draft import Draft
from opcua_rdr.model.expression import Expression, call, number, total, variable
from opcua_rdr.model.flowsheet_schema import (
    STEAM_TABLES,
    ComponentTable,
    StreamTable,
    StreamUnitsTable,
)
from opcua_rdr.model.plant import Variable
from opcua_rdr.model.units import Conversion, UnitError, conversion
from opcua_rdr.model.variables import provide_variable

# Enthalpies and heats of reaction are counted from the liquid at this temperature, in °C.
_REFERENCE = 25.0
_WATER_AT_REFERENCE = 104.92  # kJ/kg in the steam tables, at 1 atm


class Measure(NamedTuple):
    """A unit of the user's choice, and the way from it to the default unit."""

    unit: str
    to_default: Conversion

    def in_default_unit(self, value: Expression) -> Expression:
        return value * self.to_default.scale + self.to_default.offset


class Measures(NamedTuple):
    flow: Measure
    temperature: Measure
    pressure: Measure
    duty: Measure


@dataclass(frozen=True, slots=True)
class Stream:
    """The expressions are in kg/h, °C and bar, whatever the variables' units."""

    name: str
    flow_index: int
    flow: Expression
    temperature: Expression | None
    pressure: Expression | None
    fractions: Mapping[str, Expression]  # by mass
    is_vapour: bool


def read_measures(draft: Draft, table: StreamUnitsTable) -> Measures:
    measures = {}
    for quantity, default in StreamUnitsTable():
        unit = getattr(table, quantity)
        try:
            measures[quantity] = Measure(unit, conversion(unit, default))
        except UnitError as error:
            message = f'{error}. Choose a unit that converts to "{default}".'
            raise draft.error(f"stream_units.{quantity}", message) from None
    return Measures(**measures)


def add_stream(
    draft: Draft,
    name: str,
    table: StreamTable,
    components: Mapping[str, ComponentTable],
    measures: Measures,
) -> Stream:
    place = f"streams.{name}"

    def condition(key: str, measure: Measure, guess: float | None) -> Expression | None:
        if guess is None:
            return None
        index = provide_variable(draft, place, Variable(f"{name}.{key}", measure.unit, guess=guess))
        return measure.in_default_unit(variable(index))

    flow = Variable(f"{name}.flow", measures.flow.unit, lower=0.0, guess=table.flow)
    flow_index = provide_variable(draft, place, flow)
    return Stream(
        name=name,
        flow_index=flow_index,
        flow=measures.flow.in_default_unit(variable(flow_index)),
        temperature=condition("T", measures.temperature, table.temperature),
        pressure=condition("P", measures.pressure, table.pressure),
        fractions=_add_fractions(draft, name, table.components, components),
        is_vapour=table.phase == "vapour",
    )


def _add_fractions(
    draft: Draft, name: str, typical: Mapping[str, float], components: Mapping[str, ComponentTable]
) -> dict[str, Expression]:
    place = f"streams.{name}.components"
    for component in typical:
        check_component(draft, place, component, components)
    if typical and abs((whole := sum(typical.values())) - 1) > 0.05:
        raise draft.error(
            place, f"these mass fractions add up to {whole:g}. Make them add up to about 1."
        )
    if len(typical) <= 1:
        return dict.fromkeys(typical, number(1.0))
    fractions = {}
    for component, guess in typical.items():
        fraction = Variable(f"{name}.{component}", "kg/kg", lower=0.0, upper=1.0, guess=guess)
        fractions[component] = variable(provide_variable(draft, place, fraction))
    draft.add_row(place, f"{name}.fractions", total(fractions.values()) - 1)
    return fractions


def check_component(
    draft: Draft, place: str, name: str, components: Mapping[str, ComponentTable]
) -> None:
    if name not in components:
        raise draft.error(
            place, f'"{name}" is not in [components]. {did_you_mean(name, components)}'
        )


def enthalpy_flow(
    draft: Draft, stream: Stream, temperature: Expression, components: Mapping[str, ComponentTable]
) -> Expression:
    """In kW, as an ideal mixture: flow * sum(fraction * enthalpy of the pure component)."""
    if not stream.fractions:
        raise draft.error(
            f"streams.{stream.name}",
            "an energy balance needs to know what flows here. Add `components`.",
        )
    per_kg = total(
        fraction * _enthalpy(draft, stream, temperature, name, components[name])
        for name, fraction in stream.fractions.items()
    )
    return stream.flow * per_kg / 3600


def _enthalpy(
    draft: Draft, stream: Stream, temperature: Expression, name: str, component: ComponentTable
) -> Expression:
    """In kJ/kg."""
    if component.cp == STEAM_TABLES:
        if stream.pressure is None:
            raise draft.error(
                f"streams.{stream.name}", "the steam tables need its pressure. Add `pressure`."
            )
        function = "h_steam" if stream.is_vapour else "h_water"
        return call(function, temperature, stream.pressure) - _WATER_AT_REFERENCE
    if not isinstance(component.cp, tuple):
        raise draft.error(
            f"components.{name}",
            f'stream "{stream.name}" is in an energy balance. Add `cp`, in kJ/(kg K).',
        )
    if stream.is_vapour and component.latent_heat is None:
        raise draft.error(
            f"components.{name}",
            f'stream "{stream.name}" is a vapour. Add `latent_heat`, in kJ/kg.',
        )
    heat = _integral(component.cp, temperature) - _integral(component.cp, number(_REFERENCE))
    return heat + (component.latent_heat or 0.0) * stream.is_vapour


def _integral(coefficients: tuple[float, ...], upper: Expression) -> Expression:
    """Of the polynomial, from 0, by Horner's rule."""
    result = number(0.0)
    for power, coefficient in reversed(list(enumerate(coefficients, 1))):
        result = (result + coefficient / power) * upper
    return result

"""The tables and keys that describe components, streams and unit operations."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PlainValidator, StrictBool

from opcua_rdr.model.settings import Table
from opcua_rdr.model.values import Name, Names, Number, OneOrMore, Positive, Share, parse_number

STEAM_TABLES = "steam-tables"


def _parse_parameter(value: object) -> float | str:
    return value if isinstance(value, str) else parse_number(value)


def _parse_heat_capacity(value: object) -> tuple[float, ...] | str:
    if value == STEAM_TABLES:
        return STEAM_TABLES
    coefficients = value if isinstance(value, list) else [value]
    if isinstance(value, str) or not 1 <= len(coefficients) <= 8:
        raise ValueError(
            "this should be a number in kJ/(kg K), a list of up to 8 coefficients of a "
            f'polynomial in °C, or "{STEAM_TABLES}"'
        )
    return tuple(map(parse_number, coefficients))


def _name_as_fractions(value: object) -> object:
    return {value: 1} if isinstance(value, str) else value


# A number that is known, or an expression, such as the name of a variable to estimate.
Parameter = Annotated[float | str, PlainValidator(_parse_parameter)]
One = Annotated[Names, Field(min_length=1, max_length=1)]
Some = Annotated[Names, Field(min_length=1)]
Pair = Annotated[Names, Field(min_length=2, max_length=2)]


class StreamUnitsTable(Table):
    flow: Name = "kg/h"
    temperature: Name = "°C"
    pressure: Name = "bar"
    duty: Name = "kW"


class ComponentTable(Table):
    molar_mass: Positive | None = None
    cp: Annotated[tuple[float, ...] | str, PlainValidator(_parse_heat_capacity)] | None = None
    latent_heat: Positive | None = None


class StreamTable(Table):
    """The numbers are typical values, from which the solver starts."""

    flow: Annotated[Number, Field(ge=0)] | None = None
    temperature: Number | None = None
    pressure: Number | None = None
    components: Annotated[dict[Name, Share], BeforeValidator(_name_as_fractions)] = Field(
        default_factory=dict
    )
    phase: Literal["liquid", "vapour"] = "liquid"


class MixerTable(Table):
    inlets: Some = Field(alias="in")
    outlets: One = Field(alias="out")
    duty: Parameter | None = None


class SplitterTable(Table):
    inlets: One = Field(alias="in")
    outlets: Some = Field(alias="out")


class HeaterTable(Table):
    inlets: One = Field(alias="in")
    outlets: One = Field(alias="out")
    duty: Parameter | None = None


class ExchangerTable(Table):
    hot: Pair  # the inlet, then the outlet
    cold: Pair
    ua: Parameter | None = None


class SeparatorTable(Table):
    inlets: Some = Field(alias="in")
    outlets: Some = Field(alias="out")
    recovery: dict[Name, Parameter] = Field(default_factory=dict)
    same_temperature: StrictBool = False
    duty: Parameter | None = None


class ReactionTable(Table):
    reactants: Annotated[dict[Name, Positive], Field(min_length=1)]
    products: Annotated[dict[Name, Positive], Field(min_length=1)]
    conversion: Parameter | None = None
    heat: Number = 0.0


class ReactorTable(Table):
    inlets: Some = Field(alias="in")
    outlets: Some = Field(alias="out")
    reactions: Annotated[list[ReactionTable], OneOrMore, Field(min_length=1)]
    duty: Parameter | None = None

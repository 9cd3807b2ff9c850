"""The `[design]` table: what matters, what can be bought, and what a design must do."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, StrictInt

from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.model import Model
from opcua_rdr.model.plant import Sensor
from opcua_rdr.model.schema import MAX_WINDOW
from opcua_rdr.model.settings import Table, read_table
from opcua_rdr.model.units import UnitError, conversion
from opcua_rdr.model.values import (
    Error,
    Name,
    Names,
    Noise,
    Number,
    Positive,
    Uncertainty,
    Unit,
    parse_number,
)

MAX_CANDIDATES = 300
MAX_GRADES = 8
MAX_QUANTITIES = 300
MAX_WATCHED = 300  # installed sensors, where each one's loss or bias must be followed


def parse_percentage(value: object) -> float:
    """The share that a text such as "1.5%" stands for."""
    match = re.fullmatch(r"\s*(\d{1,9}\.?\d*|\.\d+)\s*%\s*", str(value))
    if not match or not float(match[1]):
        raise ValueError(f'{value!r} is not a percentage above 0. Write it as in "1.5%"')
    return float(match[1]) / 100


def _parse_survival(value: object) -> float | None:
    if isinstance(value, bool):
        return float("inf") if value else None
    if isinstance(value, str) and "%" in value:
        return parse_percentage(value)
    raise ValueError('this should be true, false, or the precision that must remain, as in "5%"')


@dataclass(frozen=True, slots=True)
class BiasSize:
    """Of which one part is 0."""

    sigmas: float  # of one reading's whole error
    share: float  # of the reading

    def __str__(self) -> str:
        return f"{self.sigmas:g} sigmas" if self.sigmas else f"{100 * self.share:g}%"


def _parse_bias(value: object) -> BiasSize:
    if isinstance(value, str):
        return BiasSize(0.0, parse_percentage(value))
    if (sigmas := parse_number(value)) <= 0:
        raise ValueError('this must be above 0: so many sigmas, as in 6, or a share, as in "5%"')
    return BiasSize(sigmas, 0.0)


_Cost = Annotated[Number, Field(ge=0, le=1e15)]


class _GradeTable(Table):
    cost: _Cost
    sigma: Noise
    floor: Positive | None = None
    systematic: Error = Uncertainty(0.0, 0.0)


class _PlaceTable(Table):
    variable: Name | None = None
    unit: Unit = ""


class _PlainTable(_PlaceTable, _GradeTable):
    pass


class _GradedTable(_PlaceTable):
    grades: Annotated[dict[Name, _GradeTable], Field(min_length=1, max_length=MAX_GRADES)]


class DesignTable(Table):
    quantities: Annotated[Names, Field(min_length=1, max_length=MAX_QUANTITIES)]
    candidates: Annotated[dict[Name, Any], Field(min_length=1, max_length=MAX_CANDIDATES)]
    relative_to: dict[Name, Positive] = Field(default_factory=dict)
    precision: Annotated[float | None, PlainValidator(parse_percentage)] = None
    budget: _Cost | None = None
    samples: Annotated[StrictInt, Field(ge=1, le=MAX_WINDOW)] = 1
    observable: Literal["all", "quantities"] = "all"
    redundancy: Annotated[StrictInt, Field(ge=0, le=1_000_000)] = 1
    survive_loss: Annotated[float | None, PlainValidator(_parse_survival)] = None
    bias: Annotated[BiasSize | None, PlainValidator(_parse_bias)] = None
    bias_except: Names = Field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Grade:
    name: str  # empty if the candidate comes in one grade
    cost: float
    sensor: Sensor


@dataclass(frozen=True, slots=True)
class Candidate:
    """A sensor that may be bought, in one of its grades."""

    name: str
    variable: int
    grades: tuple[Grade, ...]


@dataclass(frozen=True, slots=True)
class Request:
    model: Model
    settings: DesignTable
    quantities: tuple[int, ...]  # among the model's variables
    candidates: tuple[Candidate, ...]

    @property
    def quantity_names(self) -> tuple[str, ...]:
        return tuple(self.model.variable_names[index] for index in self.quantities)


def read_request(model: Model) -> Request:
    model.require_steady_state("design")
    if "design" not in model.tables:
        raise input_error(
            model,
            "design",
            'this table is missing. Add [design] with quantities = ["F1"], and [design.candidates] '
            'with lines such as FT1 = { variable = "F1", cost = 3000, sigma = "1%" }.',
        )
    settings = read_table(DesignTable, model.tables["design"], model.path, "design")
    names = dict.fromkeys(settings.quantities)
    quantities = tuple(_variable(model, "design.quantities", name) for name in names)
    candidates = tuple(_candidate(model, *entry) for entry in settings.candidates.items())
    _check_names(model, settings)
    watched = settings.survive_loss or settings.bias
    if watched and len(model.sensors) > MAX_WATCHED:
        raise input_error(
            model,
            "design",
            f"`survive_loss` and `bias` can follow {MAX_WATCHED} installed sensors, and there are "
            f"{len(model.sensors):,}. Split the plant into units.",
        )
    return Request(model, settings, quantities, candidates)


def input_error(model: Model, place: str, message: str) -> InputError:
    return InputError(f"{model.path or 'model'}: {place}: {message}")


def _check_names(model: Model, settings: DesignTable) -> None:
    sensors = [*model.sensor_names, *settings.candidates]
    for key, known, what in (
        ("relative_to", settings.quantities, "one of the quantities"),
        ("bias_except", sensors, "a sensor or a candidate"),
    ):
        for name in getattr(settings, key):
            if name not in known:
                advice = did_you_mean(name, known)
                raise input_error(model, f"design.{key}", f'"{name}" is not {what}. {advice}')


def _variable(model: Model, place: str, name: str) -> int:
    if name not in model.variable_names:
        advice = did_you_mean(name, model.variable_names)
        raise input_error(model, place, f'"{name}" is not a variable of the model. {advice}')
    return model.variable_names.index(name)


def _candidate(model: Model, name: str, data: object) -> Candidate:
    place = f"design.candidates.{name}"
    table: _GradedTable | _PlainTable
    if isinstance(data, dict) and "grades" in data:
        table = read_table(_GradedTable, data, model.path, place)
        offers = table.grades
    else:
        table = read_table(_PlainTable, data, model.path, place)
        offers = {"": table}
    if name in model.sensor_names:
        raise input_error(
            model,
            place,
            "a sensor of this name is installed. Remove the candidate; or, for a second sensor, "
            "give it another name and say which `variable` it measures.",
        )
    if not table.variable and name not in model.variable_names:
        advice = did_you_mean(name, model.variable_names)
        raise input_error(model, place, f"say which `variable` this measures. {advice}")
    variable = _variable(model, f"{place}.variable", table.variable or name)
    try:
        scale, offset = conversion(table.unit, model.variables[variable].unit)
    except UnitError as error:
        raise input_error(model, f"{place}.unit", f"{error}. Correct the units.") from None
    if any(offer.floor and not offer.sigma.share for offer in offers.values()):
        raise input_error(model, place, 'only a sigma such as "2%" has a floor. Remove the floor.')
    grades = []
    for grade, offer in offers.items():
        label = f"{name} ({grade})" if grade else name
        grades.append(Grade(grade, offer.cost, _sensor(label, variable, offer, scale, offset)))
    return Candidate(name, variable, tuple(grades))


def _sensor(name: str, variable: int, offer: _GradeTable, scale: float, offset: float) -> Sensor:
    return Sensor(
        name=name,
        variable=variable,
        sigma=scale * (offer.floor or offer.sigma.absolute),
        sigma_share=offer.sigma.share,
        systematic=scale * offer.systematic.absolute,
        systematic_share=offer.systematic.share,
        scale=scale,
        offset=offset,
    )

"""The tables and keys of a model file."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, StrictInt, StrictStr

from opcua_rdr.errors import did_you_mean
from opcua_rdr.model.flowsheet_schema import ComponentTable, StreamTable, StreamUnitsTable
from opcua_rdr.model.plant import Diagnosis, Window
from opcua_rdr.model.settings import Duration, Table
from opcua_rdr.model.values import (
    SMALLEST_SIGMA,
    Error,
    Name,
    Names,
    Noise,
    Number,
    NumberOrText,
    Positive,
    Uncertainty,
    Unit,
)

MAX_WINDOW = 10_000

METHODS = (
    "simple",
    "sophisticated",
    "least-squares",
    "huber",
    "biweight",
    "welsch",
    "qwls",
    "correntropy",
    "cauchy",
    "fair",
    "hampel",
    "contaminated-normal",
    "lorentzian",
)
METHOD_ALIASES = {"quasi-weighted-least-squares": "qwls"}
FILTERS = ("federated", "centralised", "distributed", "distributed-chi-square")
TESTS = (
    "global",
    "nodal",
    "measurement",
    "maximum-power",
    "window",
    "robust-measurement",
    "likelihood-ratio",
    "serial-elimination",
    "method-a",
    "method-b",
)
# Checked and used by other layers.
FOREIGN_TABLES = ("source", "outputs", "web", "service", "design")


def _check_method(name: str) -> str:
    name = METHOD_ALIASES.get(name, name)
    if name not in METHODS + FILTERS:
        raise ValueError(f"{name!r} is not a method. {did_you_mean(name, METHODS + FILTERS)}")
    return name


def _check_test(name: str) -> str:
    if name not in TESTS:
        raise ValueError(f"{name!r} is not a test. {did_you_mean(name, TESTS)}")
    return name


def _switch_as_table(value: object) -> object:
    """Lets `key = true` stand for a table of defaults."""
    if isinstance(value, bool):
        return {} if value else None
    return value


def _text_as_table(value: object) -> object:
    return {"equation": value} if isinstance(value, str) else value


class WindowTable(Table):
    samples: Annotated[StrictInt, Field(ge=1, le=MAX_WINDOW)] = Window().samples
    period: Annotated[Duration, Field(ge=0.001, le=366 * 86400)] = Window().period


class EstimatorTable(Table):
    method: Annotated[StrictStr, AfterValidator(_check_method)] | None = None
    reference: Name | None = None


class DynamicsTable(Table):
    rates_per: Annotated[Duration, Field(ge=1e-6)] = 1.0
    batch: Duration | None = None


class DiagnosisTable(Table):
    enabled: StrictBool = Diagnosis().enabled
    assume_steady: StrictBool = Diagnosis().assume_steady
    samples_between_false_alarms: Annotated[Number, Field(ge=10, le=1e12)] = (
        Diagnosis().samples_between_false_alarms
    )
    leaks: Literal["likelihood", "pressure-rule", "off"] = Diagnosis().leaks
    test: Annotated[StrictStr, AfterValidator(_check_test)] | None = None


class LaboratoryTable(Table):
    delay: Duration = 0.0
    doubling_age: Duration = 8 * 3600.0
    valid_for: Duration = 48 * 3600.0


class TotalizerTable(Table):
    rollover: Positive | None = None


class SensorTable(Table):
    sigma: Noise
    floor: Positive | None = None
    systematic: Error = Uncertainty(0.0, 0.0)
    autocorrelation: Annotated[Number, Field(ge=0, lt=1)] | None = None
    variable: Name | None = None
    unit: Unit = ""
    description: StrictStr = ""
    mode: Literal["auto", "excluded", "trusted"] = "auto"
    laboratory: Annotated[LaboratoryTable | None, BeforeValidator(_switch_as_table)] = None
    totalizer: Annotated[TotalizerTable | None, BeforeValidator(_switch_as_table)] = None
    node: StrictStr | None = None
    source: StrictStr | None = None
    max_age: Duration | None = None


class VariableTable(Table):
    guess: Number | None = None
    lower: Number | None = None
    upper: Number | None = None
    unit: Unit = ""
    description: StrictStr = ""


class StateTable(VariableTable):
    guess: Number
    sigma: Annotated[Number, Field(ge=SMALLEST_SIGMA)]
    rate: NumberOrText
    noise: NumberOrText = 0.0


class BalanceTable(Table):
    inflows: Names = Field([], alias="in")
    outflows: Names = Field([], alias="out")
    sigma: Positive | None = None
    pressure: Name | None = None
    inventory: Name | None = None
    inventory_factor: Positive | None = None
    flows_per: Literal["s", "min", "h", "d"] | None = None


class EquationTable(Table):
    equation: StrictStr
    sigma: Positive | None = None


class CorrelationTable(Table):
    sensors: Annotated[list[Name], Field(min_length=2, max_length=2)]
    coefficient: Annotated[Number, Field(gt=-1, lt=1)]


class ModelFile(Table):
    name: Name | None = None
    window: WindowTable = WindowTable()
    estimator: EstimatorTable = EstimatorTable()
    diagnosis: DiagnosisTable = DiagnosisTable()
    sensors: dict[Name, SensorTable]
    variables: dict[Name, VariableTable] = Field(default_factory=dict)
    constants: dict[Name, Number] = Field(default_factory=dict)
    balances: dict[Name, BalanceTable] = Field(default_factory=dict)
    equations: dict[Name, Annotated[EquationTable, BeforeValidator(_text_as_table)]] = Field(
        default_factory=dict
    )
    dynamics: DynamicsTable = DynamicsTable()
    states: dict[Name, StateTable] = Field(default_factory=dict)
    formulas: dict[Name, NumberOrText] = Field(default_factory=dict)
    correlations: list[CorrelationTable] = Field(default_factory=list)
    components: dict[Name, ComponentTable] = Field(default_factory=dict)
    stream_units: StreamUnitsTable = StreamUnitsTable()
    streams: dict[Name, StreamTable] = Field(default_factory=dict)
    operations: dict[Name, dict[str, Any]] = Field(default_factory=dict)  # each type has its keys
    source: Any = None
    outputs: Any = None
    web: Any = None
    service: Any = None
    design: Any = None

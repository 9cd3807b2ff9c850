"""What each node shows of a step: a value, and the status code that says how far to trust it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from typing import Any

from asyncua import ua

from opcua_rdr import Quality, Status
from opcua_rdr.outputs import Step, StoredValue
from rdr_plugins.status_codes import quality_code, reading_code, reconciled_code

Code = ua.StatusCodes
Type = ua.VariantType
Shown = tuple[Any, int]


class DeviceHealth(IntEnum):
    """NAMUR NE 107, numbered as in OPC UA for Devices."""

    NORMAL = 0
    FAILURE = 1
    CHECK_FUNCTION = 2
    OFF_SPEC = 3
    MAINTENANCE_REQUIRED = 4


_HEALTH = {
    Status.SUSPECT: DeviceHealth.OFF_SPEC,
    Status.BIAS: DeviceHealth.MAINTENANCE_REQUIRED,  # the corrected reading still serves
    Status.DRIFT: DeviceHealth.OFF_SPEC,
    Status.STUCK: DeviceHealth.FAILURE,
    Status.MISSING: DeviceHealth.FAILURE,
}


@dataclass(frozen=True, slots=True)
class Field:
    """One child of an object. `live` is given the step and the object's own key."""

    name: str
    type: ua.VariantType
    description: str
    live: Callable[[Step, Any], Shown]
    stored: Callable[[StoredValue], Shown] | None = None

    def data_value(self, value: Any, code: int, time: datetime | None) -> ua.DataValue:
        if self.type is Type.Double and not is_bad(code) and not _is_number(value):
            code = Code.BadNoData
        variant = ua.Variant() if is_bad(code) else ua.Variant(value, self.type)
        return ua.DataValue(variant, ua.StatusCode(code), time, time)

    def show_stored(self, row: StoredValue) -> ua.DataValue:
        assert self.stored is not None
        return self.data_value(*self.stored(row), row.time)


@dataclass(frozen=True, slots=True)
class Tag:
    """Where a variable or a sensor stands in a result. A sensor's own object has no variable."""

    variable: int | None
    sensor: int | None
    scale: float = 1.0  # from the sensor's unit to the object's


def is_bad(code: int) -> bool:
    return code >= Code.Bad


def _is_number(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _from_source(step: Step, value: Any, code: int = Code.Good) -> Shown:
    """A value that means nothing while the plant's server cannot be reached."""
    return value, code if step.source_connected else Code.BadNoCommunication


def _from_solver(step: Step, value: Any) -> Shown:
    return _from_source(step, value, Code.Good if step.result.converged else Code.BadDeviceFailure)


def _status(step: Step, tag: Tag) -> Status:
    if tag.variable is not None:
        return step.result.status[tag.variable]
    assert tag.sensor is not None
    return step.result.sensor_status[tag.sensor]


def _reconciled(step: Step, tag: Any) -> Shown:
    return float(step.result.reconciled[tag.variable]), reconciled_code(step, tag.variable)


def _sigma(step: Step, tag: Any) -> Shown:
    return float(step.result.sigma[tag.variable]), reconciled_code(step, tag.variable)


def _raw(step: Step, tag: Tag) -> Shown:
    result = step.result
    value = result.readings[tag.sensor] if tag.variable is None else result.raw[tag.variable]
    return _from_source(step, float(value), reading_code(_status(step, tag)))


def _bias(step: Step, tag: Tag) -> Shown:
    if tag.sensor is None:
        return None, Code.BadNoData
    return _from_source(step, float(step.result.bias[tag.sensor]) * tag.scale)


def _health(step: Step, tag: Any) -> Shown:
    if step.result.sensors[tag.sensor] in step.result.excluded:
        return int(DeviceHealth.CHECK_FUNCTION), Code.Good
    return _from_source(step, int(_HEALTH.get(_status(step, tag), DeviceHealth.NORMAL)))


def _stored_code(row: StoredValue) -> int:
    return quality_code(Quality(row.quality), Status(row.status))


RECONCILED = Field(
    "Reconciled",
    Type.Double,
    "The best estimate that meets the balances",
    _reconciled,
    lambda row: (row.reconciled, _stored_code(row)),
)
SIGMA = Field(
    "Sigma",
    Type.Double,
    "The standard uncertainty of Reconciled",
    _sigma,
    lambda row: (row.sigma, _stored_code(row)),
)
RAW = Field(
    "Raw",
    Type.Double,
    "The sensor's reading",
    _raw,
    lambda row: (row.raw, reading_code(Status(row.status))),
)
STATUS = Field(
    "Status",
    Type.String,
    "ok, outlier, suspect, bias, drift, stuck, missing, shifted, estimated or unobservable",
    lambda step, tag: (_status(step, tag).value, Code.Good),
    lambda row: (row.status, Code.Good),
)
FAULT = Field(
    "Fault",
    Type.Boolean,
    "Whether the status is suspect, bias, drift or stuck",
    lambda step, tag: (_status(step, tag).is_fault, Code.Good),
    lambda row: (Status(row.status).is_fault, Code.Good),
)
BIAS = Field("Bias", Type.Double, "How far too high a faulty sensor reads", _bias)
HEALTH = Field("Health", Type.UInt32, "The sensor's health by NAMUR NE 107", _health)

SENSOR_FIELDS = (RAW, STATUS, FAULT, BIAS)
VARIABLE_FIELDS = (RECONCILED, SIGMA, *SENSOR_FIELDS)


def _leak(step: Step, balance: str, part: str) -> Shown:
    sizes = (getattr(leak, part) for leak in step.result.leaks if leak.balance == balance)
    return _from_solver(step, float(next(sizes, 0.0)))


BALANCE_FIELDS = (
    Field(
        "Leak",
        Type.Boolean,
        "Whether a leak is placed here",
        lambda step, name: _from_source(step, name in [leak.balance for leak in step.result.leaks]),
    ),
    Field(
        "LeakFlow",
        Type.Double,
        "The size of the leak; 0 if there is none",
        lambda step, name: _leak(step, name, "flow"),
    ),
    Field(
        "LeakSigma",
        Type.Double,
        "The standard uncertainty of LeakFlow",
        lambda step, name: _leak(step, name, "sigma"),
    ),
    Field(
        "Imbalance",
        Type.Boolean,
        "Whether the balance fails for a cause that cannot be placed",
        lambda step, name: _from_source(step, name in step.result.imbalances),
    ),
)

PLANT_FIELDS = (
    Field(
        "Steady",
        Type.Boolean,
        "Whether the plant is steady",
        lambda step, _: _from_solver(step, bool(step.result.steady)),
    ),
    Field(
        "GlobalTestPassed",
        Type.Boolean,
        "Whether the balances close as well as the sensors in use should let them, at 95%",
        lambda step, _: _from_solver(step, bool(step.result.global_test.passed)),
    ),
    Field(
        "ChiSquare",
        Type.Double,
        "The statistic of the global test",
        lambda step, _: _from_solver(step, float(step.result.global_test.chi_square)),
    ),
    Field(
        "DegreesOfFreedom",
        Type.UInt32,
        "The degrees of freedom of the global test",
        lambda step, _: _from_solver(step, int(step.result.global_test.degrees_of_freedom)),
    ),
)

STEP_FIELDS = (
    Field(
        "Heartbeat",
        Type.UInt32,
        "Rises by one with each step that is published",
        lambda _, count: (count() % 2**32, Code.Good),
    ),
    Field(
        "SourceConnected",
        Type.Boolean,
        "Whether a server of the plant can be reached",
        lambda step, _: (step.source_connected, Code.Good),
    ),
    Field(
        "ModelVersion",
        Type.String,
        "The version of the model that gave the results",
        lambda step, _: (step.model_version, Code.Good),
    ),
)

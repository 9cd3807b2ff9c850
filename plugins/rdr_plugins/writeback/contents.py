"""What each kind of target shows, and how that is put in the target's own data type."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from asyncua import ua

from opcua_rdr import Quality, Status
from opcua_rdr.outputs import Step
from rdr_plugins.status_codes import reconciled_code
from rdr_plugins.writeback.settings import Role, Target

_Type = ua.VariantType
_INTEGERS: dict[ua.VariantType, np.iinfo] = {
    _Type.SByte: np.iinfo(np.int8),
    _Type.Byte: np.iinfo(np.uint8),
    _Type.Int16: np.iinfo(np.int16),
    _Type.UInt16: np.iinfo(np.uint16),
    _Type.Int32: np.iinfo(np.int32),
    _Type.UInt32: np.iinfo(np.uint32),
    _Type.Int64: np.iinfo(np.int64),
    _Type.UInt64: np.iinfo(np.uint64),
}
_REALS = {
    _Type.Float: float(np.finfo(np.float32).max),
    _Type.Double: float(np.finfo(np.float64).max),
}
_NUMBERS = {*_INTEGERS, *_REALS}

ALLOWED_TYPES = {
    Role.VALUE: _NUMBERS,
    Role.SIGMA: _NUMBERS,
    Role.FAULT: {*_NUMBERS, _Type.Boolean},
    Role.STATUS: {*_NUMBERS, _Type.String},
    Role.QUALITY: {*_NUMBERS, _Type.Boolean, _Type.String} - {_Type.SByte},
    Role.HEARTBEAT: {*_NUMBERS, _Type.Boolean},
}
# For a tag that we create, or that takes any type.
USUAL_TYPES = {
    Role.VALUE: _Type.Double,
    Role.SIGMA: _Type.Double,
    Role.FAULT: _Type.Boolean,
    Role.STATUS: _Type.String,
    Role.QUALITY: _Type.Int32,
    Role.HEARTBEAT: _Type.Int32,
}

# Control logic compares with these numbers, so they never change.
_STATUS_NUMBERS = {
    Status.OK: 0,
    Status.OUTLIER: 1,
    Status.SUSPECT: 2,
    Status.BIAS: 3,
    Status.DRIFT: 4,
    Status.STUCK: 5,
    Status.MISSING: 6,
    Status.SHIFTED: 7,
    Status.ESTIMATED: 8,
    Status.UNOBSERVABLE: 9,
}
_QUALITY_NUMBERS = {Quality.GOOD: 192, Quality.UNCERTAIN: 64, Quality.BAD: 0}  # as in OPC DA


@dataclass(frozen=True, slots=True)
class Content:
    value: float | Status | Quality  # NaN for a measure that is unknown
    time: datetime
    code: int = ua.StatusCodes.Good


def content_of(target: Target, step: Step) -> Content:
    """What a variable's target shows for this step."""
    result, variable = step.result, target.variable
    status = result.status[variable]
    if target.role is Role.FAULT:
        return Content(status.is_fault, result.time)
    if target.role is Role.STATUS:
        return Content(status, result.time)
    code = reconciled_code(step, variable)
    if target.role is Role.QUALITY:
        quality = result.quality[variable]
        return Content(Quality.BAD if ua.StatusCode(code).is_bad() else quality, result.time)
    numbers = result.reconciled if target.role is Role.VALUE else result.sigma
    if ua.StatusCode(code).is_bad():
        return Content(math.nan, result.time, code)
    if not math.isfinite(numbers[variable]):
        return Content(math.nan, result.time, ua.StatusCodes.BadNoData)
    return Content(float(numbers[variable]), result.time, code)


def blank_of(target: Target, code: int, last: Content | None = None) -> Content | None:
    """What a target shows when there is no result, or None if it is best left alone."""
    now = datetime.now(UTC)
    if target.role.is_measure:
        return Content(math.nan, now, code)
    if target.role is Role.QUALITY:
        return Content(Quality.BAD, now)
    if target.role is Role.STATUS:
        return Content(Status.MISSING, now)
    # A fault is not cured by our absence, and a heartbeat shows it by standing still.
    return Content(last.value, now, code) if last and target.role is Role.FAULT else None


def as_variant(content: Content, kind: ua.VariantType, unknown: float | None) -> ua.Variant | None:
    """The content in the type `kind`, with `unknown` in place of NaN; None if it does not fit."""
    value = content.value
    if kind is _Type.String:
        return ua.Variant(str(value), kind)
    if isinstance(value, Quality):
        value = value is Quality.GOOD if kind is _Type.Boolean else _QUALITY_NUMBERS[value]
    elif isinstance(value, Status):
        value = _STATUS_NUMBERS[value]
    elif math.isnan(value) and unknown is not None:
        value = unknown

    if kind is _Type.Boolean:
        return ua.Variant(bool(value % 2), kind)  # so that a count becomes a toggle
    if kind in _REALS:
        return None if abs(value) > _REALS[kind] else ua.Variant(float(value), kind)
    limits = _INTEGERS[kind]
    fits = math.isfinite(value) and limits.min <= round(value) <= limits.max
    return ua.Variant(round(value), kind) if fits else None

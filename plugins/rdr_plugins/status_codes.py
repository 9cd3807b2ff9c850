"""The OPC UA status code that goes with each published number."""

from asyncua import ua

from opcua_rdr import Quality, Status
from opcua_rdr.outputs import Step

_LEFT_OUT = (Status.SUSPECT, Status.DRIFT, Status.STUCK, Status.MISSING)


def reconciled_code(step: Step, variable: int) -> int:
    """For the reconciled value and the sigma of the variable at this index."""
    result = step.result
    if not step.source_connected:
        return ua.StatusCodes.BadNoCommunication
    if not result.converged:
        return ua.StatusCodes.BadDeviceFailure
    return quality_code(result.quality[variable], result.status[variable])


def quality_code(quality: Quality, status: Status) -> int:
    """The quality gives the severity, and the status the reason."""
    if quality is Quality.GOOD:
        return ua.StatusCodes.Good
    if quality is Quality.BAD:
        return ua.StatusCodes.BadSensorFailure if status in _LEFT_OUT else ua.StatusCodes.BadNoData
    if status in _LEFT_OUT:
        return ua.StatusCodes.UncertainSubstituteValue
    if status is Status.BIAS:
        return ua.StatusCodes.UncertainSensorNotAccurate
    return ua.StatusCodes.UncertainSubNormal


def reading_code(status: Status) -> int:
    """For a sensor's own reading, if there is one. An excluded sensor has one, and is `missing`."""
    if status in _LEFT_OUT or status is Status.BIAS:
        return ua.StatusCodes.UncertainSensorNotAccurate
    return ua.StatusCodes.Good

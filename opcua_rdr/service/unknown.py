"""What is published for a step that the engine could not compute."""

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.model import Model
from opcua_rdr.records import GlobalTest, Quality, Result, Sample, Status


def unknown_result(model: Model, sample: Sample, last: Result | None) -> Result:
    """No value is known. The sensors keep their last status, so that no alarm clears."""
    variables, sensors = len(model.variable_names), len(model.sensors)
    readings = np.asarray(sample.readings, dtype=float)
    return Result(
        time=sample.time,
        variables=model.variable_names,
        reconciled=np.full(variables, np.nan),
        sigma=np.full(variables, np.nan),
        raw=np.array([_raw(model, main, readings) for main in model.main_sensors]),
        status=last.status if last else (Status.MISSING,) * variables,
        quality=(Quality.BAD,) * variables,
        sensors=model.sensor_names,
        readings=readings,
        sensor_status=last.sensor_status if last else (Status.MISSING,) * sensors,
        bias=last.bias if last else np.zeros(sensors),
        meter_tests=np.full(sensors, np.nan),
        events=(),
        leaks=last.leaks if last else (),
        imbalances=last.imbalances if last else (),
        excluded=last.excluded if last else (),
        converged=False,
        steady=False,
        global_test=GlobalTest(np.nan, 0, passed=False),
    )


def _raw(model: Model, main_sensor: int | None, readings: Floats) -> float:
    if main_sensor is None or model.sensors[main_sensor].totalizer:
        return np.nan
    sensor = model.sensors[main_sensor]
    return sensor.scale * readings[main_sensor] + sensor.offset

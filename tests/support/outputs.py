"""Steps made by hand, and the context that the service would give an output."""

from datetime import UTC, datetime

import numpy as np

from opcua_rdr import Quality, Result, Status
from opcua_rdr.model import parse_model
from opcua_rdr.outputs import Context, Health, Step
from opcua_rdr.records import GlobalTest

ODD_NAME = "21-FT:1.PV é <b>x</b> 'a'; --"
MODEL = f"""
name = "cooler"
[window]
period = "60s"
[sensors]
F1 = {{ sigma = 0.5, unit = "t/h" }}
F2 = {{ sigma = 0.5, unit = "t/h" }}
F2b = {{ sigma = 500, unit = "kg/h", variable = "F2" }}
"{ODD_NAME}" = {{ sigma = 0.5 }}
[variables]
F3 = {{ unit = "t/h" }}
[balances]
splitter = {{ in = ["F1"], out = ["F2", "F3"] }}
"""


def make_context(folder, text=MODEL, **changes):
    async def command(*_):
        raise AssertionError("no command is expected")

    parts = {
        "model": parse_model(text, folder / "plant.toml"),
        "folder": folder,
        "state_folder": folder / "state",
        "health": lambda: Health((), None, 0),
        "history": lambda: None,
        "command": command,
        "name": "mine",
    }
    return Context(**parts | changes)


def make_step(
    model, at=None, *, value=10.0, statuses=None, qualities=None, step_fields=None, **changes
):
    """Variable i is reconciled to value + i, with a sigma of 0.25 and a reading 0.5 higher."""
    statuses, qualities = statuses or {}, qualities or {}
    names = model.variable_names
    quality = tuple(Quality(qualities.get(name, "good")) for name in names)
    known = np.where([each is Quality.BAD for each in quality], np.nan, 1.0)
    values = value + np.arange(len(names))
    sensor_status = tuple(Status(statuses.get(name, "ok")) for name in model.sensor_names)
    readings = np.array(
        [
            np.nan if status is Status.MISSING else (values[sensor.variable] + 0.5) / sensor.scale
            for sensor, status in zip(model.sensors, sensor_status, strict=True)
        ]
    )
    fields = {
        "time": at or datetime.now(UTC),
        "variables": names,
        "reconciled": values * known,
        "sigma": 0.25 * known,
        "raw": np.array([np.nan if i is None else readings[i] for i in model.main_sensors]),
        "status": tuple(
            Status(statuses.get(name, "estimated")) if i is None else sensor_status[i]
            for name, i in zip(names, model.main_sensors, strict=True)
        ),
        "quality": quality,
        "sensors": model.sensor_names,
        "readings": readings,
        "sensor_status": sensor_status,
        "bias": np.array([3.0 if each is Status.BIAS else 0.0 for each in sensor_status]),
        "meter_tests": np.zeros(len(readings)),
        "events": (),
        "leaks": (),
        "imbalances": (),
        "converged": True,
        "steady": True,
        "global_test": GlobalTest(1.5, 1, True),
    }
    return Step(Result(**fields | changes), **{"model_version": "v1"} | (step_fields or {}))

"""The files that a new user starts from."""

import csv
import io
import math
from collections.abc import Sequence
from pathlib import Path

from opcua_rdr.model import Model
from rdr_simulator.addresses import PLANT_URL, RESULTS_URL
from rdr_simulator.injections import Injection
from rdr_simulator.model_files import connected_model, write_new
from rdr_simulator.plant import Plant
from rdr_simulator.stories import RECORDING_SAMPLES


def write_starter_files(model: Model, story: Sequence[Injection], folder: Path) -> None:
    write_new(
        {
            folder / "plant.toml": connected_model(model, PLANT_URL, RESULTS_URL, "history.db"),
            folder / "readings.csv": _readings(model, story),
        }
    )


def _readings(model: Model, story: Sequence[Injection]) -> str:
    plant = Plant(model)
    plant.inject(*story)
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(["time", *model.sensor_names])
    for _ in range(RECORDING_SAMPLES):
        snapshot = plant.step()
        cells = ("" if math.isnan(value) else f"{value:.7g}" for value in snapshot.readings)
        rows.writerow([snapshot.time.isoformat().replace("+00:00", "Z"), *cells])
    return text.getvalue()

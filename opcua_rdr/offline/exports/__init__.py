"""Reading a historian's export as samples."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from opcua_rdr.model import Model
from opcua_rdr.records import Sample


@dataclass(frozen=True)
class ExportOptions:
    """What a file cannot say for itself."""


@dataclass(frozen=True)
class Export:
    path: Path
    model: Model

    def __iter__(self) -> Iterator[Sample]:
        with self.path.open(newline="", encoding="utf-8-sig") as file:
            for row in csv.DictReader(file):
                time = datetime.fromisoformat(row["time"].replace("/", "-"))
                readings = [float(row.get(name) or "nan") for name in self.model.sensor_names]
                yield Sample(time.replace(tzinfo=time.tzinfo or UTC), np.array(readings))


@contextmanager
def open_export(
    path: Path | str, model: Model, options: ExportOptions = ExportOptions()
) -> Iterator[Export]:
    yield Export(Path(path), model)

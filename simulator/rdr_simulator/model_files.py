"""Model files that run against the simulator as they are."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit

from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.model.schema import FOREIGN_TABLES
from opcua_rdr.model.toml_file import read_text
from rdr_simulator.addresses import reading_node


def connected_model(
    model: Model, plant_url: str, results_url: str, database: str, **historian: str
) -> str:
    """The text of the model's file, comments and all, with the simulator as its only source.

    The file's own connections are dropped: simulated results must never reach a real plant or its
    historian. The period is the one that `model` has now. `historian` adds keys to that output.
    """
    assert model.path is not None
    document: Any = tomlkit.parse("\n".join(read_text(model.path).lstrip("\ufeff").splitlines()))
    for table in FOREIGN_TABLES:
        document.pop(table, None)
    document["name"] = model.name
    document.setdefault("window", {})["period"] = _duration(model.window.period)
    if dynamics := model.dynamics:
        times = {"rates_per": dynamics.rates_per, "batch": dynamics.batch}
        document.setdefault("dynamics", {}).update(
            {key: _duration(seconds) for key, seconds in times.items() if seconds}
        )
    for name, sensor in document["sensors"].items():
        sensor.pop("source", None)
        sensor.setdefault("node", reading_node(name))
    connections = {
        "source": {"url": plant_url, "security": "none"},
        "outputs": {
            "server": {"url": results_url, "security": "none"},
            "historian": {"url": f"sqlite:///{database}", **historian},
        },
    }
    text = tomlkit.dumps(document).replace('.PV"}', '.PV" }')  # tomlkit drops that space
    return f"{text.rstrip()}\n\n{tomlkit.dumps(connections)}"


def with_period(model: Model, seconds: float, in_place_of: float | None = None) -> Model:
    """The model with another period, in whole microseconds as the service's ticks are.

    A dynamic plant changes its pace to match: it does in `seconds` what it did `in_place_of`,
    which is by default its own period.
    """
    seconds, dynamics = round(seconds, 6), model.dynamics
    if dynamics:
        factor = seconds / (in_place_of or model.window.period)
        batch = dynamics.batch and factor * dynamics.batch
        dynamics = replace(dynamics, rates_per=factor * dynamics.rates_per, batch=batch)
    return replace(model, window=replace(model.window, period=seconds), dynamics=dynamics)


def _duration(seconds: float) -> str:
    return f"{seconds:.6f}".rstrip("0").rstrip(".") + "s"


def write_new(texts: Mapping[Path, str]) -> None:
    """Create these files. If one exists with other content, write none of them."""
    try:
        for path, text in texts.items():
            if path.exists() and path.read_bytes() != text.encode():
                raise InputError(
                    f"{path}: exists, and is left as it is. Move it, or choose another place."
                )
        for path, text in texts.items():
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("xb") as file:
                    file.write(text.encode())
    except OSError as error:
        raise InputError(
            f"{error.filename or path}: cannot be written: {error.strerror}. Choose another place."
        ) from None

"""Scenario files: injections, written in TOML."""

from pathlib import Path

from opcua_rdr.errors import InputError
from opcua_rdr.model.settings import Table, read_table
from opcua_rdr.model.toml_file import parse_toml, read_text
from rdr_simulator.injections import (
    Autocorrelation,
    Bias,
    Drift,
    Dropout,
    Freeze,
    Leak,
    Outliers,
    Throughput,
)
from rdr_simulator.simulation import Simulation


class Scenario(Table):
    outliers: tuple[Outliers, ...] = ()
    bias: tuple[Bias, ...] = ()
    drift: tuple[Drift, ...] = ()
    freeze: tuple[Freeze, ...] = ()
    dropout: tuple[Dropout, ...] = ()
    autocorrelation: tuple[Autocorrelation, ...] = ()
    throughput: tuple[Throughput, ...] = ()
    leak: tuple[Leak, ...] = ()


def inject_scenario(simulation: Simulation, path: Path) -> None:
    for kind, injections in read_table(Scenario, parse_toml(read_text(path), path), path):
        for number, injection in enumerate(injections):
            try:
                simulation.inject(injection)
            except InputError as error:
                raise InputError(f"{path}: {kind}.{number}: {error}") from None

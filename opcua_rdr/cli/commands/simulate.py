"""`opcua-rdr simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_rdr.cli.export_options import with_export_options
from rdr_simulator.addresses import PLANT_URL

if TYPE_CHECKING:
    from opcua_rdr.offline.exports import ExportOptions


@with_export_options
def command(
    case: Annotated[
        str, typer.Argument(help="A built-in plant, such as smn or water, or a model file.")
    ],
    url: Annotated[str, typer.Option(help="Where to listen.")] = PLANT_URL,
    readings: Annotated[
        Path | None, typer.Option(help="Replay this export instead of simulating the plant.")
    ] = None,
    scenario: Annotated[Path | None, typer.Option(help="A file of faults and moves.")] = None,
    speed: Annotated[float, typer.Option(help="How many times faster than real time.")] = 1.0,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same noise.")] = 0,
    history: Annotated[
        str | None, typer.Option(help="Start with this much history behind us, such as 2h.")
    ] = None,
    write_model: Annotated[
        Path | None, typer.Option(help="Write a model file with which `run` reads this server.")
    ] = None,
    *,
    export_options: "ExportOptions",
) -> None:
    """Serve a simulated plant, or a recording, over OPC UA."""
    from opcua_rdr.cli.simulating import Options, simulate

    options = Options(url, readings, scenario, speed, seed, history, write_model, export_options)
    simulate(case, options)

"""`opcua-rdr demo`."""

from typing import Annotated

import typer


def command(
    case: Annotated[
        str, typer.Argument(help="A built-in plant, such as smn, water or hen.")
    ] = "smn",
    stop_after: Annotated[
        str | None, typer.Option(help="Stop this long after the first result, such as 30s.")
    ] = None,
) -> None:
    """Watch faults being caught in a simulated plant. Needs no set-up, and leaves no files."""
    from opcua_rdr.cli.demo import run_demo
    from opcua_rdr.cli.simulating import parsed
    from opcua_rdr.cli.stopping import run_until_signal
    from opcua_rdr.model.settings import parse_duration
    from rdr_simulator.cases import load_case

    seconds = parsed("--stop-after", parse_duration, stop_after) if stop_after else None
    run_until_signal(run_demo(load_case(case), seconds))

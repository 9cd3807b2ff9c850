"""`opcua-rdr backfill`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_rdr.cli.export_options import with_export_options

if TYPE_CHECKING:
    from opcua_rdr.offline.exports import ExportOptions


@with_export_options
def command(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL", help="The model file.")],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILES]...", help="Exports to read, in place of the server."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="TIME", help="Such as 2026-03-01T06:00, or 2d for that long ago."
        ),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--to", metavar="TIME", help="The last time.", show_default="the latest"),
    ] = None,
    cores: Annotated[
        int | None, typer.Option(min=1, help="Use this many cores, in place of all.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    state_folder: Annotated[
        Path | None,
        typer.Option(help="Where progress is kept.", show_default="that of `run`"),
    ] = None,
    *,
    export_options: "ExportOptions",
) -> None:
    """Recompute a time range, from the server's history or from files, into the historian."""
    from opcua_rdr.cli.backfilling import follow, open_readings, parse_span, reporting_failures
    from opcua_rdr.model import load_model
    from opcua_rdr.offline.workers import open_workers
    from opcua_rdr.service.backfill.job import Job, open_historians
    from opcua_rdr.service.logs import configure_logging
    from opcua_rdr.service.state import default_state_folder

    configure_logging("warning")
    model = load_model(model_file)
    span = parse_span(start, end, export_options.timezone, needs_start=not files)
    folder = (state_folder or default_state_folder(model_file.absolute())) / "backfill"
    with (
        reporting_failures(),
        open_historians(model, folder) as historians,
        open_readings(model, files or [], export_options) as readings,
        open_workers(scheduler, cores) as workers,
    ):
        follow(Job(model, readings, span, historians, folder), workers)

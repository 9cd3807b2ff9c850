"""`opcua-rdr tune`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_rdr.cli.export_options import with_export_options

if TYPE_CHECKING:
    from opcua_rdr.offline.exports import ExportOptions


@with_export_options
def command(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL", help="The model file.")],
    readings: Annotated[
        Path, typer.Argument(metavar="READINGS", help="A historian's export: CSV, TSV or xlsx.")
    ],
    *,
    export_options: "ExportOptions",
) -> None:
    """Estimate each sensor's noise from a file of readings, as lines for the model file."""
    import sys
    from contextlib import redirect_stdout

    from rich.console import Console
    from rich.text import Text

    from opcua_rdr.cli.export_view import open_and_show, with_progress
    from opcua_rdr.model import parse_model
    from opcua_rdr.model.toml_file import parse_toml, read_text
    from opcua_rdr.offline.tuning.advice import Advice
    from opcua_rdr.offline.tuning.excerpt import take_excerpt
    from opcua_rdr.offline.tuning.tune import tune
    from opcua_rdr.reconcile.channels import Channels

    text = read_text(model_file)
    model, errors = parse_model(text, model_file), Console(stderr=True, soft_wrap=True)
    channels = Channels(model)
    with redirect_stdout(sys.stderr), open_and_show(readings, model, export_options) as export:
        samples = with_progress(export, "Sampling")
        excerpt = take_excerpt(samples, len(export), export.period, channels)
        if len(excerpt.ticks) < len(export):
            print(f"Using {len(excerpt.ticks):,} of them, in stretches spread over the whole time.")
    with errors.status("Estimating"):
        tuning = tune(model, channels, excerpt)
    advice = Advice(model, parse_toml(text, model_file), tuning, export.period)
    # As bytes, because a model file is UTF-8 whatever the terminal's code page.
    typer.echo("\n".join(advice.table()).encode())
    for warning in advice.warnings():
        errors.print(Text.assemble(("warning: ", "yellow"), warning))
    if advice.is_empty:
        raise typer.Exit(1)

"""`opcua-rdr reconcile`."""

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
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    *,
    export_options: "ExportOptions",
) -> None:
    """Reconcile a file of readings, and say what is wrong."""
    from opcua_rdr.cli.export_view import open_and_show, with_progress
    from opcua_rdr.cli.summary_view import show_summary
    from opcua_rdr.engine import Engine
    from opcua_rdr.model import load_model
    from opcua_rdr.offline.report import Report
    from opcua_rdr.offline.result_files import ResultFiles, check_replaceable, staged
    from opcua_rdr.offline.summary import Summary

    model = load_model(model_file)
    engine = Engine(model)
    summary = Summary()
    with (
        open_and_show(readings, model, export_options) as export,
        staged(out) as folder,
        ResultFiles(folder, model) as files,
    ):
        report, report_file = Report(model, export), folder / "report.html"
        report_file.touch()  # so that it is checked with the others
        check_replaceable(folder, inputs=[model_file, readings])
        for sample in with_progress(export, "Reconciling"):
            result = engine.step(sample)
            for consumer in (files, summary, report):
                consumer.add(result)
        report.write(report_file, summary)
    show_summary(summary, out)

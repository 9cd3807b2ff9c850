"""`opcua-rdr reconcile`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL", help="The model file.")],
    readings: Annotated[Path, typer.Argument(help="The readings.")],
    out: Annotated[Path, typer.Option(help="The folder for the results.")],
) -> None:
    """Reconcile a file of readings."""
    from opcua_rdr.engine import Engine
    from opcua_rdr.model import load_model
    from opcua_rdr.offline.exports import open_export
    from opcua_rdr.offline.result_files import ResultFiles, protect, staged

    model = load_model(model_file)
    engine = Engine(model)
    with open_export(readings, model) as export:
        protect([model_file, readings], out, model)
        with staged(out) as folder, ResultFiles(folder, model) as files:
            for sample in export:
                files.add(engine.step(sample))

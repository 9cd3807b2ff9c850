"""`opcua-rdr check`."""

from pathlib import Path
from typing import Annotated

import typer

from opcua_rdr.errors import InputError


def command(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL", help="The model file.")],
    connect: Annotated[
        bool, typer.Option("--connect", help="Also try every tag and output, writing nothing.")
    ] = False,
    everything: Annotated[bool, typer.Option("--all", help="Show long lists in full.")] = False,
) -> None:
    """Check a model file, and say what its sensors can and cannot tell."""
    import asyncio

    from opcua_rdr.cli.model_report import show_connections, show_structure
    from opcua_rdr.model import load_model
    from opcua_rdr.reconcile.structure import analyse

    model = load_model(model_file)
    if model.tables or connect:
        from opcua_rdr.service import logs, preflight

        logs.configure_logging("error")
        preflight.check_settings(model)
    structure = analyse(model)
    if model.equations.is_linear and not structure.consistent:
        raise InputError(
            f"{model_file}: no values satisfy all the equations and bounds. "
            "Check `lower` and `upper` in [variables], and the inequalities."
        )
    problems = asyncio.run(preflight.check_connections(model)) if connect else []
    show_structure(model, structure, everything)
    if connect:
        show_connections(problems)
    if problems:
        raise typer.Exit(1)

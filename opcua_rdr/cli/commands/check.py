"""`opcua-rdr check`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_rdr.errors import InputError

if TYPE_CHECKING:
    from opcua_rdr.model import Model


def command(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL", help="The model file.")],
    connect: Annotated[
        bool, typer.Option("--connect", help="Also try every tag and output, writing nothing.")
    ] = False,
    everything: Annotated[bool, typer.Option("--all", help="Show long lists in full.")] = False,
) -> None:
    """Check a model file, and say what its sensors can and cannot tell."""
    import asyncio

    from opcua_rdr.cli.model_report import show_connections
    from opcua_rdr.model import load_model

    model = load_model(model_file)
    if model.tables or connect:
        from opcua_rdr.service import logs, preflight

        logs.configure_logging("error")
        preflight.check_settings(model)
    show = _examine(model)
    problems = asyncio.run(preflight.check_connections(model)) if connect else []
    show(everything)
    if connect:
        show_connections(problems)
    if problems:
        raise typer.Exit(1)


def _examine(model: "Model") -> Callable[[bool], None]:
    """Refuse a model that has no solution, or else return what draws its report."""
    from opcua_rdr.cli.model_report import show_structure, show_survey
    from opcua_rdr.reconcile.structure import analyse

    if model.dynamics:
        from opcua_rdr.estimators.survey import survey

        return partial(show_survey, model, survey(model))
    structure = analyse(model)
    if model.equations.is_linear and not structure.consistent:
        raise InputError(
            f"{model.path}: no values satisfy all the equations and bounds. "
            "Check `lower` and `upper` in [variables], and the inequalities."
        )
    return partial(show_structure, model, structure)

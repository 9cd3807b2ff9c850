"""`opcua-rdr design`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class _Search(StrEnum):
    AUTO = "auto"
    EXACT = "exact"
    HEURISTIC = "heuristic"


def command(
    model_file: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A model file with a design table.")
    ],
    precision: Annotated[
        str | None,
        typer.Option(metavar="PERCENT", help="Find the cheapest plan this precise, as in 1.5%."),
    ] = None,
    budget: Annotated[
        float | None, typer.Option(metavar="COST", help="Find the best plan within this cost.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder for CSV files and the plot.")
    ] = None,
    search: Annotated[
        _Search, typer.Option(help="Auto is exact where that takes up to about a minute.")
    ] = _Search.AUTO,
    trials: Annotated[
        int, typer.Option(min=0, max=100_000, help="Of the Monte Carlo check; 0 for none.")
    ] = 1000,
    check_front: Annotated[
        bool, typer.Option("--check-front", help="Check every plan, not only the chosen one.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="Of the Monte Carlo check.")] = 0,
    cores: Annotated[
        int | None, typer.Option(min=1, help="Use this many cores, in place of all.")
    ] = None,
) -> None:
    """Find which sensors to buy: what precision costs, and the best plan for a goal."""
    from contextlib import nullcontext

    from opcua_rdr.cli.design_view import progress_display, show_answer
    from opcua_rdr.model import load_model
    from opcua_rdr.offline.design.answer import Effort, answer
    from opcua_rdr.offline.design.files import write_files
    from opcua_rdr.offline.design.goal import read_goal
    from opcua_rdr.offline.design.request import read_request
    from opcua_rdr.offline.design.survey import Survey
    from opcua_rdr.offline.result_files import staged
    from opcua_rdr.offline.workers import open_workers

    request = read_request(load_model(model_file, needs_sensors=False))
    goal = read_goal(request, precision, budget)
    survey, effort = Survey(request), Effort(search.value, trials, check_front, seed)
    with staged(out) if out else nullcontext() as folder:
        with open_workers(cores=cores) as workers, progress_display() as progress:
            found = answer(survey, goal, effort, workers, progress)
        show_answer(found)
        if folder:
            write_files(found, folder)
    print(
        f"\nThe tables and the plot are in {out}."
        if out
        else "\nFor CSV and a plot, add --out DIR."
    )
    if found.chosen is None:
        raise typer.Exit(1)

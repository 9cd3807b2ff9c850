"""`opcua-rdr study`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    model_file: Annotated[
        str, typer.Argument(metavar="MODEL", help="A model file, or a built-in plant such as smn.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder for CSV files and plots.")
    ] = None,
    window: Annotated[
        list[int] | None, typer.Option(help="A window to try, in samples. Repeat for more.")
    ] = None,
    method: Annotated[
        list[str] | None, typer.Option(help="An estimator to try. Repeat for more.")
    ] = None,
    sensor: Annotated[
        list[str] | None, typer.Option(help="Simulate biases of this sensor only. Repeat for more.")
    ] = None,
    move_every: Annotated[
        int | None,
        typer.Option(min=0, max=10**9, help="Samples between plant moves: 200, or 0 for none."),
    ] = None,
    effort: Annotated[float, typer.Option(help="A multiple of the usual number of trials.")] = 1.0,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same results.")] = 0,
    cores: Annotated[
        int | None, typer.Option(min=1, help="Use this many cores, in place of all.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
) -> None:
    """Find by simulation which window and estimator suit a plant, and what faults would show."""
    from contextlib import nullcontext

    from opcua_rdr.cli.study_view import recommended_setting, show_study, with_progress
    from opcua_rdr.model import load_model
    from opcua_rdr.offline.result_files import staged
    from opcua_rdr.offline.study.pictures import draw_all
    from opcua_rdr.offline.study.plan import make_plan
    from opcua_rdr.offline.study.stages import run_study
    from opcua_rdr.offline.study.tables import tabulate
    from opcua_rdr.offline.workers import open_workers
    from rdr_simulator.cases import case_names, load_case

    model = load_case(model_file) if model_file in case_names() else load_model(model_file)
    plan = make_plan(model, window or (), method or (), sensor or (), move_every, effort, seed)
    with staged(out) if out else nullcontext() as folder:
        with open_workers(scheduler, cores) as workers:
            study = run_study(plan, workers, with_progress)
        tables = tabulate(study)
        show_study(study, tables)
        if folder:
            for table in tables.values():
                table.write(folder)
            (folder / "recommended.toml").write_text(recommended_setting(study), encoding="utf-8")
            draw_all(study, folder)
    print(f"\nThe tables and plots are in {out}." if out else "\nFor CSV and plots, add --out DIR.")

"""`opcua-rdr init`."""

import shlex
from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer


def command(
    case: Annotated[str, typer.Argument(help="A built-in plant, such as smn, water or hen.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the files.")],
) -> None:
    """Write a model file and some readings to start from."""
    from rdr_simulator.cases import load_case
    from rdr_simulator.starter import write_starter_files
    from rdr_simulator.stories import describe, recording_story

    model = load_case(case)
    story = recording_story(model)
    write_starter_files(model, story, folder)

    plant, readings, out = (
        shlex.quote(str(folder / name)) for name in ("plant.toml", "readings.csv", "results")
    )
    print(f"Wrote {plant} and {readings}.\n\nHidden in the readings:")
    for injection in story:
        start = timedelta(seconds=injection.at * model.window.period)
        print(f"  from {start}  {describe(injection)}")
    print(
        f"\nFind them:\n  opcua-rdr check {plant}\n"
        f"  opcua-rdr reconcile {plant} {readings} --out {out}\n\n"
        f"Or run live, in two terminals:\n  opcua-rdr simulate {case}\n  opcua-rdr run {plant}"
    )

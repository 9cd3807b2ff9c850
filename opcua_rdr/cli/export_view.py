"""Telling the user how an export was read."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import track
from rich.text import Text

from opcua_rdr.model import Model
from opcua_rdr.offline.exports import Export, ExportOptions, open_export
from opcua_rdr.offline.exports.notes import duration
from opcua_rdr.records import Sample


@contextmanager
def open_and_show(path: Path, model: Model, options: ExportOptions) -> Iterator[Export]:
    """`open_export`, with a sign of life while it reads, and then an account of what it read."""
    with ExitStack() as stack:
        with Console(stderr=True).status(Text(f"Reading {path}")):
            export = stack.enter_context(open_export(path, model, options))
        show_export(export)
        yield export


def show_export(export: Export) -> None:
    errors = Console(stderr=True, soft_wrap=True)
    for warning in export.warnings:
        errors.print(Text.assemble(("warning: ", "yellow"), warning))
    how = "resampled to" if export.is_resampled else "one every"
    span = f"{export.start:%Y-%m-%d %H:%M:%S} to {export.end:%Y-%m-%d %H:%M:%S} UTC"
    if len(export) == 1:
        print(f"Read 1 sample from a {export.layout} table: {export.start:%Y-%m-%d %H:%M:%S} UTC.")
    else:
        samples = f"{len(export):,} samples, {how} {duration(export.period)}"
        print(f"Read {samples}, from a {export.layout} table: {span}.")
    if export.unusable:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in export.unusable.items())
        print(f"Readings taken as missing: {reasons}.")


def with_progress(export: Export, activity: str) -> Iterable[Sample]:
    """The samples, under a progress bar if someone is watching."""
    console = Console(stderr=True)
    if not console.is_terminal:
        return export
    return track(export, activity, total=len(export), console=console, transient=True)

"""Telling the user how an export was read."""

from collections.abc import Iterable

from rich.console import Console
from rich.progress import track
from rich.text import Text

from opcua_rdr.offline.exports import Export
from opcua_rdr.offline.exports.notes import duration
from opcua_rdr.records import Sample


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

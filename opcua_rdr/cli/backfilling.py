"""The command line's side of `backfill`: its times, its progress and its last words."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path

import typer
from rich.console import Console
from rich.progress import Progress

from opcua_rdr.cli.export_view import open_and_show
from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.model.settings import parse_duration
from opcua_rdr.offline.exports import ExportOptions
from opcua_rdr.offline.exports.notes import duration, quote, some_of
from opcua_rdr.offline.workers import Workers
from opcua_rdr.service.backfill.job import Job
from opcua_rdr.service.backfill.readings import FileReadings, Readings, ServerReadings, Span
from opcua_rdr.service.logs import describe

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EARLIEST, _LATEST = datetime(1800, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)
_GO_ON = "What is stored stays, and the same command goes on from there."


def parse_span(start: str | None, end: str | None, zone: tzinfo, needs_start: bool) -> Span:
    if start is None and needs_start:
        raise InputError(
            "--from: a server's history needs a beginning. Give one, as in --from 2026-03-01 or "
            "--from 2d, or name files to read."
        )
    first = _EARLIEST if start is None else _parse_time("--from", start, zone)
    last = _LATEST if end is None else _parse_time("--to", end, zone)
    if end is not None and last < first:
        raise InputError(f"--to: {_shown(last)} is before --from, {_shown(first)}. Swap them.")
    return first, last


def _parse_time(option: str, text: str, zone: tzinfo) -> datetime:
    with suppress(ValueError, OverflowError):
        return max(datetime.now(UTC) - timedelta(seconds=parse_duration(text)), _EARLIEST)
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(text.strip())
        return time.replace(tzinfo=time.tzinfo or zone).astimezone(UTC)
    raise InputError(
        f"{option}: {quote(text)} is not a time. Write 2026-03-01, 2026-03-01T06:00, "
        "2026-03-01T06:00+01:00, or how long ago it was, as in 36h or 7d."
    )


@contextmanager
def open_readings(model: Model, files: list[Path], options: ExportOptions) -> Iterator[Readings]:
    if not files:
        yield ServerReadings(model)
        return
    with ExitStack() as stack:
        exports = [stack.enter_context(open_and_show(path, model, options)) for path in files]
        period = timedelta(seconds=model.window.period)
        times = (time for export in exports for time in (export.start, export.end))
        if model.tables.get("source") and any((time - _EPOCH) % period for time in times):
            print(
                f"warning: the samples are not on multiples of {duration(model.window.period)}, "
                "so they are stored beside any live steps of that time, not in their place.",
                file=sys.stderr,
            )
        yield FileReadings(exports, options)


@contextmanager
def reporting_failures() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{describe(error)} {_GO_ON}") from None
    except KeyboardInterrupt:
        print(f"Interrupted. {_GO_ON}", file=sys.stderr)
        raise typer.Exit(130) from None


def follow(job: Job, workers: Workers) -> None:
    """Run the job, under a progress bar if someone is watching, and say what came of it."""
    if job.resumed:
        print(f"Going on from {_shown(job.resumed.reached)}, where an earlier run was stopped.")
    console = Console(stderr=True)
    count, first, last = 0, job.end, job.start
    events: Counter[str] = Counter()
    with (
        Progress(console=console, transient=True, disable=not console.is_terminal) as progress,
        closing(job.run(workers)) as stored,
    ):
        bar = progress.add_task("Backfilling", total=None)
        for steps in stored:
            count += len(steps)
            first, last = min(first, steps[0].result.time), steps[-1].result.time
            events.update(event.kind for step in steps for event in step.result.events)
            done, whole = ((time - first).total_seconds() for time in (last, job.end))
            progress.update(bar, completed=done, total=whole)
    if count:
        told = ", ".join(f"{number:,} {kind}" for kind, number in events.most_common())
        print(f"Computed {count:,} steps, from {_shown(first)} to {_shown(last)}.")
        print(f"Events: {told or 'none'}.")
        print(
            f"They are in {some_of(job.historians.names)}. A step that this version of the model "
            "had computed live was left as it is."
        )
    elif job.resumed:
        print("Nothing was left to do.")
    else:
        raise InputError(
            "there are no readings in that range. Check --from and --to, which are in UTC unless "
            "they have an offset or --timezone is given."
        )


def _shown(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S} UTC"

"""The CSV output: the files of `reconcile`, and the readings, in a folder for each day."""

import asyncio
import os
import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, date
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

from opcua_rdr import Result
from opcua_rdr.outputs import Context, Output, ResultRows, Step, Table, read_table


class _Settings(Table):
    folder: Path = Path("results")


class CsvOutput(Output):
    def __init__(self, table: Mapping[str, Any], context: Context) -> None:
        super().__init__(table, context)
        settings = read_table(_Settings, table, context.model.path, "outputs", context.name)
        self._folder = context.folder / settings.folder
        self._period = context.model.window.period
        self._newest: dict[Path, bytes] = {}  # the time stamp in each file of the last write
        self._lock = threading.Lock()  # a write that is cancelled runs on in its thread

    async def write(self, steps: Sequence[Step]) -> None:
        await asyncio.to_thread(self._write, [step.result for step in steps])

    async def check(self) -> list[str]:
        nearest = next(each for each in (self._folder, *self._folder.parents) if each.exists())
        if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
            return []
        return [f"{nearest} is not a folder that the service may write to."]

    def _write(self, results: list[Result]) -> None:
        # Steps that waited in the queue may come from an earlier model, with other columns.
        sets = defaultdict(list)
        for each in results:
            sets[each.time.astimezone(UTC).date(), each.variables, each.sensors].append(each)
        with self._lock:
            for (day, _, _), members in sets.items():
                self._write_set(day, members)

    def _write_set(self, day: date, results: list[Result]) -> None:
        rows = ResultRows(results[0].variables, results[0].sensors, self._period)
        headers = rows.headers | {"readings": rows.readings_header}
        steps = [rows.lines(each) | {"readings": rows.readings_line(each)} for each in results]
        folder = self._folder_for(day, headers)
        # Forgotten until each file is written, so that after a failure it is read again.
        known, self._newest = self._newest, {}
        for table, header in headers.items():
            path = folder / f"{table}.csv"
            lines = "".join(step[table] for step in steps).encode().splitlines(keepends=True)
            self._newest[path] = _append(path, header.encode(), lines, known.get(path))

    def _folder_for(self, day: date, headers: Mapping[str, str]) -> Path:
        """The day's first folder whose files, if it has any, have these columns."""
        folders = (self._folder / (f"{day}" if n == 1 else f"{day}_{n}") for n in count(1))
        folder = next(
            folder
            for folder in folders
            if all(_may_continue(folder / f"{table}.csv", headers[table]) for table in headers)
        )
        folder.mkdir(parents=True, exist_ok=True)
        return folder


def _may_continue(path: Path, header: str) -> bool:
    """Whether the file has this header, or as much of it as was written before a crash."""
    try:
        with path.open("rb") as file:
            return header.encode().startswith(file.readline())
    except FileNotFoundError:
        return True


def _append(path: Path, header: bytes, lines: list[bytes], newest: bytes | None) -> bytes:
    """Add the lines that the file lacks. Takes its newest time stamp, if known, and returns it."""
    # A step has one row in each file, but any number of events.
    wanted = {line if path.stem == "events" else _stamp(line): line for line in lines}
    with path.open("a+b") as file:
        if newest is None or any(_stamp(line) <= newest for line in lines):
            newest = _drop_those_written(file, wanted)
        if file.seek(0, os.SEEK_END) == 0:
            file.write(header)
        if wanted:
            file.writelines(wanted.values())
            file.flush()
            os.fsync(file.fileno())
    return max([newest, *map(_stamp, lines)])


def _drop_those_written(file: BinaryIO, wanted: dict[bytes, bytes]) -> bytes:
    """Read the file through, and cut off a last line that a crash left unfinished."""
    file.seek(0)
    whole, newest = 0, b""
    for line in file:
        if line.endswith(b"\n"):
            newest = max(newest, _stamp(line)) if whole else b""  # the header has no stamp
            whole += len(line)
            wanted.pop(line, None)
            wanted.pop(_stamp(line), None)
    file.truncate(whole)
    return newest


def _stamp(line: bytes) -> bytes:
    return line.partition(b",")[0]

"""The stretches for which the historians lack results, kept on disk until they are filled."""

import json
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path

import structlog

from opcua_rdr.service.backfill.readings import Span
from opcua_rdr.service.logs import describe
from opcua_rdr.service.state import read_checked, write_checked

log = structlog.get_logger()

VERSION = 1
_MOST = 100


class Gaps:
    def __init__(self, path: Path) -> None:
        self.spans: tuple[Span, ...] = ()  # in order, and apart
        self._path = path
        self._save_failed = False

    def load(self) -> None:
        saved = json.loads(read_checked(self._path) or "{}")
        if saved.get("version") == VERSION:
            read = datetime.fromisoformat
            self.spans = tuple((read(start), read(end)) for start, end in saved["spans"])

    def save(self) -> None:
        """Blocks. If the disk fails, the gaps are still filled unless the service stops first."""
        spans = [[time.isoformat() for time in span] for span in self.spans]
        try:
            write_checked(self._path, json.dumps({"version": VERSION, "spans": spans}).encode())
        except OSError as error:
            if not self._save_failed:
                log.warning(
                    "The gaps cannot be saved.", file=str(self._path), error=describe(error)
                )
            self._save_failed = True
        else:
            self._save_failed = False

    def add(self, span: Span, period: timedelta) -> None:
        """Gaps that touch become one, and so do the oldest when there are too many."""
        joined: list[Span] = []
        ordered = sorted([*self.spans, span])
        for place, (start, end) in enumerate(ordered):
            if joined and (start - joined[-1][1] <= period or len(ordered) - place >= _MOST):
                joined[-1] = (joined[-1][0], max(joined[-1][1], end))
            else:
                joined.append((start, end))
        self.spans = tuple(joined)

    def remove(self, spans: Iterable[Span]) -> None:
        """One that has grown since it was taken stays, whole."""
        done = set(spans)
        self.spans = tuple(span for span in self.spans if span not in done)

"""How far a backfill has come: a line of JSON, and then the saved engine."""

import json
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from opcua_rdr.errors import InputError
from opcua_rdr.service.state import read_checked, write_checked

VERSION = 1


@dataclass(frozen=True, slots=True)
class Bookmark:
    job: str  # a digest of the model, the readings and the historians
    start: datetime
    reached: datetime  # every step from `start` to this one is stored
    state: bytes

    def save(self, path: Path) -> None:
        header = {
            "version": VERSION,
            "job": self.job,
            "start": self.start.isoformat(),
            "reached": self.reached.isoformat(),
        }
        try:
            write_checked(path, json.dumps(header).encode() + b"\n" + self.state)
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written: {error.strerror}. Free some space, or choose another "
                "place with --state-folder."
            ) from None

    @classmethod
    def load(cls, path: Path) -> "Bookmark | None":
        """None also for one of another format: starting again costs only time."""
        line, _, state = (read_checked(path) or b"{}").partition(b"\n")
        header = json.loads(line)
        if header.get("version") != VERSION:
            return None
        start, reached = (datetime.fromisoformat(header[key]) for key in ("start", "reached"))
        return cls(header["job"], start, reached, state)

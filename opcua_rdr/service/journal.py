"""The file that holds numbered steps until every durable output has them: a SQLite database."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing
from datetime import datetime
from pathlib import Path

from opcua_rdr.errors import InputError
from opcua_rdr.service.encoding import Encoded
from opcua_rdr.service.ticks import Stamp

VERSION = 1

_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
BEGIN;
CREATE TABLE layouts (id INTEGER PRIMARY KEY, names TEXT NOT NULL);
CREATE TABLE steps (number INTEGER PRIMARY KEY, layout INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE outputs (name TEXT PRIMARY KEY, delivered INTEGER NOT NULL);
CREATE TABLE stamp (tick TEXT NOT NULL, untouched_after TEXT NOT NULL, setbacks INTEGER NOT NULL);
PRAGMA user_version = {VERSION};
COMMIT;
"""


def is_damage(error: Exception) -> bool:
    """Whether the file itself is at fault, and not the disk's space or our rights to it."""
    damage = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF in damage


class Journal:
    """What `commit` has returned from survives a crash and a power cut."""

    def __init__(self, path: Path) -> None:
        self.size = 0  # bytes of steps
        self._layouts: dict[int, str] = {}
        self._database = sqlite3.connect(path)
        try:
            # The write-ahead log's index then stays in memory, so we can open on a full disk.
            self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._check_version(path)
            self._load()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._database.close()

    def commit(
        self, steps: Mapping[int, Encoded], delivered: Mapping[str, int], stamp: Stamp, limit: float
    ) -> int:
        """Add `steps`, and forget those that all outputs have or that exceed `limit` bytes.

        Returns the number of the last step that was forgotten for want of room, or 0.
        """
        run = self._database.execute
        layouts = dict(self._layouts)
        with self._database:
            for number, step in steps.items():
                row = (number, self._layout_id(step.layout, layouts), step.data)
                run("INSERT OR REPLACE INTO steps VALUES (?, ?, ?)", row)
            size = self.size + sum(len(step.data) for step in steps.values())
            size -= self._forget_through(min(delivered.values(), default=2**62))
            overflow = self._last_of_oldest(size - limit)
            size -= self._forget_through(overflow)
            self._forget_unused(layouts)
            run("DELETE FROM outputs")
            self._database.executemany("INSERT INTO outputs VALUES (?, ?)", delivered.items())
            run("DELETE FROM stamp")
            times = (stamp.tick.isoformat(), stamp.untouched_after.isoformat())
            run("INSERT INTO stamp VALUES (?, ?, ?)", (*times, stamp.setbacks))
        self.size, self._layouts = size, layouts
        return overflow

    def read(self, after: int) -> Iterator[tuple[int, Encoded]]:
        query = "SELECT number, layout, data FROM steps WHERE number > ? ORDER BY number"
        with closing(self._database.execute(query, (after,))) as rows:
            for number, layout, data in rows:
                yield number, Encoded(self._layouts.get(layout, ""), data)

    def _check_version(self, path: Path) -> None:
        (version,) = self._database.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise InputError(
                f"{path}: a newer opcua-rdr wrote this queue (format {version}, ours is "
                f"{VERSION}). Upgrade, or move the file away to start without it."
            )
        if version == 0:
            self._database.executescript(_SCHEMA)

    def _load(self) -> None:
        run = self._database.execute
        run("PRAGMA journal_mode = WAL")
        run("PRAGMA synchronous = FULL")
        self._layouts = dict(run("SELECT id, names FROM layouts"))
        self.delivered_at_opening: dict[str, int] = dict(run("SELECT name, delivered FROM outputs"))
        last, size = run("SELECT max(number), total(length(data)) FROM steps").fetchone()
        self.size = int(size)
        self.last_at_opening: int = max([last or 0, *self.delivered_at_opening.values()])
        self.stamp_at_opening = Stamp()
        for *times, setbacks in run("SELECT tick, untouched_after, setbacks FROM stamp"):
            tick, untouched_after = map(datetime.fromisoformat, times)
            self.stamp_at_opening = Stamp(tick, untouched_after, setbacks)

    def _layout_id(self, names: str, layouts: dict[int, str]) -> int:
        """Ids rise with the steps' numbers, which tells `_forget_unused` what is safe to drop."""
        newest = max(layouts, default=0)
        if layouts.get(newest) != names:
            newest += 1
            layouts[newest] = names
            self._database.execute("INSERT INTO layouts VALUES (?, ?)", (newest, names))
        return newest

    def _forget_unused(self, layouts: dict[int, str]) -> None:
        run = self._database.execute
        oldest = run("SELECT layout FROM steps ORDER BY number LIMIT 1").fetchone()
        needed_from = oldest[0] if oldest else max(layouts, default=0)
        for unused in [layout for layout in layouts if layout < needed_from]:
            run("DELETE FROM layouts WHERE id = ?", (unused,))
            del layouts[unused]

    def _forget_through(self, number: int) -> int:
        """Returns the bytes freed."""
        run = self._database.execute
        (freed,) = run("SELECT total(length(data)) FROM steps WHERE number <= ?", (number,))
        run("DELETE FROM steps WHERE number <= ?", (number,))
        return int(freed[0])

    def _last_of_oldest(self, excess: float) -> int:
        """The last of the oldest steps that together fill `excess` bytes, sparing the newest."""
        last = 0
        query = """
            SELECT number, length(data) FROM steps
            WHERE number < (SELECT max(number) FROM steps) ORDER BY number
        """
        with closing(self._database.execute(query)) as rows:
            for number, size in rows:
                if excess <= 0:
                    break
                last, excess = number, excess - size
        return last

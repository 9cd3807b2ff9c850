"""What differs between SQLite and PostgreSQL: opening, locking and inserting in bulk."""

import os
import sqlite3
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from opcua_rdr import InputError

Rows = Sequence[tuple[Any, ...]]

_EXAMPLES = 'Write "sqlite:///history.db" or "postgresql://user@host/database".'


class Database(ABC):
    """Its errors are one line that names the database and holds no password."""

    def __init__(self, engine: sa.Engine, label: str) -> None:
        self._engine = engine
        self.label = label

    @contextmanager
    def connect(self) -> Iterator[sa.Connection]:
        driver_error = self._engine.dialect.loaded_dbapi.Error
        try:
            with self._engine.connect() as connection:
                yield connection
        except (sa.exc.DBAPIError, driver_error) as error:
            raise self._explain(getattr(error, "orig", error)) from None

    @contextmanager
    def transaction(self, lock: str) -> Iterator[sa.Connection]:
        """All or nothing, while every other process that names the same lock waits."""
        with self.connect() as connection:
            self._lock(connection, lock)
            yield connection
            connection.commit()

    def close(self) -> None:
        self._engine.dispose()

    def exists(self) -> bool:
        """False if connecting would create it."""
        return True

    def tune(self) -> None:  # noqa: B027
        """Make the lasting settings, once the database is known to be ours."""

    @abstractmethod
    def insert(self, connection: sa.Connection, table: sa.TableClause, rows: Rows) -> None:
        """Insert many whole rows by the driver's fastest way."""

    @abstractmethod
    def _lock(self, connection: sa.Connection, name: str) -> None: ...

    def _explain(self, error: BaseException) -> Exception:
        reason = str(error).partition("\n")[0]
        is_outage = isinstance(error, self._engine.dialect.loaded_dbapi.OperationalError)
        return (ConnectionError if is_outage else OSError)(f"{self.label}: {reason}")


class Sqlite(Database):
    _ROWS_PER_STATEMENT = 1000

    def __init__(self, path: Path) -> None:
        url = sa.URL.create("sqlite", database=str(path))
        # The driver would begin transactions too late to cover a migration, so `_lock` does it.
        options = {"isolation_level": None, "timeout": 30}
        super().__init__(sa.create_engine(url, connect_args=options), str(path))
        self._path = path

    def exists(self) -> bool:
        if self._path.exists():
            return True
        if not (self._path.parent.is_dir() and os.access(self._path.parent, os.W_OK)):
            raise InputError(
                f"{self.label}: its folder is missing or read-only. Create it, or choose another."
            )
        return False

    def tune(self) -> None:
        # With a write-ahead log, a user's long query does not hold up the service.
        with self.connect() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")

    def insert(self, connection: sa.Connection, table: sa.TableClause, rows: Rows) -> None:
        # `executemany` gives up the interpreter lock at each row, and can wait 5 ms to get it back.
        marks = f"({','.join('?' * len(table.c))})"
        for first in range(0, len(rows), self._ROWS_PER_STATEMENT):
            chunk = rows[first : first + self._ROWS_PER_STATEMENT]
            connection.exec_driver_sql(
                f"INSERT INTO {_with_columns(table)} VALUES {','.join([marks] * len(chunk))}",
                tuple(chain.from_iterable(chunk)),
            )

    def _lock(self, connection: sa.Connection, name: str) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE")

    def _explain(self, error: BaseException) -> Exception:
        lasting = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in lasting:
            return InputError(f"{self.label}: {error}. Name a SQLite file that may be written.")
        return super()._explain(error)


class Postgres(Database):
    # Without these a server that vanishes holds a write for hours. The URL may override them.
    _PATIENCE = (
        ("connect_timeout", "10"),
        ("keepalives_idle", "30"),
        ("tcp_user_timeout", "60000"),
    )

    def __init__(self, url: sa.URL) -> None:
        if find_spec("psycopg") is None:
            raise InputError(
                'PostgreSQL needs a driver. Install it with: pip install "opcua-rdr[postgres]"'
            )
        label = sa.URL.create("postgresql", url.username, None, url.host, url.port, url.database)
        query = {**dict(self._PATIENCE), **url.query}
        engine = sa.create_engine(url.set(drivername="postgresql+psycopg", query=query))
        super().__init__(engine, str(label))

    def insert(self, connection: sa.Connection, table: sa.TableClause, rows: Rows) -> None:
        driver: Any = connection.connection.driver_connection
        try:
            with driver.cursor().copy(f"COPY {_with_columns(table)} FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)
        finally:
            if driver.closed:
                connection.invalidate()

    def _lock(self, connection: sa.Connection, name: str) -> None:
        key = zlib.crc32(f"opcua-rdr {name}".encode())
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.literal(key, sa.BigInteger))))


def open_database(address: str, password: str | None, folder: Path) -> Database:
    """Nothing is connected yet. No error repeats `address`, which may hold a password."""
    try:
        url = sa.make_url(address)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError(f"this is not a database URL. {_EXAMPLES}") from None
    if url.drivername == "sqlite":
        if url.host or url.database in (None, "", ":memory:"):
            raise InputError(f"no file is named after three slashes. {_EXAMPLES}")
        return Sqlite(folder / str(url.database))
    if url.drivername not in ("postgresql", "postgres", "postgresql+psycopg"):
        raise InputError(f"only SQLite and PostgreSQL are supported. {_EXAMPLES}")
    if address.count("@") > 1 and url.password:
        raise InputError('"@" occurs twice. Write it as %40, or give `password` as its own key.')
    return Postgres(url.set(password=password))


def _with_columns(table: sa.TableClause) -> str:
    return f"{table.name} ({', '.join(table.c.keys())})"

"""The state folder: where it is, who holds it, and the engine's file in it."""

import hashlib
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import structlog

from opcua_rdr.errors import InputError

log = structlog.get_logger()

_DIGEST_SIZE = hashlib.sha256().digest_size


def default_state_folder(model_path: Path) -> Path:
    if folders := os.environ.get("STATE_DIRECTORY"):
        return Path(folders.split(os.pathsep)[0])
    return model_path.parent / f"{model_path.stem}.state"


@contextmanager
def hold(folder: Path, holder: str = "service") -> Iterator[None]:
    """Create the folder and keep others out of it, until we end in whatever way."""
    with ExitStack() as stack:
        try:
            for level in (*reversed(folder.parents), folder):
                level.mkdir(mode=0o700, exist_ok=True)
            # SQLite knows each operating system's file locks, and writes nothing to take one.
            lock = stack.enter_context(closing(sqlite3.connect(folder / "lock", timeout=0)))
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{folder}: {_why_not_held(error, holder)}") from None
        yield


def _why_not_held(error: OSError | sqlite3.Error, holder: str) -> str:
    if isinstance(error, sqlite3.Error) and error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
        return (
            f"another {holder} is using this state folder. "
            "Stop it, or give this one its own with --state-folder."
        )
    reason = error.strerror if isinstance(error, OSError) else error
    return (
        f"the state folder cannot be written: {reason}. "
        "Give this user access, or choose another with --state-folder."
    )


def set_aside(path: Path, reason: str) -> None:
    """Move a damaged file out of the way, and keep it for whoever wants to look."""
    kept = path.with_name(f"{path.name}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}")
    path.rename(kept)
    log.error("A damaged file was set aside.", reason=reason, kept_as=str(kept))


def write_checked(path: Path, data: bytes) -> None:
    """Replace the file, whole or not at all, with a digest of `data` and then `data`."""
    draft = path.with_name(f"{path.name}.new")
    try:
        with draft.open("wb") as file:
            file.write(hashlib.sha256(data).digest())
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_checked(path: Path) -> bytes | None:
    """What `write_checked` wrote; None if there is no file, or if it was damaged."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read: {error.strerror}. Give the service's user access."
        ) from None
    digest, data = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
    if hashlib.sha256(data).digest() != digest:
        set_aside(path, "its checksum is wrong")
        return None
    return data

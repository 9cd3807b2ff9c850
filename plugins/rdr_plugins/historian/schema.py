"""The historian's tables as they are today, and bringing a database up to them."""

import threading
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

# Not Alembic's usual name, which another application in the same database may be using.
_VERSION_TABLE = "rdr_version"
_VIEWS = {"results", "events", "steps"}
_MIGRATIONS = Path(__file__).parent / "migrations"
_MIGRATING = threading.Lock()  # Alembic keeps a running migration in module globals


class UtcTime(sa.TypeDecorator[datetime]):
    """A moment. SQLite has no time zones, so there it is stored as UTC."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.replace(tzinfo=value.tzinfo or UTC).astimezone(UTC)


def _table(name: str, *columns: str) -> sa.TableClause:
    types: dict[str, Any] = {
        "time": UtcTime(),
        "backfilled": sa.Boolean(),
        "has_readings": sa.Boolean(),
    }
    return sa.table(name, *(sa.column(column, types.get(column)) for column in columns))


variables = _table("rdr_variables", "id", "plant", "name")
steps = _table("rdr_steps", "id", "plant", "time", "model_version", "backfilled", "has_readings")
values = _table(
    "rdr_values", "step_id", "variable_id", "raw", "reconciled", "sigma", "status", "quality"
)
events = _table(
    "rdr_events", "id", "step_id", "plant", "time", "source", "kind", "magnitude", "message"
)


def objection(connection: sa.Connection) -> str | None:
    """Why this database must be left alone, if it must."""
    context = MigrationContext.configure(connection, opts={"version_table": _VERSION_TABLE})
    revision = context.get_current_revision()
    if revision is None:
        inspector = sa.inspect(connection)
        names = {name.lower() for name in inspector.get_table_names() + inspector.get_view_names()}
        if taken := sorted(names & _VIEWS):
            return (
                f'it has a table or view "{taken[0]}" that opcua-rdr did not make. '
                "Give the historian a database, or a PostgreSQL schema, of its own."
            )
    elif revision not in {each.revision for each in ScriptDirectory(_MIGRATIONS).walk_revisions()}:
        return (
            f"it was written by a newer release of opcua-rdr (format {revision}). "
            "Upgrade opcua-rdr, or name another database."
        )
    return None


def upgrade(connection: sa.Connection) -> None:
    """Apply the migrations that the database lacks, as part of the connection's transaction."""
    config = Config(attributes={"connection": connection, "version_table": _VERSION_TABLE})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    with _MIGRATING:
        command.upgrade(config, "head")

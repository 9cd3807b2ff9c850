"""The first tables, and the views that users query."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None

# SQLite numbers rows by itself only for a key that is declared INTEGER.
LONG = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "rdr_variables",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("plant", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.UniqueConstraint("name", "plant"),
    )
    op.create_table(
        "rdr_steps",
        sa.Column("id", LONG, primary_key=True),
        sa.Column("plant", sa.Text, nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("model_version", sa.Text, nullable=False),
        sa.Column("backfilled", sa.Boolean, nullable=False),
        sa.Column("has_readings", sa.Boolean, nullable=False),
        sa.UniqueConstraint("plant", "time"),
    )
    op.create_index("rdr_steps_by_time", "rdr_steps", ["time"])
    # The step leads the key, so that storing one appends to the file and does not touch a page
    # for every variable. A trend walks the steps by time and looks up one row in each.
    op.create_table(
        "rdr_values",
        sa.Column("step_id", LONG, primary_key=True),
        sa.Column("variable_id", sa.Integer, primary_key=True),
        sa.Column("raw", sa.Double),
        sa.Column("reconciled", sa.Double),
        sa.Column("sigma", sa.Double),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("quality", sa.Text, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "rdr_events",
        sa.Column("id", LONG, primary_key=True),
        sa.Column("step_id", LONG, nullable=False, index=True),
        sa.Column("plant", sa.Text, nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("magnitude", sa.Double),
        sa.Column("message", sa.Text, nullable=False),
    )
    op.create_index("rdr_events_by_time", "rdr_events", ["plant", "time"])
    # SQLite keeps the order of a CROSS JOIN, which spares it from ever scanning all values.
    op.execute(
        """
        CREATE VIEW results AS
        SELECT s.time, s.plant, n.name AS variable, v.raw, v.reconciled, v.sigma, v.status
        FROM rdr_steps s CROSS JOIN rdr_variables n CROSS JOIN rdr_values v
        WHERE n.plant = s.plant AND v.step_id = s.id AND v.variable_id = n.id
        """
    )
    op.execute(
        "CREATE VIEW events AS SELECT time, plant, source, kind, magnitude, message FROM rdr_events"
    )
    op.execute("CREATE VIEW steps AS SELECT time, plant, model_version, backfilled FROM rdr_steps")

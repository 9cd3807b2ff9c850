"""Runs the migrations inside the transaction that `schema.upgrade` holds."""

from alembic import context

context.configure(**context.config.attributes)
context.run_migrations()

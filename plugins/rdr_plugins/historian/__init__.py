"""The historian: every result and event, in SQLite or PostgreSQL."""

from rdr_plugins.historian.output import HistorianOutput

__all__ = ["HistorianOutput"]

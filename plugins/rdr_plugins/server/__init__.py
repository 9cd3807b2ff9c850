"""The service's own OPC UA server: results, alarms and history, for any client to read."""

from rdr_plugins.server.output import ServerOutput

__all__ = ["ServerOutput"]

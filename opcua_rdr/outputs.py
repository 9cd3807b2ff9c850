"""All that an output plugin needs. See docs/plugins.md."""

from opcua_rdr.model.settings import Duration, Table, read_table
from opcua_rdr.service.output import Context, Health, History, Output, Step, StoredValue

__all__ = [
    "Context",
    "Duration",
    "Health",
    "History",
    "Output",
    "Step",
    "StoredValue",
    "Table",
    "read_table",
]

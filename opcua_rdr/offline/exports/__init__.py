"""Reading a historian's export as samples.

A file passes through `tables` (rows of cells), `header` and `layout` (what stands where), `rows`
(times and numbers), `local_time` (instants), `store` (in order, on disk) and `sampling`.
"""

from opcua_rdr.offline.exports.export import Export, open_export
from opcua_rdr.offline.exports.local_time import parse_timezone
from opcua_rdr.offline.exports.options import ExportOptions

__all__ = ["Export", "ExportOptions", "open_export", "parse_timezone"]

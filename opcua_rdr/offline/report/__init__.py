"""`report.html`: one file, of a size that does not grow with the run."""

from opcua_rdr.offline.report.report import Report

__all__ = ["Report"]

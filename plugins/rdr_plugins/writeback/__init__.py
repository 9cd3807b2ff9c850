"""Writing results to listed tags of the plant's own server. See docs/writeback.md."""

from rdr_plugins.writeback.output import WritebackOutput

__all__ = ["WritebackOutput"]

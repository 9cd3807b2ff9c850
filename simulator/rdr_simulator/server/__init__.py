"""A simulation served over OPC UA."""

from rdr_simulator.server.serving import Publisher, serve

__all__ = ["Publisher", "serve"]

"""The model file, and the plant that it describes."""

from opcua_rdr.model.loading import load_model, parse_model
from opcua_rdr.model.plant import Model

__all__ = ["Model", "load_model", "parse_model"]

"""Robust data reconciliation and sensor diagnosis.

The names in `__all__`, and those of `opcua_rdr.methods` and `opcua_rdr.outputs`, are the public
API. Every other module is private and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from opcua_rdr.engine import Engine
    from opcua_rdr.errors import InputError
    from opcua_rdr.model import Model, load_model
    from opcua_rdr.records import Event, EventKind, Quality, Result, Sample, Status

__all__ = [
    "Engine",
    "Event",
    "EventKind",
    "InputError",
    "Model",
    "Quality",
    "Result",
    "Sample",
    "Status",
    "load_model",
]

_HOMES = {"Engine": "engine", "InputError": "errors", "Model": "model", "load_model": "model"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `opcua-rdr --help` does not wait for the numerical libraries.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'records')}"), name)

"""The `[outputs.writeback]` table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, FiniteFloat

from opcua_rdr import InputError, Model
from opcua_rdr.outputs import (
    ConnectionSettings,
    NodeAddress,
    Table,
    did_you_mean,
    read_sources,
    read_table,
)

PLACE = "outputs.writeback"


class Role(StrEnum):
    VALUE = "value"
    SIGMA = "sigma"
    FAULT = "fault"
    STATUS = "status"
    QUALITY = "quality"
    HEARTBEAT = "heartbeat"

    @property
    def is_measure(self) -> bool:
        return self in (Role.VALUE, Role.SIGMA)


@dataclass(frozen=True, slots=True)
class Target:
    """A tag that we may write to."""

    key: str  # in the table, as in "nodes.F1.sigma"
    role: Role
    address: NodeAddress
    variable: int = -1  # its position in a result; the heartbeat has none

    def __str__(self) -> str:
        return f"{PLACE}.{self.key} ({self.address})"


class _Nodes(Table):
    value: NodeAddress | None = None
    sigma: NodeAddress | None = None
    fault: NodeAddress | None = None
    status: NodeAddress | None = None
    quality: NodeAddress | None = None


def _value_alone(entry: object) -> object:
    return entry if isinstance(entry, dict) else {"value": entry}


class WritebackSettings(ConnectionSettings):
    nodes: dict[str, Annotated[_Nodes, BeforeValidator(_value_alone)]] = Field(min_length=1)
    source: str | None = None
    heartbeat: NodeAddress | None = None
    unknown: FiniteFloat | None = None
    create_under: NodeAddress | None = None
    history: bool = False
    dry_run: bool = False


def read_settings(table: Mapping[str, Any], model: Model) -> WritebackSettings:
    """Without a `url`, the keys that are not given are those of the source server."""
    file = model.path or "model"
    if "url" not in table:
        table = {**_keys_of_source(table.get("source"), model), **table}
    elif "source" in table:
        raise InputError(f"{file}: {PLACE}: `url` and `source` both name a server. Keep one.")
    return read_table(WritebackSettings, table, file, PLACE)


def list_targets(settings: WritebackSettings, model: Model) -> Iterator[Target]:
    positions = {name: position for position, name in enumerate(model.variable_names)}
    for name, nodes in settings.nodes.items():
        if name not in positions:
            raise InputError(
                f"{model.path or 'model'}: {PLACE}.nodes.{name}: there is no such variable. "
                f"{did_you_mean(name, positions)}"
            )
        for role, address in nodes:
            if address is not None:
                key = f"nodes.{name}" if role == Role.VALUE else f"nodes.{name}.{role}"
                yield Target(key, Role(role), address, positions[name])
    if settings.heartbeat:
        yield Target("heartbeat", Role.HEARTBEAT, settings.heartbeat)


def _keys_of_source(name: object, model: Model) -> dict[str, Any]:
    sources = read_sources(model)
    if not isinstance(name, str | None) or name not in sources:
        raise InputError(
            f"{model.path or 'model'}: {PLACE}.source: name one of [source.servers], or give a "
            f"`url`. {did_you_mean(str(name or ''), filter(None, sources))}"
        )
    keys = set(ConnectionSettings.model_fields)
    return sources[name].settings.model_dump(include=keys, exclude_none=True)

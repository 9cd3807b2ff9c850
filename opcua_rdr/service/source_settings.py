"""The `[source]` table: which servers there are, and which tags the model reads from each."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.model.plant import Model, Sensor
from opcua_rdr.model.settings import Duration, Table, read_table
from opcua_rdr.service.ua.addresses import NodeAddress
from opcua_rdr.service.ua.settings import ConnectionSettings
from opcua_rdr.service.ua.tags import Tag


class Heartbeat(Table):
    node: NodeAddress
    max_age: Duration


class ServerSettings(ConnectionSettings):
    heartbeat: Heartbeat | None = None


class _DefaultServerSettings(ServerSettings):
    servers: None = None  # read apart; named here so that a misspelling of it is recognised


class _NamedServers(Table):
    servers: dict[str, ServerSettings] = {}  # noqa: RUF012


@dataclass(frozen=True, slots=True)
class Source:
    """A server, and what is read from it."""

    place: str  # of its table in the model file
    settings: ServerSettings
    sensors: tuple[int, ...]  # positions in the model
    tags: tuple[Tag, ...]  # those sensors' tags, and then the heartbeat


def read_servers(table: Any, file: Path | str | None) -> dict[str | None, ServerSettings]:
    """The servers by name. The default one, if there is one, has the name None."""
    own = dict(table) if isinstance(table, dict) else table
    named = {"servers": own.pop("servers")} if isinstance(own, dict) and "servers" in own else {}
    servers: dict[str | None, ServerSettings] = {}
    if own:
        servers[None] = read_table(_DefaultServerSettings, own, file, "source")
    servers.update(read_table(_NamedServers, named, file, "source").servers.items())
    if not servers:
        raise InputError(
            f"{file}: source: no server is given. Add a [source] table with "
            'url = "opc.tcp://HOST:4840" and `security`.'
        )
    return servers


def read_sources(model: Model) -> dict[str | None, Source]:
    """Each server of the model by name, with the sensors that have a `node` on it."""
    file = model.path or "model"
    servers = read_servers(model.tables.get("source"), file)
    tags: dict[str | None, dict[int, Tag]] = {name: {} for name in servers}
    for position, sensor in enumerate(model.sensors):
        if sensor.node is None:
            continue
        place = f"{file}: sensors.{sensor.name}"
        if sensor.source not in servers:
            raise InputError(f"{place}.source: {explain_unknown_server(sensor.source, servers)}")
        tags[sensor.source][position] = _tag_of(sensor, place)
    return {name: _source(name, settings, tags[name]) for name, settings in servers.items()}


def explain_unknown_server(name: str | None, servers: dict[str | None, Any]) -> str:
    hint = did_you_mean(name or "", filter(None, servers))
    if name is None:
        return f"[source] has no `url`, so a server must be named. {hint}"
    return f"there is no table [source.servers.{name}]. {hint}"


def _tag_of(sensor: Sensor, place: str) -> Tag:
    try:
        return Tag(sensor.name, NodeAddress.parse(sensor.node), sensor.max_age or math.inf)
    except ValueError as error:
        raise InputError(f"{place}.node: {error}.") from None


def _source(name: str | None, settings: ServerSettings, tags: dict[int, Tag]) -> Source:
    all_tags = list(tags.values())
    if beat := settings.heartbeat:
        all_tags.append(Tag("the heartbeat", beat.node, beat.max_age, is_heartbeat=True))
    place = "source" if name is None else f"source.servers.{name}"
    return Source(place, settings, tuple(tags), tuple(all_tags))

"""Refusing a target that is also an input, or another target.

A result that comes back as a reading would confirm itself for ever, and hide the real meter.
"""

from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from urllib.parse import urlsplit

from opcua_rdr import InputError, Model
from opcua_rdr.outputs import Connection, ConnectionSettings, NodeAddress, read_sources
from rdr_plugins.writeback.settings import Target

_Canonical = Callable[[NodeAddress], Hashable | None]


class Guard:
    def __init__(self, model: Model, targets: Sequence[Target], folder: Path) -> None:
        self._file = model.path or "model"
        self._sources = list(read_sources(model).values())
        self._targets = targets
        self._folder = folder

    def check_as_written(self, url: str) -> None:
        """Refuse what can be seen without a connection."""
        self._refuse_repeats(_as_written)
        for settings, refusal in self._clashes(_as_written):
            if _host_and_port(settings.url) == _host_and_port(url):
                raise refusal

    async def check_on(self, connection: Connection) -> None:
        """Refuse what only the servers can tell: a namespace's index, a host's other name.

        If a source with a tag of the same id cannot be asked who it is, that is a ConnectionError.
        """

        def resolved(address: NodeAddress) -> Hashable | None:
            return address.resolve(connection.namespaces)

        self._refuse_repeats(resolved)
        for settings, refusal in self._clashes(resolved):
            if await self._is_same_server(connection, settings):
                raise refusal

    def _refuse_repeats(self, canonical: _Canonical) -> None:
        seen: dict[Hashable, Target] = {}
        for target in self._targets:
            node = canonical(target.address)
            if node is not None and (first := seen.setdefault(node, target)) is not target:
                raise InputError(
                    f"{self._file}: {target}: this tag is already the target of {first.key}. "
                    "Give each its own tag."
                )

    def _clashes(self, canonical: _Canonical) -> list[tuple[ConnectionSettings, InputError]]:
        """Each source that has an input with a target's id, and the error if it is our server."""
        targets = {canonical(target.address): target for target in self._targets}
        targets.pop(None, None)
        clashes: list[tuple[ConnectionSettings, InputError]] = []
        for source in self._sources:
            for tag in source.tags:
                if target := targets.get(canonical(tag.address)):
                    message = (
                        f"{self._file}: {target}: this tag is also the input of {tag.name}, so "
                        "results would come back as readings. Write to a tag of its own."
                    )
                    clashes.append((source.settings, InputError(message)))
                    break
        return clashes

    async def _is_same_server(self, connection: Connection, source: ConnectionSettings) -> bool:
        if _host_and_port(source.url) == _host_and_port(connection.url):
            return True
        async with await Connection.open(source, self._folder) as other:
            return await other.identify() == await connection.identify()


def _as_written(address: NodeAddress) -> Hashable:
    return address


def _host_and_port(url: str) -> tuple[str | None, int | None]:
    parts = urlsplit(url)
    return parts.hostname, parts.port

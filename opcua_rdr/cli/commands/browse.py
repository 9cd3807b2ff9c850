"""`opcua-rdr browse`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_rdr.errors import InputError

if TYPE_CHECKING:
    from opcua_rdr.service.ua.settings import ConnectionSettings


def command(
    server: Annotated[
        str,
        typer.Argument(
            metavar="URL_OR_MODEL",
            help="An opc.tcp:// address, tried without security, or a model file that names one.",
        ),
    ],
    match: Annotated[str, typer.Option(help="Only tags whose path or id holds this text.")] = "",
    under: Annotated[
        str | None, typer.Option(metavar="NODE", help="Only tags below this node id.")
    ] = None,
    source: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which of the model's named servers.")
    ] = None,
    draft: Annotated[
        bool, typer.Option("--draft", help="Print a table of sensors for a model file.")
    ] = False,
) -> None:
    """List a server's tags, or draft a model's sensors from them."""
    import asyncio

    from opcua_rdr.cli import tag_listing
    from opcua_rdr.service.logs import configure_logging
    from opcua_rdr.service.ua.addresses import NodeAddress
    from opcua_rdr.service.ua.browsing import OBJECTS, FoundTag, find_tags
    from opcua_rdr.service.ua.connection import Connection

    configure_logging("error")
    settings, folder = _settings_of(server, source)
    try:
        root = NodeAddress.parse(under) if under else OBJECTS
    except ValueError as error:
        raise InputError(f"--under: {error}.") from None

    async def browse() -> list[FoundTag]:
        async with await Connection.open(settings, folder) as connection:
            return await find_tags(connection, root, match)

    try:
        tags = asyncio.run(browse())
    except ConnectionError as error:
        raise InputError(str(error)) from None
    if not any(tag_listing.can_be_sensor(tag) or not draft for tag in tags):
        remedy = "Widen --match or --under." if match or under else "Check this user's rights."
        raise InputError(f"{settings.url}: no {'numeric ' * draft}tag was found. {remedy}")
    lines = tag_listing.draft(tags, source) if draft else tag_listing.listing(tags)
    sys.stdout.writelines(f"{line}\n" for line in lines)


def _settings_of(server: str, name: str | None) -> tuple["ConnectionSettings", Path]:
    from opcua_rdr.model.settings import read_table
    from opcua_rdr.model.toml_file import parse_toml, read_text
    from opcua_rdr.service.source_settings import explain_unknown_server, read_servers
    from opcua_rdr.service.ua.settings import ConnectionSettings

    if "://" in server:
        return read_table(ConnectionSettings, {"url": server, "security": "none"}, "browse"), Path()
    # Only [source] is read, as the sensors may be yet to come.
    file = Path(server)
    servers = read_servers(parse_toml(read_text(file), file).get("source"), file)
    if name not in servers:
        raise InputError(f"{file}: --source: {explain_unknown_server(name, servers)}")
    return servers[name], file.parent

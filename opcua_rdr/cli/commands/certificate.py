"""`opcua-rdr certificate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_rdr.errors import InputError

if TYPE_CHECKING:
    from cryptography import x509


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the files go.")],
    host: Annotated[
        list[str] | None,
        typer.Option(help="A name or IP address of the service's machine. May be repeated."),
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=36500, help="How long it is valid.")] = 1825,
    fetch: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Save this server's certificate instead, to pin it."),
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite earlier files.")] = False,
) -> None:
    """Make the service's certificate and key, or fetch a server's certificate."""
    try:
        if fetch is None:
            _make(folder, host or [], days, replace)
        else:
            _fetch(folder, fetch, replace)
    except ConnectionError as error:
        raise InputError(str(error)) from None
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be written: {error.strerror}. Choose another folder."
        ) from None


def _make(folder: Path, hosts: list[str], days: int, replace: bool) -> None:
    from opcua_rdr.service.ua.certificates import Identity

    for host in hosts:
        if not (host.isascii() and host.isprintable()) or not host or {" ", "/"} & set(host):
            raise InputError(f"--host: {host!r} is not a host. Give one as in rdr1 or 10.0.0.5.")
    certificate, private_key = folder / "certificate.der", folder / "private-key.pem"
    _make_room(replace, certificate, private_key)
    identity = Identity.make(hosts, days)
    identity.save(certificate, private_key)
    _describe(identity.certificate)
    print(f"Application  {identity.application_uri}")
    print("\nHave the server trust this certificate, and add to the model's [source]:\n")
    _print_keys(certificate=certificate, private_key=private_key)


def _fetch(folder: Path, url: str, replace: bool) -> None:
    import asyncio

    from opcua_rdr.service.logs import configure_logging
    from opcua_rdr.service.ua.certificates import as_der
    from opcua_rdr.service.ua.handshake import fetch_certificate
    from opcua_rdr.service.ua.settings import checked_url

    configure_logging("error")
    try:
        url = checked_url(url)
    except ValueError as error:
        raise InputError(f"--fetch: {error}.") from None
    certificate = asyncio.run(fetch_certificate(url))
    file = folder / "server.der"
    _make_room(replace, file)
    file.write_bytes(as_der(certificate))
    _describe(certificate)
    print("\nAnyone could have answered: compare the thumbprint with the one on the server itself.")
    print("Then add to the model's [source]:\n")
    _print_keys(server_certificate=file)


def _make_room(replace: bool, *files: Path) -> None:
    for file in files:
        if file.exists() and not replace:
            raise InputError(f"{file}: this file exists. Add --replace to overwrite it.")
        file.parent.mkdir(parents=True, exist_ok=True)


def _describe(certificate: "x509.Certificate") -> None:
    from opcua_rdr.service.ua.certificates import thumbprint

    print(f"Subject      {certificate.subject.rfc4514_string()!r}")
    print(f"Valid until  {certificate.not_valid_after_utc:%Y-%m-%d}")
    print(f"Thumbprint   {thumbprint(certificate)}")


def _print_keys(**files: Path) -> None:
    for key, file in files.items():
        print(f"{key} = {json.dumps(str(file.resolve()), ensure_ascii=False)}")

"""The `opcua-rdr` command: one subcommand for each module of `commands`."""

import io
import pkgutil
import sys
from importlib import import_module, metadata
from typing import Annotated

import typer

from opcua_rdr.cli import commands
from opcua_rdr.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

for module in pkgutil.iter_modules(commands.__path__):
    app.command(module.name)(import_module(f"{commands.__name__}.{module.name}").command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"opcua-rdr {metadata.version('opcua-rdr')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Reconcile a plant's readings against its balances, and say which sensor is wrong."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a tag's name may be beyond the code page
        sys.stdout.reconfigure(errors="replace")
    try:
        app(prog_name="opcua-rdr")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)

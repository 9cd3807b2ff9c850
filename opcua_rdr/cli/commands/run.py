from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def command(
    model_file: Annotated[Path, typer.Argument(help="The model file, such as plant.toml.")],
    state_folder: Annotated[
        Path | None,
        typer.Option(
            help="Where the queue and the engine's state are kept.",
            show_default="$STATE_DIRECTORY, or else plant.state beside plant.toml",
        ),
    ] = None,
    log_level: Annotated[LogLevel, typer.Option(help="The least that is logged.")] = LogLevel.INFO,
) -> None:
    """Reconcile live readings until stopped. SIGHUP reloads the model."""
    import asyncio

    from opcua_rdr.cli.serving import serve
    from opcua_rdr.service.logs import configure_logging
    from opcua_rdr.service.service import Service

    configure_logging(log_level)
    asyncio.run(serve(Service(model_file, state_folder)))

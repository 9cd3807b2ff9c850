"""Checking what the service would need, without starting it. Nothing is written or created."""

import asyncio
from pathlib import Path

from opcua_rdr.model import Model
from opcua_rdr.service.delivery import within
from opcua_rdr.service.logs import describe
from opcua_rdr.service.output import Output
from opcua_rdr.service.plugins import idle_outputs
from opcua_rdr.service.settings import service_settings, web_settings
from opcua_rdr.service.setup import make_sources
from opcua_rdr.service.state import default_state_folder


def check_settings(model: Model) -> None:
    """Raise `InputError` for a mistake in a table of the service's. Any may be absent."""
    service_settings(model)
    web_settings(model)
    if model.tables.get("source"):
        make_sources(model)
    _idle_outputs(model)


async def check_connections(model: Model) -> list[str]:
    """Try every tag and every output, and return a sentence for each problem."""
    sources = make_sources(model)
    timeout = service_settings(model).output_timeout
    outputs = _idle_outputs(model)
    findings = await asyncio.gather(
        sources.check(), *(_check(name, output, timeout) for name, output in outputs.items())
    )
    return [problem for problems in findings for problem in problems]


async def _check(name: str, output: Output, timeout: float) -> list[str]:
    try:
        return await within(timeout, output.check())
    except Exception as error:
        return [f'Output "{name}" fails: {describe(error)}']


def _idle_outputs(model: Model) -> dict[str, Output]:
    return idle_outputs(model, default_state_folder(model.path or Path(f"{model.name}.toml")))

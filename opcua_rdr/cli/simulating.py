"""What `simulate` does: from its options to a running server."""

import shlex
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

from opcua_rdr.cli.export_view import show_export
from opcua_rdr.cli.stopping import run_until_signal
from opcua_rdr.errors import InputError
from opcua_rdr.model import Model, load_model
from opcua_rdr.model.settings import parse_duration
from opcua_rdr.offline.exports import ExportOptions, open_export
from opcua_rdr.service.logs import configure_logging
from opcua_rdr.service.ticks import SHORTEST_PERIOD
from opcua_rdr.service.ua.settings import checked_url
from rdr_simulator.addresses import reading_node
from rdr_simulator.cases import case_names, load_case
from rdr_simulator.model_files import connected_model, with_period, write_new
from rdr_simulator.plant import Plant
from rdr_simulator.replay import Replay
from rdr_simulator.scenario import inject_scenario
from rdr_simulator.server import serve
from rdr_simulator.simulation import Simulation

_PERIODS = (0.01, 366 * 86400)  # seconds

T = TypeVar("T")


@dataclass(frozen=True)
class Options:
    url: str
    readings: Path | None
    scenario: Path | None
    speed: float
    seed: int
    history: str | None
    write_model: Path | None
    export: ExportOptions


def simulate(case: str, options: Options) -> None:
    url = parsed("--url", checked_url, options.url)
    past = parsed("--history", parse_duration, options.history) if options.history else 0.0
    configure_logging()
    with ExitStack() as stack:
        simulation = _simulation(_case_or_file(case), options, stack)
        if options.scenario:
            inject_scenario(simulation, options.scenario)
        run_until_signal(_serve(simulation, url, past, options.write_model))


def parsed(option: str, parse: Callable[[str], T], text: str) -> T:
    try:
        return parse(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}.") from None


def _case_or_file(case: str) -> Model:
    is_file = case not in case_names() and (Path(case).suffix or Path(case).exists())
    return load_model(case) if is_file else load_case(case)


def _simulation(model: Model, options: Options, stack: ExitStack) -> Simulation:
    if options.readings is None:
        return Plant(_at_speed(model, model.window.period, options), options.seed)
    export = stack.enter_context(open_export(options.readings, model, options.export))
    show_export(export)
    return Replay(_at_speed(model, export.period, options), export, options.seed)


def _at_speed(model: Model, period: float, options: Options) -> Model:
    shortest, longest = _PERIODS
    if options.write_model:
        shortest = SHORTEST_PERIOD
    if not period / longest <= options.speed <= period / shortest * (1 + 1e-9):
        raise InputError(
            f"--speed: the samples are {period:g} s apart, and "
            f"{'the service takes' if options.write_model else 'the simulator makes'} at most "
            f"{1 / shortest:g} a second. Choose a speed above 0 and up to {period / shortest:g}."
        )
    return with_period(model, period / options.speed, in_place_of=period)


async def _serve(simulation: Simulation, url: str, past: float, model_file: Path | None) -> None:
    model = simulation.model
    async with serve(simulation, url, past) as publisher:
        first = model.sensors[0]
        lines = [
            f"Serving {model.name} at {url}: {len(model.sensors):,} sensors, such as "
            f"{first.node or reading_node(first.name)}, every {model.window.period:g} s."
        ]
        if model_file:
            text = connected_model(model, url, _next_door(url), f"{model_file.stem}.db")
            write_new({model_file: text})
            lines.append(f"Reconcile it with: opcua-rdr run {shlex.quote(str(model_file))}")
        print(*lines, "Stop with Ctrl-C.", sep="\n", flush=True)
        await publisher.run()


def _next_door(url: str) -> str:
    """The next port on loopback, so that simulators on different ports can each have a service."""
    port = urlsplit(url).port or 0
    return f"opc.tcp://127.0.0.1:{port + 1 if port < 65535 else port - 1}"

"""Does the service's memory stay flat over many steps, while clients come and go?

    python -m benchmarks.memory [--steps 100000] [--clients 500]

The simulator, the service (own server, SQLite historian, web listener) and the clients are three
processes. Every other client vanishes without closing its session. The service is let tick faster
than it normally allows, or the run would take three hours. Exits with 1 if memory grows.
"""

import argparse
import asyncio
import logging
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import httpx
from asyncua import Client, ua

from benchmarks.rig import Rig, read_metrics
from rdr_simulator.cases import load_case
from rdr_simulator.model_files import with_period

CASE = "smn"
PERIOD = 0.01  # seconds
ALLOWED_GROWTH = 0.02  # from the first fifth of the run, which fills the caches, to its end
STALL = 300  # seconds without a step after which the run is given up

FAST_SERVICE = """
import opcua_rdr.service.setup
from opcua_rdr.cli.app import main
opcua_rdr.service.setup.SHORTEST_PERIOD = 0
main()
"""


class Usage(NamedTuple):
    steps: int
    megabytes: float
    open_files: int


class Watcher:
    def __init__(self) -> None:
        self.has_data = asyncio.Event()

    def datachange_notification(self, *_: object) -> None:
        self.has_data.set()

    def event_notification(self, _: object) -> None:
        pass


async def usage(web: httpx.AsyncClient) -> Usage:
    values = await read_metrics(web)
    megabytes = values["process_resident_memory_bytes"] / 1e6
    return Usage(int(values["rdr_steps_total"]), megabytes, int(values["process_open_fds"]))


async def reach(web: httpx.AsyncClient, steps: float) -> Usage:
    last, deadline = 0, time.monotonic() + STALL
    while time.monotonic() < deadline:
        with suppress(httpx.ConnectError):
            now = await usage(web)
            if now.steps >= steps:
                return now
            if now.steps > last:
                last, deadline = now.steps, time.monotonic() + STALL
        await asyncio.sleep(0.5)
    sys.exit(f"The service has stalled at step {last}.")


async def visit(url: str, variables: tuple[str, ...], vanish: bool) -> None:
    client, watcher = Client(url, timeout=60, watchdog_intervall=60), Watcher()
    await client.connect()
    namespace = await client.get_namespace_index(f"urn:opcua-rdr:{CASE}")
    nodes = [client.get_node(ua.NodeId(f"{name}.Reconciled", namespace)) for name in variables]
    subscription = await client.create_subscription(100, watcher)
    await subscription.subscribe_data_change(nodes)
    await subscription.subscribe_events()
    await asyncio.wait_for(watcher.has_data.wait(), 60)
    if vanish:
        client.disconnect_socket()
    with suppress(ConnectionError):
        await client.disconnect()


async def measure(rig: Rig, variables: tuple[str, ...], steps: int, clients: int) -> list[Usage]:
    """The usage at each tenth of the run."""
    found = []
    print(f"{'steps':>8} {'clients':>8} {'MB':>7} {'open files':>11}")
    async with rig.web_client() as web:
        for number in range(1, clients + 1):
            now = await reach(web, steps * number / clients)
            await visit(rig.results_url, variables, vanish=number % 2 == 0)
            if 10 * number // clients > len(found):
                found.append(now)
                row = f"{now.steps:>8} {number:>8} {now.megabytes:>7.1f} {now.open_files:>11}"
                print(row, flush=True)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--clients", type=int, default=500, help="10 or more")
    options = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)

    model = with_period(load_case(CASE), PERIOD)
    with TemporaryDirectory() as folder:
        rig = Rig(Path(folder))
        rig.configure(model)
        with rig.simulator(), rig.service("-c", FAST_SERVICE):
            found = asyncio.run(measure(rig, model.variable_names, options.steps, options.clients))

    settled, last = found[1], found[-1]
    growth = last.megabytes / settled.megabytes - 1
    print(f"From step {settled.steps} to step {last.steps}, memory changed by {growth:+.1%}.")
    sys.exit(bool(growth > ALLOWED_GROWTH))


if __name__ == "__main__":
    main()

"""Does the live service keep up with a large plant, on the machine that also simulates it?

    python -m benchmarks.live                                # both targets, 10 minutes each
    python -m benchmarks.live --tags 2000 --period 1 --seconds 60

The service has its own server, the SQLite historian and the web listener. Every tag changes in
every period, and one reading in a hundred is an outlier. A step is timed from taking the readings
until it is safe on disk; the outputs' work shows in the CPU share and in their backlog. Exits with
1 if a target is missed. Needs Linux.
"""

import argparse
import asyncio
import logging
import re
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
import psutil
from asyncua import Client, ua

from benchmarks.networks import network_model
from benchmarks.rig import Rig, read_metrics
from opcua_rdr import Model, load_model
from rdr_simulator.model_files import with_period

TARGETS = ((2000, 1.0), (10_000, 10.0))  # tags, and the period in seconds
MOST_MEGABYTES = 1500
FIRST_RESULT_WITHIN = 60  # seconds from the service's launch
MOST_WAITING_STEPS = 5  # for the historian
GIVE_UP = 600  # seconds without a first result


@dataclass
class Figures:
    first_result: float
    step_seconds: list[float]
    missed_ticks: int
    blind_steps: int  # with no link to the plant, or failed
    most_waiting: int
    cpu_shares: dict[str, float]  # of one core
    peak_megabytes: dict[str, float]

    def lines(self) -> Iterator[str]:
        median, p99 = 1000 * np.percentile(self.step_seconds, [50, 99])
        yield f"first Good result after {self.first_result:.1f} s"
        yield f"{len(self.step_seconds)} steps timed: median {median:.0f} ms, p99 {p99:.0f} ms"
        yield f"{self.missed_ticks} missed ticks, {self.blind_steps} steps without results"
        yield f"at most {self.most_waiting} steps waited for the historian"
        for name, share in self.cpu_shares.items():
            yield f"{name}: {share:.0%} of a core, peak {self.peak_megabytes[name]:.0f} MB"

    @property
    def meet_targets(self) -> bool:
        return (
            self.missed_ticks == self.blind_steps == 0
            and self.most_waiting <= MOST_WAITING_STEPS
            and self.first_result <= FIRST_RESULT_WITHIN
            and self.peak_megabytes["service"] <= MOST_MEGABYTES
        )


async def wait_for_a_good_value(url: str, model: Model) -> None:
    """As a client of the service's own server sees it."""
    while True:
        with suppress(OSError):
            async with Client(url, timeout=60, watchdog_intervall=60) as client:
                namespace = await client.get_namespace_index(f"urn:opcua-rdr:{model.name}")
                names = model.variable_names[:10]
                nodes = [client.get_node(ua.NodeId(f"{n}.Reconciled", namespace)) for n in names]
                while not any(v.StatusCode.is_good() for v in await client.read_attributes(nodes)):
                    await asyncio.sleep(0.2)
                return
        await asyncio.sleep(0.5)


async def watch_steps(web: httpx.AsyncClient, period: float, seconds: float) -> list[dict]:
    """The metrics as they stand after each step."""
    after_step = {}
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        metrics = await read_metrics(web)
        after_step.setdefault(metrics["rdr_steps_total"], metrics)
        await asyncio.sleep(period / 3)
    return list(after_step.values())


def cpu_seconds(process: psutil.Process) -> float:
    """With that of the processes which it has started, and which have ended."""
    return sum(process.cpu_times()[:4])


def peak_megabytes(process: psutil.Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) * 1024 / 1e6


async def measure(rig: Rig, model: Model, seconds: float) -> Figures:
    with rig.simulator() as simulator, rig.service() as service:
        launched = time.monotonic()
        await asyncio.wait_for(wait_for_a_good_value(rig.results_url, model), GIVE_UP)
        began = time.monotonic()
        processes = {"service": service, "simulator": simulator}
        spent = {name: cpu_seconds(process) for name, process in processes.items()}
        async with rig.web_client() as web:
            steps = await watch_steps(web, model.window.period, seconds)
        elapsed = time.monotonic() - began
        unlinked = sum(not step.get("rdr_source_up", True) for step in steps)
        return Figures(
            first_result=began - launched,
            step_seconds=[step["rdr_step_duration_seconds"] for step in steps],
            missed_ticks=int(steps[-1]["rdr_missed_ticks_total"]),
            blind_steps=int(unlinked + steps[-1]["rdr_failed_steps_total"]),
            most_waiting=int(max(step["rdr_output_waiting_steps historian"] for step in steps)),
            cpu_shares={n: (cpu_seconds(p) - spent[n]) / elapsed for n, p in processes.items()},
            peak_megabytes={name: peak_megabytes(each) for name, each in processes.items()},
        )


def run(tags: int, period: float, seconds: float) -> bool:
    with TemporaryDirectory() as folder:
        rig, network = Rig(Path(folder)), Path(folder, "network.toml")
        network.write_text(network_model(tags, seed=1))
        model = with_period(load_model(network), period)
        rig.configure(model)
        print(f"{len(model.sensors):,} tags every {period:g} s, for {seconds:g} s", flush=True)
        figures = asyncio.run(measure(rig, model, seconds))
    for line in (*figures.lines(), "met" if figures.meet_targets else "MISSED"):
        print(f"  {line}", flush=True)
    return figures.meet_targets


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tags", type=int, help="in place of the two targets")
    parser.add_argument("--period", type=float, default=1, help="in seconds, with --tags")
    parser.add_argument("--seconds", type=float, default=600, help="from the first result on")
    options = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    sizes = [(options.tags, options.period)] if options.tags else TARGETS
    met = [run(tags, period, options.seconds) for tags, period in sizes]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()

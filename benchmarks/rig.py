"""The simulator and the service as processes on loopback, for the benchmarks of the live path."""

import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

from opcua_rdr import Model
from rdr_simulator.model_files import connected_model

SCENARIO = "outliers = [{ rate = 0.01 }]\n"


def _free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


@dataclass(frozen=True)
class Rig:
    """The service has its own server, the SQLite historian and the web listener."""

    folder: Path
    plant_url: str = field(default_factory=lambda: f"opc.tcp://{_free_address()}")
    results_url: str = field(default_factory=lambda: f"opc.tcp://{_free_address()}")
    web_url: str = field(default_factory=lambda: f"http://{_free_address()}")

    @property
    def model_file(self) -> Path:
        return self.folder / "plant.toml"

    def configure(self, model: Model) -> None:
        text = connected_model(model, self.plant_url, self.results_url, "history.db")
        self.model_file.write_text(f'{text}\n[web]\nurl = "{self.web_url}"\n', encoding="utf-8")

    @contextmanager
    def simulator(self) -> Iterator[psutil.Popen]:
        """From the moment at which it listens."""
        scenario = self.folder / "scenario.toml"
        scenario.write_text(SCENARIO)
        options = ("--url", self.plant_url, "--scenario", scenario)
        with _python("-u", "-m", "opcua_rdr", "simulate", self.model_file, *options) as process:
            if not process.stdout.readline():
                sys.exit("The simulator did not start.")
            yield process

    @contextmanager
    def service(self, *launcher: str) -> Iterator[psutil.Popen]:
        """`launcher` takes the place of `-m opcua_rdr`."""
        arguments = ("run", self.model_file, "--log-level", "error")
        with _python(*(launcher or ("-m", "opcua_rdr")), *arguments) as process:
            yield process

    def web_client(self) -> httpx.AsyncClient:
        return httpx.AsyncClient(base_url=self.web_url, trust_env=False, timeout=60)


async def read_metrics(web: httpx.AsyncClient) -> dict[str, float]:
    """Each by its name and labels, as in "rdr_sensors ok"."""
    families = text_string_to_metric_families((await web.get("/metrics")).text)
    samples = (sample for family in families for sample in family.samples)
    return {" ".join([each.name, *each.labels.values()]): each.value for each in samples}


@contextmanager
def _python(*arguments: str | Path) -> Iterator[psutil.Popen]:
    with psutil.Popen([sys.executable, *arguments], stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.terminate()

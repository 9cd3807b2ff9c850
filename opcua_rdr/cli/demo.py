"""The demo: the simulator and the service in one process, talking real OPC UA."""

import asyncio
import socket
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from opcua_rdr.cli.demo_view import Frame, View, open_view
from opcua_rdr.model import Model
from opcua_rdr.service.logs import configure_logging
from opcua_rdr.service.output import Step
from opcua_rdr.service.service import Service
from opcua_rdr.service.settings import WebSettings
from opcua_rdr.web.app import create_app
from opcua_rdr.web.injection import injection_route
from opcua_rdr.web.listener import listening
from rdr_simulator.addresses import PLANT_URL, RESULTS_URL
from rdr_simulator.injections import Fault, Injection, Throughput
from rdr_simulator.model_files import connected_model, with_period
from rdr_simulator.plant import Plant
from rdr_simulator.server import Publisher, serve
from rdr_simulator.simulation import place_of
from rdr_simulator.stories import DEMO_SAMPLES, demo_story, describe

PERIOD = 0.2  # seconds: a window of 40 samples fills in 8


class Demo:
    """Acts out a story on the plant, again and again, and shows each step of the service.

    The story ends when someone presses a button on the page.
    """

    def __init__(self, plant: Plant, story: list[Injection], service: Service, view: View) -> None:
        self._plant = plant
        self._story = story
        self._service = service
        self._view = view
        self._steps = 0
        self._faults: tuple[Fault, ...] = ()
        self._pressed: list[Injection | None] = []  # since the last step

    async def run(self, publisher: Publisher, page_url: str, seconds: float | None) -> None:
        app = create_app(self._service, injection_route(self._plant, self._hand_over))
        steps: asyncio.Queue[Step] = asyncio.Queue()
        self._service.listen(steps.put_nowait)
        tasks = [
            service := asyncio.create_task(self._service.run(listening(app, page_url, "demo"))),
            asyncio.create_task(publisher.run()),
            asyncio.create_task(self._follow(steps, publisher, seconds)),
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            self._service.stop()
            await asyncio.wait([service])
            for task in tasks:
                task.cancel()

    async def _follow(
        self, steps: asyncio.Queue[Step], publisher: Publisher, seconds: float | None
    ) -> None:
        step = await steps.get()
        first = step.result.time
        while seconds is None or (step.result.time - first).total_seconds() < seconds:
            frame = Frame(
                result=step.result,
                truth=publisher.latest.truth,
                throughput=self._plant.throughput,
                faults=self._plant.faults,
                deeds=self._act(),
                problems=self._service.health().problems,
            )
            self._view.show(frame)
            step = await steps.get()

    def _hand_over(self, injection: Injection | None) -> None:
        self._story = []
        self._pressed.append(injection)

    def _act(self) -> list[str]:
        """Inject what is due, and tell what has been done to the plant since the last step."""
        due = [each for each in self._story if each.at == self._steps % DEMO_SAMPLES]
        self._plant.inject(*(each.model_copy(update={"at": 0}) for each in due))
        self._steps += 1
        before, self._faults = self._faults, self._plant.faults
        done, self._pressed = [*due, *self._pressed], []
        return [
            *(describe(move) for move in done if isinstance(move, Throughput)),
            *(describe(fault) for fault in self._faults if fault not in before),
            *(f"{place_of(fault)} is repaired" for fault in before if fault not in self._faults),
        ]


async def run_demo(case: Model, seconds: float | None) -> None:
    configure_logging("critical")  # the view shows the service's problems
    model = with_period(case, PERIOD)
    page_url, plant_url, results_url = _free_urls(WebSettings().url, PLANT_URL, RESULTS_URL)
    addresses = {"page": page_url, "plant": plant_url, "results": results_url}
    with TemporaryDirectory(prefix="opcua-rdr-") as folder, open_view(model, addresses) as view:
        path = Path(folder, "plant.toml")
        text = connected_model(model, plant_url, results_url, "history.db", retention="1h")
        path.write_text(text, encoding="utf-8")
        plant = Plant(model)
        async with serve(plant, plant_url) as publisher:
            demo = Demo(plant, demo_story(model), Service(path), view)
            await demo.run(publisher, page_url, seconds)


def _free_urls(*usual: str) -> list[str]:
    """These addresses, each with some other port if its own is busy."""
    urls = []
    with ExitStack() as stack:
        for parts in map(urlsplit, usual):
            try:
                listener = socket.create_server((parts.hostname, parts.port))
            except OSError:
                listener = socket.create_server((parts.hostname, 0))
            port = stack.enter_context(listener).getsockname()[1]
            urls.append(f"{parts.scheme}://{parts.hostname}:{port}")
    return urls

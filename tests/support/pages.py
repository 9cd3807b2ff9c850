"""Plants to show, and a service whose steps a test makes itself."""

from contextlib import asynccontextmanager

from opcua_rdr import Engine
from opcua_rdr.service.output import Health, Step
from opcua_rdr.service.service import Service
from opcua_rdr.web.app import create_app
from opcua_rdr.web.listener import listening
from rdr_simulator.cases import load_case
from rdr_simulator.model_files import connected_model, with_period
from tests.support.tools import free_port

MARKUP = "<b>x</b>"

# Every kind of name is markup, and the three meters can tell which of them is wrong.
MARKED_UP = """
name = "</title></script><b>plant</b>"

[sensors]
"<b>x</b>" = { sigma = 1, unit = "t/h" }
F2 = { sigma = 1, unit = "t/h" }
F3 = { sigma = 1, unit = "t/h" }

[variables]
"<b>x</b>" = { guess = 100, description = "<!--<b>feed</b>" }
F2 = { guess = 100 }
F3 = { guess = 100 }

[balances]
"<b>first</b>" = { in = ["<b>x</b>"], out = ["F2"] }
second = { in = ["F2"], out = ["F3"] }
"""

PIPE = """
sensors = { A = { sigma = 1, unit = "t/h" }, B = { sigma = 1, unit = "t/h" } }
balances = { pipe = { in = ["A"], out = ["B"] } }
"""


def pipes(count):
    """Twice `count` sensors: FT1 and FT2 are on one pipe, FT3 and FT4 on the next, and so on."""
    sensors = (f"FT{n} = {{ sigma = 1 }}" for n in range(1, 2 * count + 1))
    balances = (
        f'P{n} = {{ in = ["FT{2 * n - 1}"], out = ["FT{2 * n}"] }}' for n in range(1, count + 1)
    )
    return "\n".join(["[sensors]", *sensors, "[balances]", *balances, ""])


class StagedService(Service):
    """Never runs, and so connects to nothing. The engine and the page are the real ones."""

    def __init__(self, path):
        super().__init__(path)
        self.problems = ()
        self._engine, self._followers = None, []

    def take(self, samples):
        self._engine = self._engine or Engine(self.model)
        for sample in samples:
            self.latest = Step(self._engine.step(sample), self.model.version)
            for follower in self._followers:
                follower(self.latest)

    def exclude(self, sensor):
        self._engine.exclude(sensor)

    def listen(self, callback):
        self._followers.append(callback)

    def open_events(self):
        return self._engine.open_events() if self._engine else ()

    def health(self):
        return Health(self.problems, None, 0)

    def history(self):
        return None


@asynccontextmanager
async def staged(folder, model):
    """A staged service of this model, and the address of its page."""
    nowhere = f"opc.tcp://127.0.0.1:{free_port()}"
    path, url = folder / "plant.toml", f"http://127.0.0.1:{free_port()}/"
    path.write_text(connected_model(model, nowhere, nowhere, "unused.db"), encoding="utf-8")
    service = StagedService(path)
    async with listening(create_app(service), url, "test"):
        yield service, url


def slow_case(name):
    """With a period that no test outlasts, so that the latest step stays fresh."""
    return with_period(load_case(name), 600)


def samples(plant, count):
    return (plant.step().sample for _ in range(count))

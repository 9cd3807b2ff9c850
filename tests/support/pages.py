"""Plants to show, and a service whose steps a test makes itself."""

from contextlib import asynccontextmanager

from opcua_rdr import Engine
from opcua_rdr.service.output import Health, Step
from opcua_rdr.web.app import create_app
from opcua_rdr.web.listener import listening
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


class StagedService:
    """Stands in for the service, so that a test sets the pace. The engine is the real one."""

    web = None

    def __init__(self, model):
        self.model, self.latest, self.problems, self.historian = model, None, (), None
        self.engine, self._listeners = None, []

    def take(self, samples):
        self.engine = self.engine or Engine(self.model)
        for sample in samples:
            self.latest = Step(self.engine.step(sample), self.model.version)
            for listener in self._listeners:
                listener(self.latest)

    def listen(self, callback):
        self._listeners.append(callback)

    def open_events(self):
        return self.engine.open_events() if self.engine else ()

    def health(self):
        return Health(self.problems, None, 0)

    def history(self):
        return self.historian


@asynccontextmanager
async def staged(model):
    """A staged service of this model, and the address of its page."""
    service, url = StagedService(model), f"http://127.0.0.1:{free_port()}/"
    async with listening(create_app(service), url, "test"):
        yield service, url


def samples(plant, count):
    return (plant.step().sample for _ in range(count))

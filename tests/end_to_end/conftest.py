import pytest

from tests.support.processes import Process
from tests.support.tools import free_port

# F1 = F2 + F3 = F4 = F5, where only the balances know F3.
MODEL = """
name = "splitter"

[window]
samples = 20
period = "100ms"

[sensors]
F1 = { sigma = 1, node = "nsu=urn:plant;s=FT1" }
F2 = { sigma = 1, node = "nsu=urn:plant;s=FT2" }
F4 = { sigma = 1, node = "nsu=urn:plant;s=FT4" }
F5 = { sigma = 1, node = "nsu=urn:plant;s=FT5" }

[variables]
F1 = { guess = 100 }
F2 = { guess = 60 }
F3 = { guess = 40 }
F4 = { guess = 100 }
F5 = { guess = 100 }

[balances]
split = { in = ["F1"], out = ["F2", "F3"] }
join = { in = ["F2", "F3"], out = ["F4"] }
pipe = { in = ["F4"], out = ["F5"] }
"""


class Site:
    """A folder with a model file, and the address of the simulator that goes with it."""

    def __init__(self, folder):
        self.folder = folder
        self.model = folder / "plant.toml"
        self.plant_url = f"opc.tcp://127.0.0.1:{free_port()}"

    def configure(self, tables):
        source = f'[source]\nurl = "{self.plant_url}"\nsecurity = "none"\n'
        self.model.write_text(f"{MODEL}\n{source}\n{tables}\n")

    def simulator(self, *options):
        log = self.folder / "simulator.log"
        return Process(log, "simulate", self.model, "--url", self.plant_url, *options)

    def service(self):
        return Process(self.folder / "service.log", "run", self.model)


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    return Site(tmp_path)

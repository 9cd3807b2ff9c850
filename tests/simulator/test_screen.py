"""The demo's live screen."""

import pytest
from rich.console import Console

from opcua_rdr import Engine
from opcua_rdr.cli.demo_view import Frame, Screen
from rdr_simulator.cases import load_case
from rdr_simulator.injections import Dropout
from rdr_simulator.plant import Plant


@pytest.mark.parametrize(("case", "sensor"), [("smn", "F28"), ("biodiesel", "F7.T")])
def test_the_screen_fits_the_terminal_and_shows_the_sensor_that_is_wrong(case, sensor):
    model = load_case(case)
    plant, engine = Plant(model), Engine(model)
    screen = Screen(model, {"plant": "opc.tcp://127.0.0.1:4840"})
    plant.inject(Dropout(sensor=sensor, at=10))
    for number in range(40):
        snapshot = plant.step()
        deeds = [f"[bold]deed {number} " + "of some length " * 6]
        screen.show(Frame(engine.step(snapshot.sample), snapshot.truth, 1, plant.faults, deeds, ()))

    for width, height in [(80, 24), (200, 60)]:
        console = Console(width=width, height=height)
        with console.capture() as capture:
            console.print(screen)
        lines = capture.get().splitlines()
        assert height - 2 <= len(lines) <= height
        assert "…" not in capture.get()
        assert "[bold]deed 39" in capture.get()
        (row,) = (line.split() for line in lines if line.startswith(f"{sensor} "))
        assert (row[1], row[-2:]) == ("-", ["dropout", "missing"])
        assert float(row[2]) == pytest.approx(float(row[4]), rel=0.05)

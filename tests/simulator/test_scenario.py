"""Scenario files, and faults on top of a recording."""

import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from opcua_rdr import InputError, Sample
from rdr_simulator.cases import load_case
from rdr_simulator.injections import Bias, Throughput
from rdr_simulator.plant import Plant
from rdr_simulator.replay import Replay
from rdr_simulator.scenario import inject_scenario

MANUAL = Path(__file__).parents[2] / "docs" / "simulator.md"


def plant_with(tmp_path, text):
    path = tmp_path / "scenario.toml"
    path.write_text(text)
    plant = Plant(load_case("water"))
    inject_scenario(plant, path)
    return plant


def test_the_manuals_scenario_runs(tmp_path):
    example = re.search(r"```toml\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)[1]
    plant, seen = plant_with(tmp_path, example), set()
    for _ in range(600):
        plant.step()
        seen |= {type(fault).__name__ for fault in plant.faults}
    assert seen == {"Outliers", "Bias", "Drift", "Leak"}
    assert plant.throughput == 1.2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[bais]]\nsensor = "F1"', 'bais: unknown key. Did you mean "bias"'),
        ('[[bias]]\nsensor = "F1"\nsize = 1\nlast = 5', 'unknown key. Did you mean "lasts"'),
        ('[[bias]]\nsensor = "F1"', "size: this key is required"),
        ('[[bias]]\nsensor = "F1"\nsize = nan', "size: "),
        ('[[freeze]]\nsensor = "F1"\nat = true', "at: "),
        ('[[freeze]]\nsensor = "F111"', 'no sensor "F111". Did you mean "F11"'),
        ("[[throughput]]\nfactor = 120", "factor: .* 2"),
        ('[bias]\nsensor = "F1"\nsize = 1', "bias: .* Double the brackets"),
        ('[[outliers]]\nrate = "0.1"', "rate: this should be a number, without quotes"),
        ("[[bias]\n", "line 1: not valid TOML"),
    ],
)
def test_a_mistake_names_the_file_and_the_place(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"scenario\.toml: .*{message}"):
        plant_with(tmp_path, text)


def test_a_recording_repeats_and_takes_sensor_faults_only():
    now = datetime.now(UTC)
    replay = Replay(load_case("bypass"), [Sample(now, np.full(6, value)) for value in (1.0, 2.0)])
    replay.inject(Bias(sensor="F1", size=4, at=3))
    assert [replay.step().readings[0] for _ in range(5)] == [1, 2, 1, 4, 3]
    with pytest.raises(InputError, match="recording"):
        replay.inject(Throughput(factor=1.1))

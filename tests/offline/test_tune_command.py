"""The lines and warnings that `tune` prints."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from opcua_rdr.model import load_model, parse_model
from opcua_rdr.offline.tuning.advice import Advice
from rdr_simulator.injections import Autocorrelation, Outliers, Throughput
from rdr_simulator.plant import Plant
from tests.support.cli import run
from tests.support.recordings import SPLITTER, recording, tuned

EXAMPLE = Path(__file__).parents[2] / "config/plant.toml"


def advise(readings, text, period=60.0):
    advice = Advice(parse_model(text), tomllib.loads(text), tuned(readings, text), period)
    table = "\n".join(advice.table())
    parse_model(table)
    return tomllib.loads(table)["sensors"], "\n".join(advice.warnings())


def test_wrong_sigmas_of_a_whole_plant_are_put_right_in_each_sensors_own_terms(tmp_path):
    """The example has units, a "%" sigma, a totalizer, a tank and nonlinear equations."""
    plant = Plant(load_model(EXAMPLE), seed=1)
    plant.inject(Throughput(factor=1.2, at=400), Throughput(factor=0.8, at=900, over=200))
    plant.inject(Outliers(rate=0.02), Autocorrelation(sensor="steam", coefficient=0.6))
    samples = [plant.step().sample for _ in range(2000)]
    lines = [";".join(map(str, [each.time, *each.readings])).replace(".", ",") for each in samples]
    readings = tmp_path / "readings.csv"
    readings.write_text("\n".join([";".join(["time", *plant.model.sensor_names]), *lines]))
    text = EXAMPLE.read_text("utf-8")
    true = tomllib.loads(text)["sensors"]
    for right, wrong in (('"2%"', '"9%"'), ("= 0.2, unit", "= 0.02, unit"), ("= 0.4 ", "= 4 ")):
        text = text.replace(right, wrong)
    (tmp_path / "plant.toml").write_text(text, "utf-8")

    done = run("tune", "plant.toml", "readings.csv", "--decimal", "comma", cwd=tmp_path)
    assert done.returncode == 0
    (found,) = tomllib.loads(done.stdout).values()
    assert list(found) == list(true)
    for name, entry in found.items():
        sigma, expected = (float(str(e.pop("sigma")).rstrip("%")) for e in (entry, true[name]))
        assert sigma == pytest.approx(expected, rel=0.1)
        assert entry.pop("autocorrelation") == pytest.approx(0.6 * (name == "steam"), abs=0.07)
        assert entry == true[name]
    said, *warnings = done.stderr.splitlines()
    assert said.startswith("Read 2,000 samples")
    assert [each.split('"')[1] for each in warnings] == ["21-FT-101B", "heated", "product"]
    assert ["too small" in each for each in warnings] == [True, False, False]


def test_a_file_that_tells_nothing_exits_with_1_and_loses_no_key(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    text = r"""
        [sensors]
        'Kühler "1".PV' = { sigma = "1%", node = 's=A\B', description = "a\nb\u007f # c" }
        lab = { sigma = 1e-7, autocorrelation = 0.2, laboratory = { delay = "2h" } }
        Q = { sigma = 3, totalizer = true, mode = "excluded" }
    """
    (tmp_path / "plant.toml").write_text(text, "utf-8")
    (tmp_path / "readings.csv").write_text("time,lab,Q\n2026-01-01 00:00,1,2\n")
    done = run("tune", "plant.toml", "readings.csv", cwd=tmp_path)
    assert done.returncode == 1
    assert tomllib.loads(done.stdout) == tomllib.loads(text)
    assert 'cannot tell the noise of "lab": laboratory results' in done.stderr


def test_a_share_is_found_over_a_wide_range_and_a_floor_is_tuned_where_it_counts():
    random = np.random.default_rng(0)
    high = np.repeat([20.0, 200, 80], 700) * random.normal(1, 0.01, 2100)
    text = '[sensors]\nhigh = { sigma = "3%", floor = 0.1 }\nlow = { sigma = "1%", floor = 2 }'
    found, _ = advise(np.array([high, random.normal(5, 0.3, 2100)]), text)
    assert float(found["high"]["sigma"].rstrip("%")) == pytest.approx(1, rel=0.06)
    assert (found["high"]["floor"], found["low"]["floor"]) == (0.1, pytest.approx(0.3, rel=0.06))


def test_an_autocorrelation_at_another_period_is_not_written():
    readings, text = recording(autocorrelation=0.7, count=1000), SPLITTER + "[window]\n"
    found, warnings = advise(readings, text + 'period = "1s"')
    assert "autocorrelation" not in found["feed"]
    assert "the readings are 1 min apart, but the model's period is 1 s" in warnings
    found, warnings = advise(readings, text, period=1.0)
    assert found["feed"]["autocorrelation"] == pytest.approx(0.7, abs=0.1)
    assert "period" not in warnings


def test_the_systematic_error_that_is_hinted_at_closes_the_balances():
    text = """
        [sensors]
        out = { sigma = 1000, unit = "kg/h"%s }
        in = { sigma = 1, unit = "t/h" }
        [variables]
        out = { unit = "t/h" }
        [balances]
        pipe = { in = "in", out = "out" }
    """
    readings = np.random.default_rng(0).normal([[104], [100]], 1, (2, 2000))
    _, warnings = advise(readings, text % "")
    assert '"out" reads 4000 kg/h (3.' in warnings
    assert 'above what the others imply, though the cause may as well be "in"' in warnings
    assert "`systematic = 2800`" in warnings
    assert advise(readings, text % ", systematic = 2800")[1] == ""

"""Naming a sensor's fault from the innovations, and taking the sensor back."""

import numpy as np
import pytest

from opcua_rdr import Engine, Quality
from opcua_rdr.model import parse_model
from rdr_simulator.injections import Bias, Drift, Freeze, Outliers, Throughput
from tests.support.dynamic import TANKS, follow, simulate

MODEL = parse_model(TANKS)


@pytest.mark.parametrize("sensor", MODEL.sensor_names)
def test_a_bias_is_named_sized_corrected_and_cleared(sensor):
    run = follow(MODEL, simulate(MODEL, 170, Bias(sensor=sensor, size=-20, at=50, lasts=80)))
    assert run.story == [(sensor, "suspect"), (sensor, "bias"), (sensor, "recovered")]
    place = MODEL.sensor_names.index(sensor)
    assert run.results[125].bias[place] == pytest.approx(-20 * MODEL.sensors[place].sigma, rel=0.1)
    assert run.z(sensor)[70:130].max() < 3.5
    assert set(run.of("quality", sensor)[70:130]) == {"uncertain"}
    assert set(run.results[-1].quality) == {Quality.GOOD}


@pytest.mark.parametrize("seed", range(3))
def test_a_drift_is_named_with_its_slope_and_never_as_a_bias(seed):
    drift = Drift(sensor="T1", slope=0.3, at=40, lasts=60)
    run = follow(MODEL, simulate(MODEL, 120, drift, seed=seed))
    assert run.story == [("T1", "suspect"), ("T1", "drift"), ("T1", "recovered")]
    assert run.events[1].magnitude == pytest.approx(0.3 * 0.2 * 360, rel=0.5)
    assert run.z("T1")[70:100].max() < 3.5


@pytest.mark.parametrize("sensor", ["T2", "T0"])
def test_a_sensor_that_repeats_itself_is_stuck(sensor):
    run = follow(MODEL, simulate(MODEL, 90, Freeze(sensor=sensor, at=50, lasts=30)))
    assert run.story == [(sensor, "stuck"), (sensor, "recovered")]


def test_a_freeze_that_keeps_its_noise_shows_when_the_plant_moves():
    story = Freeze(sensor="T3", noisy=True, at=70, lasts=80), Throughput(factor=1.2, at=90, over=60)
    run = follow(MODEL, simulate(MODEL, 165, *story))
    assert run.story == [("T3", "suspect"), ("T3", "stuck"), ("T3", "recovered")]
    assert run.of("status", "T3")[149] == "stuck"


def test_a_stuck_sensor_is_taken_back_if_the_plant_comes_to_rest_at_its_level():
    moves = Throughput(factor=1.2, at=90, over=40), Throughput(factor=1, at=130)
    freeze = Freeze(sensor="T1", noisy=True, at=70, lasts=150)
    run = follow(MODEL, simulate(MODEL, 260, freeze, *moves))
    assert run.story == [("T1", "suspect"), ("T1", "stuck"), ("T1", "recovered")]


def test_spikes_are_outliers_and_no_faults():
    run = follow(MODEL, simulate(MODEL, 300, Outliers(sensor="T2", size=12, rate=0.1)))
    spikes = np.array([each.gross_errors[1] != 0 for each in run.snapshots])
    assert set(run.of("status", "T2")[spikes][1:]) == {"outlier"}
    assert run.z("T2")[20:].max() < 4
    assert run.story == []


def test_two_faults_at_once_are_both_named():
    faults = Bias(sensor="T1", size=12, at=50), Bias(sensor="T2", size=-10, at=50)
    run = follow(MODEL, simulate(MODEL, 100, *faults))
    assert run.results[-1].sensor_status == ("bias", "bias", "ok", "ok", "ok")


def test_a_trusted_sensor_is_never_blamed():
    model = parse_model(TANKS.replace("sigma = 0.3", 'sigma = 0.3, mode = "trusted"'))
    run = follow(model, simulate(model, 110, Bias(sensor="T2", size=8, at=50)))
    assert set(run.of("status", "T2")) == {"ok"}
    assert Quality.GOOD not in run.results[-1].quality


def test_a_fault_that_cannot_be_placed_lists_its_candidates():
    """Only `heat` shows what `power` does, so either could be wrong."""
    model = parse_model("""
        window.samples = 24
        variables = { power = { guess = 50 } }
        [sensors]
        heat = { sigma = 0.5 }
        power = { sigma = 0.5 }
        a = { sigma = 1 }
        b = { sigma = 1, variable = "a" }
        [states]
        heat = { rate = "(power - heat) / 60", guess = 50, sigma = 1 }
        a = { rate = 0, noise = 0.01, guess = 5, sigma = 1 }
    """)
    run = follow(model, simulate(model, 130, Drift(sensor="heat", slope=0.15, at=30)))
    assert run.story == [("plant", "imbalance")]
    assert run.events[0].message.endswith(("heat and power.", "power and heat."))
    assert run.of("quality", "heat")[-1] == "uncertain"


def test_a_sensor_can_be_excluded_and_marked_repaired():
    snapshots, engine = (
        simulate(MODEL, 100, Bias(sensor="T2", size=10, at=30, lasts=50)),
        Engine(MODEL),
    )
    assert follow(MODEL, snapshots[:70], engine).of("status", "T2")[-1] == "bias"
    engine.exclude("T2")
    assert set(follow(MODEL, snapshots[70:80], engine).of("status", "T2")) == {"missing"}
    engine.mark_repaired("T2")
    run = follow(MODEL, snapshots[80:], engine)
    assert run.story == [("T2", "repaired")]
    assert run.of("quality", "T2")[-1] == "good"


@pytest.mark.parametrize(
    ("method", "tolerant"),
    [("distributed", False), ("distributed-chi-square", True), ("federated", True)],
)
def test_with_no_diagnosis_the_papers_tolerant_filters_shrug_off_a_bias(method, tolerant):
    settings = f'estimator = {{ method = "{method}", reference = "T3" }}\ndiagnosis.enabled = false'
    model = parse_model(settings + TANKS)
    run = follow(model, simulate(model, 70, Bias(sensor="T1", size=15, at=30)))
    assert (abs(run.errors("T1")[50:]).max() < 0.2) == tolerant
    assert run.story == []

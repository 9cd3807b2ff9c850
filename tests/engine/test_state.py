"""What the engine remembers: across a restart, a change of model, a gap, and people's orders."""

from dataclasses import fields
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from opcua_rdr import Engine, InputError, Result, Sample, saved_state
from opcua_rdr.model import parse_model
from rdr_simulator.injections import Bias, Drift, Freeze, Leak, Outliers, Throughput
from rdr_simulator.plant import Plant
from tests.support.engine import PIPE, START, Run, case, noisy

STORIES = {
    "water": (Leak(balance="N5", share=0.06, at=40, lasts=60), Bias(sensor="F2", size=9, at=70)),
    "hen": (Drift(sensor="FA1", slope=1, at=50), Freeze(sensor="TA8", at=60, lasts=40)),
}


def biased_pipe():
    readings = noisy([100] * 4, 120)
    readings[60:, 1] += 8
    return Run(PIPE, readings)


def step_on(engine, readings, minute=120):
    return engine.step(Sample(START + timedelta(minutes=minute), readings))


@pytest.mark.parametrize("name", STORIES)
def test_restarts_change_no_result(name):
    model = parse_model(case(name))
    plant, unbroken, restarted = Plant(model), Engine(model), Engine(model)
    plant.inject(*STORIES[name], Throughput(factor=1.1, at=110), Outliers(rate=0.02))
    events = 0
    for number in range(140):
        if number % 7 == 0:
            restarted = Engine.restore(model, restarted.save())
        sample = plant.step().sample
        expected, found = unbroken.step(sample), restarted.step(sample)
        events += len(found.events)
        for field in fields(Result):
            np.testing.assert_equal(getattr(found, field.name), getattr(expected, field.name))
    assert events >= 4


def test_a_state_of_format_1_still_opens():
    """The file is `biased_pipe().engine.save()` as the first release wrote it. Never renew it."""
    data = Path(__file__).with_name("format-1.npz").read_bytes()
    engine = Engine.restore(parse_model(PIPE), data)
    assert [(event.source, event.kind) for event in engine.open_events()] == [("B", "bias")]
    result = step_on(engine, [100, 108, 100, 100])
    assert result.sensor_status == ("ok", "bias", "ok", "ok")
    assert result.bias[1] == pytest.approx(8, abs=0.4)
    assert result.sigma[0] < 0.12  # the windows are still full


def test_a_changed_model_keeps_what_still_applies():
    saved = biased_pipe().engine.save()
    grown = PIPE.replace("[sensors]", "[window]\nsamples = 20\n[sensors]\nT = { sigma = 1 }")
    result = step_on(Engine.restore(parse_model(grown), saved), [20, 100, 108, 100, 100])
    assert result.sensor_status == ("ok", "ok", "bias", "ok", "ok")
    renamed = PIPE.replace("B", "E")
    assert Engine.restore(parse_model(renamed), saved).open_events() == ()


def test_a_state_that_cannot_be_read_says_what_to_do(monkeypatch):
    run = biased_pipe()
    for damaged in (b"", b"nonsense", run.engine.save()[:500]):
        with pytest.raises(InputError, match="Start without it"):
            Engine.restore(run.model, damaged)
    with monkeypatch.context() as patch:
        patch.setattr(saved_state, "VERSION", saved_state.VERSION + 1)
        newer = run.engine.save()
    with pytest.raises(InputError, match="Upgrade opcua-rdr"):
        Engine.restore(run.model, newer)


def test_after_a_long_gap_old_readings_are_dropped_and_faults_kept():
    result = step_on(biased_pipe().engine, [103, 111, 103, 103], minute=1000)
    assert result.sensor_status == ("ok", "bias", "ok", "ok")
    assert result.reconciled == pytest.approx(103, abs=0.2)
    assert result.sigma[0] > 0.45


def test_a_repair_drops_the_correction_and_is_recorded():
    run = biased_pipe()
    run.engine.mark_repaired("B", by="operator")
    run.feed(noisy([100] * 4, 60, seed=1))
    assert run.story()[2:] == ["B repaired"]
    assert run.events("repaired")[0][1].message == "B was marked as repaired by operator."
    assert set(run.of("B", "status")[120:]) == {"ok"}


def test_a_sensor_can_be_set_aside_while_it_is_calibrated():
    run = Run(PIPE, noisy([100] * 4, 60))
    run.engine.exclude("C")
    run.feed(noisy([100, 100, 0, 100], 40, seed=1))
    assert run.results[-1].excluded == ("C",)
    run.engine.include("C")
    run.feed(noisy([100] * 4, 40, seed=2))
    assert run.story() == ["C excluded", "C included"]
    assert run.of("C")[20:] == pytest.approx(100, abs=0.5)


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (Sample(START, {"A": 1, "BB": 2}), 'no sensor "BB"'),
        (Sample(START, [1, 2]), "2 readings, and the model 4"),
        (Sample(datetime.fromisoformat("2026-01-01"), [1] * 4), "no time zone"),
    ],
)
def test_a_bad_sample_is_refused(sample, message):
    with pytest.raises(InputError, match=message):
        Engine(parse_model(PIPE)).step(sample)

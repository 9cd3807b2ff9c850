"""The engine with a published test, or the published pressure rule, named in the model file."""

import numpy as np
import pytest

from opcua_rdr import Engine, Quality, Status
from opcua_rdr.model import parse_model
from opcua_rdr.model.schema import TESTS
from rdr_simulator.cases import case_path
from rdr_simulator.injections import Bias, Dropout, Leak
from rdr_simulator.plant import Plant

ONSET = 45


def with_diagnosis(case, setting):
    return parse_model(f"{case_path(case).read_text('utf-8')}\n[diagnosis]\n{setting}")


def run(model, samples, *injections):
    plant, engine = Plant(model, seed=1), Engine(model)
    plant.inject(*injections)
    return [engine.step(plant.step().sample) for _ in range(samples)]


def told(results):
    return [(event.source, event.kind) for result in results for event in result.events]


@pytest.mark.parametrize(
    "test", sorted(set(TESTS) - {"global", "nodal", "measurement", "maximum-power"})
)
def test_a_biased_meter_is_left_out_until_it_recovers(test):
    model = with_diagnosis("bypass", f'test = "{test}"')
    results = run(model, 120, Bias(sensor="F1", size=15, at=ONSET, lasts=8))
    assert told(results) == [("F1", "suspect"), ("F1", "recovered")]
    statuses = [result.status[0] for result in results[ONSET : ONSET + 4]]
    assert statuses == ["outlier", "outlier", "outlier", "suspect"]
    during = results[ONSET + 7]
    assert during.reconciled[0] == pytest.approx(100, abs=0.3)
    assert during.bias[0] == pytest.approx(15 * 0.5, rel=0.25)


@pytest.mark.parametrize("test", ["measurement", "maximum-power"])
def test_the_measurement_tests_smear_a_large_bias_as_they_are_known_to(test):
    results = run(
        with_diagnosis("bypass", f'test = "{test}"'), 20, Bias(sensor="F2", size=30, at=9)
    )
    assert {("F2", "suspect"), ("F4", "suspect")} <= set(told(results))
    assert np.isfinite(results[-1].reconciled).all()
    assert results[-1].quality[1] is Quality.UNCERTAIN


@pytest.mark.parametrize(("test", "sources"), [("global", ["bypass"]), ("nodal", ["N1", "N2"])])
def test_a_test_that_names_no_sensor_reports_an_imbalance(test, sources):
    results = run(
        with_diagnosis("bypass", f'test = "{test}"'), 20, Bias(sensor="F2", size=15, at=9)
    )
    assert told(results) == [(source, "imbalance") for source in sources]
    assert list(results[-1].imbalances) == sources
    assert set(results[-1].status) == {Status.OK}
    assert results[-1].quality[1] is Quality.UNCERTAIN


def test_the_likelihood_ratio_test_places_a_leak_and_its_end():
    model = with_diagnosis("bypass", 'test = "likelihood-ratio"')
    results = run(model, 85, Leak(balance="N2", share=0.1, at=5, lasts=50))
    assert told(results) == [("N2", "leak"), ("N2", "leak-ended")]
    (leak,), flows = results[54].leaks, results[54].reconciled
    assert leak.flow == pytest.approx(0.1 * 64, abs=4 * leak.sigma)
    assert leak.flow == pytest.approx(flows[1] - flows[3])


def test_serial_elimination_sizes_two_biases_apart():
    model = with_diagnosis("bypass", 'test = "serial-elimination"')
    last = run(model, 6, Bias(sensor="F2", size=60), Bias(sensor="F5", size=-30))[-1]
    assert last.bias == pytest.approx([0, 60 * 0.32, 0, 0, -30 * 0.18, 0], abs=1)


@pytest.mark.parametrize("test", ["robust-measurement", "likelihood-ratio", "global"])
def test_saving_and_restoring_changes_nothing(test):
    model = with_diagnosis("bypass", f'test = "{test}"')
    plant, engine = Plant(model, seed=1), Engine(model)
    plant.inject(Bias(sensor="F2", size=15, at=20, lasts=6))
    for _ in range(25):
        engine.step(plant.step().sample)
    restored = Engine.restore(model, engine.save())
    assert restored.open_events() == engine.open_events() != ()
    for _ in range(50):
        sample = plant.step().sample
        ours, theirs = restored.step(sample), engine.step(sample)
        assert (ours.events, ours.status) == (theirs.events, theirs.status)
        assert np.array_equal(ours.reconciled, theirs.reconciled)
    assert restored.open_events() == ()


@pytest.mark.parametrize("test", TESTS)
def test_a_nonlinear_plant_comes_through_a_blackout(test):
    model = with_diagnosis("hen", f'test = "{test}"')
    results = run(model, 16, Dropout(at=0, lasts=2), Dropout(at=12, lasts=2))
    assert np.isnan(results[0].reconciled).all()
    assert results[-1].converged
    assert np.isfinite(results[-1].reconciled).all()


@pytest.mark.parametrize(
    ("fault", "first"),
    [
        (Bias(sensor="F7", size=-10, at=ONSET), ("F7", "suspect")),
        (Leak(balance="N6", share=0.2, at=ONSET), ("N6", "leak")),
    ],
)
def test_the_pressure_rule_calls_low_flow_a_leak_only_with_low_pressure(fault, first):
    results = run(with_diagnosis("water", 'leaks = "pressure-rule"'), ONSET + 15, fault)
    assert first in told(results)
    assert any(kind == "leak" for _, kind in told(results)) == isinstance(fault, Leak)

"""Readings: their noise, and what each injection does to them."""

import numpy as np
import pytest

from opcua_rdr import InputError
from opcua_rdr.model import parse_model
from rdr_simulator.cases import load_case
from rdr_simulator.injections import (
    Autocorrelation,
    Bias,
    Drift,
    Dropout,
    Freeze,
    Leak,
    Outliers,
    Throughput,
)
from rdr_simulator.plant import Plant

SMN = load_case("smn")
F3, SIGMA_F3 = 2, 2.7955


def readings(model, count, *injections, seed=1):
    plant = Plant(model, seed)
    plant.inject(*injections)
    return np.array([plant.step().readings for _ in range(count)])


def added_by(*injections, count=30):
    return readings(SMN, count, *injections) - readings(SMN, count)


def lag_one(values):
    return np.corrcoef(values[1:], values[:-1])[0, 1]


def test_the_seed_alone_decides_the_noise():
    assert (readings(SMN, 5) == readings(SMN, 5)).all()
    assert (readings(SMN, 5) != readings(SMN, 5, seed=2)).all()


def test_samples_are_a_period_apart():
    plant = Plant(SMN)
    first, second = plant.step().sample, plant.step().sample
    assert (second.time - first.time).total_seconds() == SMN.window.period


def test_noise_is_as_declared_in_each_sensors_own_unit():
    model = parse_model("""
        [sensors]
        plain = { sigma = 0.5 }
        share = { sigma = "2%" }
        floored = { sigma = "2%", floor = 3 }
        tonnes = { sigma = 0.9, unit = "t/h", variable = "F" }
        celsius = { sigma = 0.25, unit = "degC", variable = "T" }
        slow = { sigma = 1, autocorrelation = 0.8 }
        [variables]
        plain = { guess = 10 }
        share = { guess = 200 }
        floored = { guess = 10 }
        F = { guess = 10, unit = "kg/s" }
        T = { guess = 300, unit = "K" }
        slow = { guess = 0 }
        [[correlations]]
        sensors = ["plain", "tonnes"]
        coefficient = -0.6
    """)
    values = readings(model, 20_000)
    assert values.mean(axis=0) == pytest.approx([10, 200, 10, 36, 26.85, 0], abs=0.1)
    assert values.std(axis=0) == pytest.approx([0.5, 4, 3, 0.9, 0.25, 1], rel=0.03)
    expected = np.eye(6)
    expected[0, 3] = expected[3, 0] = -0.6
    assert np.corrcoef(values.T) == pytest.approx(expected, abs=0.03)
    assert [lag_one(column) for column in values.T] == pytest.approx([0] * 5 + [0.8], abs=0.03)


def test_calibration_error_is_drawn_once_for_each_sensor():
    sensors = "\n".join(f"S{n} = {{ sigma = 0.01, systematic = 2 }}" for n in range(1000))
    values = readings(parse_model(f"[sensors]\n{sensors}"), 50)
    assert values.mean(axis=0).std() == pytest.approx(2, rel=0.1)
    assert values.std(axis=0).max() < 0.02


def test_a_bias_touches_only_its_sensor_and_its_time():
    expected = np.zeros((30, 28))
    expected[10:15, F3] = -6 * SIGMA_F3
    assert added_by(Bias(sensor="F3", size=-6, at=10, lasts=5)) == pytest.approx(expected)


def test_a_drift_grows_and_adds_to_a_bias():
    added = added_by(Drift(sensor="F3", slope=0.5, at=2), Bias(sensor="F3", size=1), count=5)
    assert added[:, F3] / SIGMA_F3 == pytest.approx([1, 1, 1.5, 2, 2.5])


def test_outliers_come_at_their_rate_with_both_signs_and_leave_the_noise_alone():
    sigmas = added_by(Outliers(size=10, rate=0.1), count=1000) / [s.sigma for s in SMN.sensors]
    sizes, counts = np.unique(sigmas.round(6), return_counts=True)
    assert sizes.tolist() == [-10, 0, 10]
    assert counts / sigmas.size == pytest.approx([0.05, 0.9, 0.05], abs=0.01)


def test_a_snapshot_tells_its_gross_errors():
    plant = Plant(SMN)
    plant.inject(Bias(sensor="F3", size=4))
    assert plant.step().gross_errors.tolist() == [0, 0, 4] + [0] * 25


def test_a_frozen_sensor_repeats_itself_and_then_moves_again():
    values = readings(SMN, 12, Freeze(sensor="F3", at=3, lasts=5))[:, F3]
    assert np.flatnonzero(np.diff(values) == 0).tolist() == [3, 4, 5, 6]


def test_a_dropout_leaves_no_reading_even_from_a_frozen_sensor():
    values = readings(SMN, 6, Dropout(sensor="F3", at=2, lasts=2), Freeze(sensor="F3", at=2))
    assert np.argwhere(np.isnan(values)).tolist() == [[2, F3], [3, F3]]


def test_autocorrelated_noise_keeps_its_size():
    values = readings(SMN, 20_000, Autocorrelation(sensor="F3", coefficient=0.7))
    assert lag_one(values[:, F3]) == pytest.approx(0.7, abs=0.03)
    assert lag_one(values[:, 0]) == pytest.approx(0, abs=0.03)
    assert values[:, F3].std() == pytest.approx(SIGMA_F3, rel=0.04)


def test_at_counts_from_the_moment_of_injection():
    plant = Plant(SMN)
    for _ in range(10):
        plant.step()
    plant.inject(Bias(sensor="F3", size=4, at=1))
    assert [plant.step().gross_errors[F3] for _ in range(3)] == [0, 4, 4]


def test_clear_ends_present_and_coming_faults_but_no_move():
    plant = Plant(SMN)
    kept = Bias(sensor="F4", size=4)
    plant.inject(kept, Bias(sensor="F3", size=4), Freeze(sensor="F3", at=1))
    plant.inject(Leak(balance="N1", share=0.1), Throughput(factor=1.5, at=2))
    plant.step()
    plant.clear("F3")
    plant.clear("N1")
    plant.step()
    assert plant.faults == (kept,)
    plant.clear()
    plant.step()
    assert (plant.faults, plant.throughput) == ((), 1.5)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (Bias(sensor="f3", size=1), 'no sensor "f3". Did you mean "F3"'),
        (Leak(balance="N111", share=0.1), 'is no balance. Did you mean "N11"'),
    ],
)
def test_one_wrong_name_refuses_all_that_came_with_it(wrong, message):
    plant = Plant(SMN)
    with pytest.raises(InputError, match=message):
        plant.inject(Bias(sensor="F1", size=1), wrong)
    plant.step()
    assert plant.faults == ()


def test_a_totalizer_counts_the_flow_and_rolls_over():
    model = parse_model("""
        window = { period = "60s" }
        variables = { F = { guess = 120, unit = "t/h" } }
        [sensors]
        FQ = { sigma = 0.001, variable = "F", unit = "kg", totalizer = { rollover = 7000 } }
    """)
    assert readings(model, 5)[:, 0] == pytest.approx([2000, 4000, 6000, 1000, 3000], abs=1)


def test_the_laboratory_reports_rarely_and_late():
    model = parse_model("""
        window = { period = "60s" }
        variables = { x = { guess = 100 } }
        sensors = { x = { sigma = 1e-6, laboratory = { delay = "3min", valid_for = "20min" } } }
    """)
    # Sampled at 0, 10 and 20, when the ramp stood at 101, 111 and 121.
    values = readings(model, 25, Throughput(factor=1.25, over=25))[:, 0]
    expected = [np.nan] * 3 + [101] * 10 + [111] * 10 + [121] * 2
    assert values == pytest.approx(expected, nan_ok=True)

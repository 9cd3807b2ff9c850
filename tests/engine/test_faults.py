"""Each kind of sensor fault is found, named, sized and cleared, and no other sensor is blamed."""

import numpy as np
import pytest

from rdr_simulator.injections import Bias, Drift, Dropout, Freeze, Outliers
from tests.support.engine import PIPE, Run, case, noisy

STEADY = "[diagnosis]\nassume_steady = true"


def test_a_healthy_plant_is_reconciled_near_the_limit_of_its_window():
    run = Run.simulated(case("smn"), 1500)
    limit = (28 - 11) / 28 / 40  # the degrees of freedom left, over the window
    assert run.story() == []
    assert run.mse() == pytest.approx(limit, rel=0.25)
    assert 0.92 < run.coverage() < 0.98
    assert np.mean([result.global_test.passed for result in run.results[50:]]) > 0.85


def test_spikes_are_discounted_and_raise_no_alarm():
    run = Run.simulated(case("smn"), 500, Outliers(at=50, size=10, rate=0.03))
    assert run.story() == []
    assert run.mse() < 0.025
    assert "outlier" in run.of("F3", "status")


@pytest.mark.parametrize("more", ["", STEADY])
def test_a_bias_is_sized_corrected_and_cleared(more):
    run = Run.simulated(case("smn", more), 300, Bias(sensor="F6", size=6, at=80, lasts=120))
    assert run.story() == ["F6 suspect", "F6 bias", "F6 recovered"]
    (found, _), (_, bias), (cleared, _) = run.events()
    assert 83 <= found <= 86
    assert 200 < cleared < 212
    assert bias.magnitude == pytest.approx(6 * 2.80675, rel=0.12)
    assert run.results[190].bias[5] == pytest.approx(6 * 2.80675, rel=0.08)
    assert list(run.of("F6", "quality")[[70, 190, 299]]) == ["good", "uncertain", "good"]
    assert run.mse() < 0.03


@pytest.mark.parametrize("more", ["", STEADY])
def test_a_drift_is_given_its_slope_per_hour(more):
    run = Run.simulated(case("smn", more), 240, Drift(sensor="F12", slope=-0.5, at=80, lasts=100))
    assert run.story() == ["F12 suspect", "F12 drift", "F12 recovered"]
    assert run.events("drift")[0][1].magnitude == pytest.approx(-0.5 * 1.68175 * 3600, rel=0.2)
    assert run.mse() < 0.04


def test_an_event_says_what_was_seen_how_large_and_why():
    readings = noisy([100] * 4, 120)
    readings[60:, 1] += 8
    suspect, bias = (event.message for _, event in Run(PIPE, readings).events())
    assert suspect.startswith("B has read ")
    assert " t/h too high for 4 samples: it differs from the other sensors by " in suspect
    assert "its reading alone moved" in suspect
    assert "with no trend" in bias


@pytest.mark.parametrize("seed", range(3))
def test_faults_at_once_do_not_spread_to_their_neighbours(seed):
    faults = (
        Bias(sensor="F8", size=7, at=80),
        Bias(sensor="F6", size=-7, at=80),
        Drift(sensor="F5", slope=1, at=85),
        Freeze(sensor="F12", at=90),
    )
    last = (run := Run.simulated(case("smn"), 180, *faults, seed=seed)).results[-1]
    statuses = zip(last.sensors, last.sensor_status, strict=True)
    faulty = {name: status for name, status in statuses if status.is_fault}
    assert faulty == {"F8": "bias", "F6": "bias", "F5": "drift", "F12": "stuck"}
    assert run.accused == set(faulty)


def test_slow_creep_is_found_before_it_reaches_two_sigmas():
    run = Run.simulated(case("smn"), 800, Drift(sensor="F8", slope=0.01, at=100))
    assert run.accused == {"F8"}
    assert run.events("suspect")[0][0] < 100 + 200
    assert run.of("F8", "status")[-1] == "drift"


def test_a_meter_that_is_wrong_from_the_start_is_found():
    run = Run.simulated(case("smn"), 120, Bias(sensor="F8", size=6))
    assert run.story() == ["F8 suspect", "F8 bias"]
    assert abs(run.errors()[-1, 7]) < 4.10125


def test_a_frozen_sensor_is_stuck_until_it_moves():
    run = Run.simulated(case("smn"), 200, Freeze(sensor="F1", at=80, lasts=60))
    assert run.story() == ["F1 stuck", "F1 recovered"]
    assert run.events()[0][0] < 95
    assert run.of("F1", "quality")[120] != "good"


def test_a_missing_reading_comes_from_the_balances_with_a_wider_uncertainty():
    run = Run.simulated(case("smn"), 260, Dropout(sensor="F3", at=80, lasts=100))
    assert run.story() == ["F3 missing", "F3 recovered"]
    assert set(run.of("F3", "status")[80:180]) == {"missing"}
    assert set(run.of("F3", "quality")[80:180]) == {"uncertain"}
    sigma = run.of("F3", "sigma")
    assert sigma[170] > 1.1 * sigma[70]
    assert abs(run.errors()[170, 2]) < 3 * sigma[170]


def test_with_no_readings_no_old_value_is_shown():
    run = Run.simulated(case("smn"), 140, Dropout(at=60, lasts=30))
    assert run.story() == ["smn missing", "smn recovered"]
    for result in run.results[60:90]:
        assert np.isnan(result.reconciled).all()
        assert set(result.quality) == {"bad"}


def test_an_unchecked_sensor_that_moves_is_shifted_and_followed():
    readings = noisy([100] * 4 + [20], 140)
    readings[70:, 4] += 10
    run = Run(PIPE.replace("\n\n[bal", "\nT = { sigma = 1 }\n[bal"), readings)
    assert run.story() == ["T shifted"]
    assert run.of("T")[80:] == pytest.approx(30, abs=1.5)


def test_a_fault_that_cannot_be_placed_is_an_imbalance_with_its_candidates():
    text = PIPE.replace('C = { sigma = 1, unit = "t/h" }\nD = { sigma = 1, unit = "t/h" }', "")
    run = Run(text.partition("second")[0], noisy([100, 108], 400))
    assert run.story() == ["first imbalance"]
    message = run.events()[0][1].message
    assert "A reads" in message
    assert "B reads" in message
    last = run.results[-1]
    assert (last.imbalances, last.sensor_status) == (("first",), ("ok", "ok"))
    assert set(last.quality) == {"uncertain"}
    assert 100 < last.reconciled[0] < 108
    assert last.sigma[0] > 3


def test_an_excluded_sensor_is_never_used_and_a_trusted_one_never_blamed():
    readings = noisy([100] * 4, 150)
    readings[60:, 1] += 8
    excluded = Run(PIPE.replace("B = { ", 'B = { mode = "excluded", '), readings)
    assert excluded.story() == []
    assert excluded.results[-1].excluded == ("B",)
    assert excluded.of("B")[-1] == pytest.approx(100, abs=0.4)
    trusted = Run(PIPE.replace("B = { ", 'B = { mode = "trusted", '), readings)
    assert trusted.accused
    assert "B" not in trusted.accused
    assert set(trusted.of("B", "status")) == {"ok"}


@pytest.mark.parametrize("method", ["sophisticated", "least-squares", "welsch"])
def test_the_diagnosis_works_with_any_estimator(method):
    text = case("smn", f'[estimator]\nmethod = "{method}"')
    run = Run.simulated(text, 130, Bias(sensor="F6", size=6, at=70))
    assert run.story() == ["F6 suspect", "F6 bias"]
    assert run.mse() < 0.04

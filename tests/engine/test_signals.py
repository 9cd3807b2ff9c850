"""Healthy signals as control systems really deliver them."""

import numpy as np
import pytest

from rdr_simulator.injections import Autocorrelation, Bias, Throughput
from tests.support.engine import PIPE, Run, case, noisy


def by_exception(readings, deadband):
    """Each value stands until a reading differs from it by more than the deadband."""
    held = readings.copy()
    for row in range(1, len(held)):
        held[row] = np.where(abs(held[row] - held[row - 1]) > deadband, held[row], held[row - 1])
    return held


@pytest.mark.parametrize("coefficient", [0.8, 0.95])
def test_damped_transmitters_widen_the_uncertainty(coefficient):
    run = Run.simulated(case("smn"), 1200, Autocorrelation(coefficient=coefficient))
    assert run.accused == set()
    assert run.coverage(since=200) > 0.87


def test_a_bias_is_still_found_behind_damping():
    faults = Autocorrelation(coefficient=0.8), Bias(sensor="F8", size=8, at=300)
    assert Run.simulated(case("smn"), 400, *faults).accused == {"F8"}


@pytest.mark.parametrize(
    "distort",
    [
        lambda readings: readings.round(),
        lambda readings: (readings / 3).round() * 3,
        lambda readings: by_exception(readings, 1),
        lambda readings: by_exception(readings, 2.5),
        lambda readings: np.repeat(readings[::5], 5, axis=0),
    ],
    ids=["rounded", "coarse", "narrow deadband", "wide deadband", "slow scan"],
)
def test_repeated_values_are_no_fault_and_hide_none(distort):
    readings = noisy([100.3] * 4, 1100)
    readings[500:] += 20
    readings[1000:, 1] += 10
    run = Run(PIPE, distort(readings))
    assert [event for sample, event in run.events() if sample < 1000] == []
    assert run.accused == {"B"}
    assert run.of("A")[600:] == pytest.approx(120.3, abs=1.5)


def test_a_constant_signal_is_valid():
    run = Run(PIPE, np.full((300, 4), 100.0))
    assert run.story() == []
    assert run.results[-1].reconciled == pytest.approx(100)
    assert set(run.results[-1].quality) == {"good"}


def test_calibration_errors_are_no_fault_and_averaging_does_not_shrink_them():
    readings = noisy([103, 98, 101, 97], 500)
    readings[200:] += 30
    readings[400:, 2] += 9
    run = Run(PIPE.replace("sigma = 1", "sigma = 1, systematic = 2.5"), readings)
    assert [event for sample, event in run.events() if sample < 400] == []
    assert run.of("A", "sigma")[390] == pytest.approx(2.5 / 2, rel=0.03)  # four meters of one flow
    assert run.accused == {"C"}


def test_a_sigma_in_percent_follows_the_value_down_to_its_floor():
    text = PIPE.replace("sigma = 1", 'sigma = "2%", floor = 0.5')
    flow = np.repeat([200.0, 10.0], 150)[:, None] * np.ones(4)
    run = Run(text, noisy(flow, 300, np.maximum(0.02 * flow, 0.5)))
    assert run.story() == []
    of_one_reading = run.of("A", "sigma") * np.sqrt(4 * 40 * 0.95)
    assert np.median(of_one_reading[40:150]) == pytest.approx(4, rel=0.02)
    assert np.median(of_one_reading[190:220]) == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize("ratio", [0.2, 2, 5])
def test_a_wrong_sigma_brings_no_flood(ratio):
    run = Run(PIPE, noisy([100] * 4, 1000, np.array([1, ratio, 1, ratio])), truth=100)
    assert run.accused == set()
    assert run.coverage(since=200) > 0.85


def test_the_units_of_a_plant_change_no_verdict():
    def run(scale):
        readings = noisy([100] * 4, 150)
        readings[70:, 2] += 7
        return Run(PIPE.replace("sigma = 1", f"sigma = {scale}"), scale * readings)

    plain = run(1)
    for scale in (1e-6, 1e9):
        scaled = run(scale)
        assert scaled.story() == plain.story() == ["C suspect", "C bias"]
        assert scaled.of("A") / scale == pytest.approx(plain.of("A"), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_no_reading_however_wild_breaks_the_engine_for_good(seed):
    def spoil(readings):
        rng = np.random.default_rng(seed)
        wild = rng.choice([np.nan, np.inf, -np.inf, 1e30, 1e20, -1e9, 0], readings[:120].shape)
        readings[:120] = np.where(rng.random(wild.shape) < 0.1 * (1 + seed), wild, readings[:120])
        return readings

    name = ["smn", "hen"][seed % 2]
    run = Run.simulated(case(name), 260, Throughput(factor=1.1, at=90), distort=spoil)
    for result in run.results:
        assert (np.isnan(result.reconciled) == (np.array(result.quality) == "bad")).all()
    assert not any(status.is_fault for status in run.results[-1].sensor_status)
    assert run.results[-1].leaks == ()
    assert run.mse(since=220) < 0.1


@pytest.mark.parametrize("sigma", ["1", '"1%"'])
def test_a_wild_start_does_not_widen_the_uncertainty_for_good(sigma):
    readings = noisy([100] * 4, 300)
    readings[:3, 1] = 1e20
    readings[5:40:2, 2] = -1e9
    run = Run(PIPE.replace("sigma = 1", f"sigma = {sigma}"), readings)
    assert np.median(run.of("A", "sigma")[200:]) == pytest.approx((4 * 40 * 0.95) ** -0.5, rel=0.05)
    assert [event for sample, event in run.events() if sample > 100] == []


def two_meters(systematic):
    sensors = "\n".join(f"{name} = {{ sigma = 1, systematic = {systematic} }}" for name in "AB")
    return f'[sensors]\n{sensors}\n[balances]\npipe = {{ in = "A", out = "B" }}'


def with_bursts(readings, column, decay):
    """A spike of 500 sigmas every 70 samples, drawn out by the transmitter's damping."""
    starts = range(100, len(readings) - 30, 70)
    for start in starts:
        readings[start : start + 30, column] += 500 * decay ** np.arange(30)
    return starts


@pytest.mark.parametrize("decay", [0.4, 0.55, 0.7])
@pytest.mark.parametrize(("systematic", "story"), [(10, []), (0, ["pipe imbalance"])])
def test_damped_spikes_on_one_of_two_meters_that_differ_are_outliers(systematic, story, decay):
    readings = noisy([480, 460], 500)
    starts = with_bursts(readings, 1, decay)
    run = Run(two_meters(systematic), readings)
    assert run.story() == story
    assert {run.results[start + 4].sensor_status for start in starts} == {("ok", "outlier")}
    assert run.of("A") == pytest.approx(470, abs=11)


@pytest.mark.parametrize("start", range(99, 104))
def test_a_start_within_such_a_spike_raises_no_alarm(start):
    readings = noisy([480, 460], 240)
    with_bursts(readings, 1, 0.55)
    assert Run(two_meters(10), readings[start:]).accused == set()


def test_damped_spikes_do_not_clear_a_known_bias():
    readings = noisy([100] * 4, 400)
    readings[40:, 1] -= 8
    with_bursts(readings, 1, 0.55)
    run = Run(PIPE, readings)
    assert run.story() == ["B suspect", "B bias"]
    assert run.of("B")[50:] == pytest.approx(100, abs=0.6)


def test_where_spikes_are_common_a_few_in_a_row_are_no_fault():
    rng = np.random.default_rng(3)
    readings = noisy([100] * 4, 700) + 10 * rng.choice([-1, 0, 1], (700, 4), p=[0.05, 0.9, 0.05])
    readings[600:, 0] += 6  # the inquiry into this one looks again at what was held back
    readings[601:604, 3] = 110
    readings[604:608, 3] = 100
    assert Run(PIPE, readings).accused == {"A"}

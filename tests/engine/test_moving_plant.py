"""A move of the plant is no fault, and hides none."""

import numpy as np
import pytest

from benchmarks.networks import network_model
from rdr_simulator.injections import Bias, Drift, Outliers, Throughput
from tests.support.engine import PIPE, Run, case, noisy

MOVES = (
    Throughput(factor=1.2, at=100),
    Throughput(factor=0.85, at=200, over=60),
    Throughput(factor=0.88, at=330),
)


@pytest.mark.parametrize(("name", "mse"), [("smn", 0.2), ("water", 0.4), ("hen", 0.2)])
def test_steps_and_ramps_are_followed_with_no_alarm(name, mse):
    """Half of `water`'s sensors are pressures, which nothing checks."""
    run = Run.simulated(case(name), 420, *MOVES, Outliers(at=50, rate=0.02))
    assert run.accused == set()
    assert all(result.converged for result in run.results)
    assert run.mse() < mse
    assert run.coverage() > 0.88
    steady = [result.steady for result in run.results]
    assert (steady[95], steady[102], steady[190], steady[240]) == (True, False, True, False)


@pytest.mark.parametrize("onset", [100, 103, 220])
def test_a_fault_is_found_in_the_midst_of_a_move(onset):
    faults = Bias(sensor="F8", size=7, at=onset), Drift(sensor="F25", slope=1, at=onset + 10)
    run = Run.simulated(case("smn"), 320, *MOVES, *faults)
    assert run.accused == {"F8", "F25"}
    assert (run.of("F8", "status")[-1], run.of("F25", "status")[-1]) == ("bias", "drift")
    assert run.mse() < 0.2


def test_a_fault_is_found_on_a_nonlinear_plant_that_moves():
    run = Run.simulated(case("hen"), 300, *MOVES, Bias(sensor="FA1", size=8, at=150))
    assert run.story("suspect", "bias", "drift") == ["FA1 suspect", "FA1 bias"]


@pytest.mark.parametrize("sigma", ["1", '"1%", floor = 0.1', '"1%"'])
@pytest.mark.parametrize("over", [1, 30])
def test_a_shutdown_and_restart_raise_no_alarm(sigma, over):
    flow = np.interp(np.arange(400), [100, 100 + over, 250, 250 + over], [100, 0, 0, 100])
    spread = np.where(flow > 0, 1 if sigma == "1" else flow / 100, 0)  # shut meters read zero
    readings = noisy(np.tile(flow, (4, 1)).T, 400, spread[:, None])
    run = Run(PIPE.replace("sigma = 1", f"sigma = {sigma}"), readings)
    assert run.story() == []
    assert run.of("B")[160:250] == pytest.approx(0, abs=0.01)
    assert run.of("B") == pytest.approx(flow, abs=4)


def test_a_line_that_is_shut_is_not_stuck():
    text = """
    [sensors]
    feed = { sigma = 1 }
    main = { sigma = 1 }
    spare = { sigma = 1 }
    [balances]
    tee = { in = ["feed"], out = ["main", "spare"] }
    """
    readings = noisy([100, 60, 40], 400)
    readings[100:300, 1] += 40
    readings[100:300, 2] = 0
    run = Run(text, readings)
    assert run.story() == []
    assert run.of("spare")[150:300] == pytest.approx(0, abs=0.5)


def test_two_spikes_in_a_row_on_a_ramp_are_no_fault():
    readings = noisy(100 + 0.4 * np.arange(300)[:, None] * np.ones(4), 300)
    for sample in range(60, 290, 15):
        readings[sample : sample + 2, sample % 4] += 10
    assert Run(PIPE, readings).accused == set()


def test_a_thousand_healthy_sensors_raise_no_alarm():
    moves = Throughput(factor=1.1, at=150), Outliers(at=30, rate=0.01)
    assert Run.simulated(network_model(1000, seed=1), 300, *moves).accused == set()


def test_the_false_alarm_setting_buys_an_earlier_verdict():
    def found(setting):
        text = case("smn", f"[diagnosis]\nsamples_between_false_alarms = {setting}")
        run = Run.simulated(text, 400, Bias(sensor="F8", size=1.2, at=100))
        return run.events("suspect")[0][0]

    assert 100 < found(10_000) < found(1_000_000_000)

"""True values of a plant that has no steady state."""

import numpy as np
import pytest

from opcua_rdr import InputError
from opcua_rdr.model import parse_model
from rdr_simulator.cases import load_case
from rdr_simulator.injections import Freeze, Leak, Throughput
from rdr_simulator.model_files import with_period
from tests.support.dynamic import simulate

LAG = """
window.period = "1s"
sensors = { x = { sigma = 0.1 }, u = { sigma = 0.1 } }
variables = { u = { guess = 2 } }
states = { x = { rate = "(u - x) / 10", noise = 0, guess = 0, sigma = 1e-12 } }
"""


def truth(model, count, *injections):
    return np.array([each.truth for each in simulate(model, count, *injections)])


def test_a_lag_follows_its_input_which_follows_the_throughput():
    x = truth(parse_model(LAG), 20, Throughput(factor=1.5))[:, 0]
    assert x == pytest.approx(3 * (1 - np.exp(-np.arange(20) / 10)), abs=1e-9)


def test_process_noise_has_the_variance_of_theory():
    """An Ornstein–Uhlenbeck process settles to noise² × time constant / 2."""
    model = parse_model(LAG.replace("/ 10", "* 2").replace("noise = 0", "noise = 0.6"))
    assert truth(model, 1000)[10:, 0].std() == pytest.approx(0.3, rel=0.1)


def test_each_batch_starts_from_the_guesses():
    x = truth(parse_model(f'dynamics.batch = "5s"\n{LAG}'), 10)[:, 0]
    assert x[5:] == pytest.approx(x[:5], abs=1e-9)
    assert x[4] > 0.5


def test_at_another_speed_the_column_gives_the_same_samples():
    case = load_case("column")
    assert truth(with_period(case, 0.2), 10) == pytest.approx(truth(case, 10), rel=1e-5)


def test_a_noisy_freeze_stays_level_and_keeps_its_sigma():
    snapshots = simulate(parse_model(LAG), 200, Freeze(sensor="x", noisy=True))
    readings = np.array([each.readings[0] for each in snapshots])
    assert abs(readings.mean()) < 0.4
    assert readings.std() == pytest.approx(0.1, rel=0.2)


def test_what_cannot_be_simulated_is_refused():
    with pytest.raises(InputError, match="is no balance"):
        truth(parse_model(LAG), 1, Leak(balance="x", share=0.1))
    with pytest.raises(InputError, match="no solution at sample 1"):
        truth(parse_model(LAG.replace("(u - x) / 10", "u * exp(x)")), 5)

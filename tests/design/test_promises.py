"""What a plan promises, against what the engine then does."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy.stats import norm

from opcua_rdr import Engine, Sample
from opcua_rdr.model import parse_model
from rdr_simulator.cases import case_path
from tests.support.design import CONFIG, answer_to, case_request

TWO_METERS = """
[estimator]
method = "least-squares"
[variables]
x = { guess = 1 }
y = { guess = %s }
[equations]
law = %s
[design]
quantities = ["y"]
[design.candidates]
A = { variable = "x", cost = 1, sigma = 0.5 }
B = { variable = "x", cost = 1, sigma = 0.5 }
"""
MEAN_SIGMA = 0.5 / math.sqrt(2)


def simulated(text, trials=400):
    found = answer_to(text, trials=trials)
    return found, found.checks[found.chosen.plan]


def test_simulation_counts_uncertain_equations_and_correlated_sensors():
    text = TWO_METERS % (1, '{ equation = "y = x", sigma = 0.1 }')
    text += """
        [sensors]
        C = { variable = "x", sigma = 0.1 }
        D = { variable = "x", sigma = 0.1 }
        [[correlations]]
        sensors = ["C", "D"]
        coefficient = 0.9
    """
    found, check = simulated(text, trials=1000)
    assert found.chosen.cost == 0
    assert found.chosen.worst == pytest.approx(0.1 * math.sqrt(1.9 / 2 + 1))
    assert check.relative[0] == pytest.approx(found.chosen.worst, rel=0.07)
    assert found.warnings == []


def test_simulation_bears_out_the_worked_example():
    found, check = simulated((CONFIG / "design.toml").read_text("utf-8"))
    assert check.relative == pytest.approx(found.chosen.relative, rel=0.11)
    assert (check.trials, check.unsolved, found.warnings) == (400, 0, [])


def test_an_equation_that_bends_is_warned_of():
    found, check = simulated(TWO_METERS % (1, '"y = x**3"'))
    s = MEAN_SIGMA  # the moments of a normal variable give the true error
    assert found.chosen.worst == pytest.approx(3 * s)
    assert check.relative[0] == pytest.approx(math.sqrt(9 * s**2 + 45 * s**4 + 15 * s**6), rel=0.15)
    (warning,) = found.warnings
    assert "at a cost of 2, full reconciliation gives" in warning
    assert 'for "y", not 106%' in warning


def test_a_bound_within_reach_is_warned_of():
    found, check = simulated(TWO_METERS % ("1, lower = 0.9, upper = 1.1", '"y = x"'))
    clipped = norm(0, MEAN_SIGMA).expect(lambda error: min(error**2, 0.1**2))
    assert check.relative[0] == pytest.approx(math.sqrt(clipped), rel=0.05)
    assert check.differs.all()
    assert "or a bound holds" in found.warnings[0]


@pytest.mark.parametrize("faulty", [0, 3, 5])
def test_the_engine_places_the_smallest_bias_that_a_plan_promises(faulty):
    # These are the hardest: F4 to detect, F1 and F6 to tell from another.
    bias = 2.5
    assert not answer_to(case_request("rosenberg", bias=0.9 * bias)).front
    assert answer_to(case_request("rosenberg", bias=bias)).chosen.plan == (1,) * 7
    model = parse_model(case_path("rosenberg").read_text("utf-8"))
    engine, random = Engine(model), np.random.default_rng(faulty)
    sigma = np.array([sensor.sigma for sensor in model.sensors])
    centre = [variable.guess for variable in model.variables] + bias * sigma * np.eye(7)[faulty]
    for second in range(300):
        time = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=second)
        result = engine.step(Sample(time, random.normal(centre, sigma)))
    assert [n for n, status in enumerate(result.sensor_status) if status.is_fault] == [faulty]

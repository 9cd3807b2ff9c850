"""A leak is not corrected as a meter's bias, and a meter's bias sends nobody to dig."""

import numpy as np
import pytest

from rdr_simulator.cases import load_case
from rdr_simulator.injections import Bias, Leak
from tests.support.engine import PIPE, Run, case, noisy

NODES = {balance.name: balance for balance in load_case("water").balances}


@pytest.mark.parametrize("node", NODES)
def test_a_leak_is_placed_sized_and_ended(node):
    run = Run.simulated(case("water"), 200, Leak(balance=node, share=0.06, at=60, lasts=90))
    assert run.story("leak", "leak-ended") == [f"{node} leak", f"{node} leak-ended"]
    assert run.accused == {node}
    true = run.truth[140]
    lost = true[list(NODES[node].inflows)].sum() - true[list(NODES[node].outflows)].sum()
    (leak,) = run.results[140].leaks
    assert leak.flow == pytest.approx(lost, abs=3.5 * leak.sigma)
    assert leak.sigma < 0.05 * lost
    assert np.mean((run.errors()[110:150] / run.truth[0] / 0.005)[:, :12] ** 2) < 0.1
    assert run.results[-1].leaks == ()


@pytest.mark.parametrize(("meter", "size"), [("F1", 12), ("F7", -12), ("F12", -12), ("F3", 12)])
def test_a_meter_that_looks_like_a_leak_is_not_called_one(meter, size):
    run = Run.simulated(case("water"), 130, Bias(sensor=meter, size=size, at=60))
    assert run.story() == [f"{meter} suspect", f"{meter} bias"]


def test_flows_alone_place_a_leak():
    readings = noisy([100] * 4, 150)
    readings[70:] += [5, 5, -4, -4]
    assert Run(PIPE, readings).story() == ["second leak"]
    assert Run(PIPE + '[diagnosis]\nleaks = "off"', readings).story("leak") == []


GAUGED = """
[sensors]
A = { sigma = 0.3 }
B = { sigma = 0.3 }
C = { sigma = 0.3 }
D = { sigma = 0.3 }
P1 = { sigma = 0.005 }
P2 = { sigma = 0.005 }
P3 = { sigma = 0.005 }

[balances]
first = { in = ["A"], out = ["B"], pressure = "P1" }
second = { in = ["B"], out = ["C"], pressure = "P2" }
third = { in = ["C"], out = ["D"], pressure = "P3" }

[diagnosis]
leaks = "pressure-rule"
"""


@pytest.mark.parametrize(("fall", "is_leak"), [(0.01, True), (0.002, False)])
def test_the_plain_rule_calls_a_low_flow_a_leak_only_if_its_pressure_is_low_too(fall, is_leak):
    usual = np.array([100, 100, 100, 100, 5, 4.5, 4])
    readings = noisy(usual, 100, np.repeat([0.3, 0.005], [4, 3]))
    readings[60:] -= usual * [0, 0, 0, 0.06, 0, 0, fall]
    assert Run(GAUGED, readings).accused == {"third" if is_leak else "D"}


def test_a_leak_that_grows_in_one_meter_alone_is_traced_to_that_meter():
    readings = noisy([100] * 4, 150)
    readings[70:] -= 6  # the throughput falls just as A goes wrong, which mimics a leak
    readings[70:, 0] += 12 + np.arange(80)
    story = Run(PIPE, readings).story()
    assert story == ["first leak", "first leak-ended", "A suspect", "A drift"]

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


def test_the_plain_rule_of_pressures_can_be_chosen():
    text = case("water", '[diagnosis]\nleaks = "pressure-rule"')
    assert Run.simulated(text, 100, Bias(sensor="F7", size=-12, at=60)).accused == {"F7"}
    assert Run.simulated(text, 100, Leak(balance="N3", share=0.1, at=60)).story("leak") == [
        "N3 leak"
    ]

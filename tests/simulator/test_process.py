"""True values: they meet the equations, however the plant is moved."""

import numpy as np
import pytest
from scipy.optimize import fsolve

from opcua_rdr import InputError
from opcua_rdr.model import parse_model
from rdr_simulator.cases import case_names, load_case
from rdr_simulator.injections import Leak, Throughput
from rdr_simulator.plant import Plant


def truth(model, *injections):
    plant = Plant(model)
    plant.inject(*injections)
    return dict(zip(model.variable_names, plant.step().truth, strict=True))


def losses(model, values):
    def total(flows):
        return sum(values[model.variables[flow].name] for flow in flows)

    return {node.name: total(node.inflows) - total(node.outflows) for node in model.balances}


def assert_equations_hold(model, values):
    state = np.array(list(values.values()))
    residuals, _ = model.equations.linearise(state)
    assert abs(residuals).max() < 1e-8 * abs(state).max()


@pytest.mark.parametrize("case", sorted({*case_names()} - {"column"}))
def test_each_steady_case_stands_at_its_guesses_and_can_be_moved(case):
    model = load_case(case)
    nominal = truth(model)
    assert list(nominal.values()) == pytest.approx([v.guess for v in model.variables], rel=1e-4)
    assert_equations_hold(model, nominal)
    for factor in (0.8, 1.2):
        moved = truth(model, Throughput(factor=factor))
        assert_equations_hold(model, moved)
        assert moved != nominal


@pytest.mark.parametrize("case", ["smn", "water", "hen", "biodiesel"])
def test_flows_follow_the_throughput(case):
    model = load_case(case)
    nominal, moved = truth(model), truth(model, Throughput(factor=1.2))
    for flow in {flow for node in model.balances for flow in node.inflows}:
        name = model.variables[flow].name
        assert moved[name] == pytest.approx(1.2 * nominal[name], rel=0.01)


def test_temperatures_move_a_little_on_their_own():
    model = load_case("hen")
    nominal, moved = truth(model), truth(model, Throughput(factor=1.2))
    inlets = [abs(moved[name] - nominal[name]) for name in ("TA1", "TB1", "TC1", "TD1")]
    assert 0.75 < max(inlets) < 10


def test_a_ramp_is_straight_and_a_new_move_takes_over_from_it():
    plant = Plant(load_case("bypass"))
    plant.inject(Throughput(factor=1.4, at=1, over=4), Throughput(factor=1, at=4, over=2))
    feed = [plant.step().truth[0] for _ in range(7)]
    assert feed == pytest.approx([100, 110, 120, 130, 115, 100, 100])


@pytest.mark.parametrize("case", ["smn", "water", "tree20", "network85", "hen"])
def test_a_leak_takes_its_share_at_its_balance_and_nowhere_else(case):
    model = load_case(case)
    nominal = truth(model)
    for node in model.balances:
        inflow = sum(nominal[model.variables[flow].name] for flow in node.inflows)
        values = truth(model, Leak(balance=node.name, share=0.1), Throughput(factor=0.9))
        expected = dict.fromkeys(losses(model, values), 0) | {node.name: 0.09 * inflow}
        assert losses(model, values) == pytest.approx(expected, abs=1e-5)
        assert min(values.values()) > 0


def test_a_leak_draws_more_from_upstream_and_starves_downstream():
    values = truth(load_case("bypass"), Leak(balance="N2", share=0.1))
    assert values["F2"] > 64 > values["F4"]


def test_water_pressures_fall_with_the_square_of_the_throughput():
    values = truth(load_case("water"), Throughput(factor=1.5))
    # González Mantilla and Mateus Galindo (2015), table 7.
    printed = np.array([1241, 1067, 1082, 1061, 1061, 1080, 1053, 1079, 1079, 1079, 1075, 1073])
    assert [values[f"P{n}"] for n in range(1, 13)] == pytest.approx(1241 - 2.25 * (1241 - printed))


def test_a_leak_in_water_agrees_with_the_network_solved_apart():
    pipes = {  # from, to, printed flow
        "F1": ("P1", "P3", 7200), "F2": ("P3", "P5", 3600), "F3": ("P3", "P6", 3600),
        "F4": ("P5", None, 1152), "F5": ("P5", "P7", 2448), "F6": ("P6", "P8", 1872),
        "F7": ("P7", None, 2448), "F8": ("P8", None, 1022.4), "F9": ("P8", "P12", 849.6),
        "F10": ("P6", "P11", 1728), "F11": ("P11", "P12", 1728), "F12": ("P12", None, 2577.6),
    }  # fmt: skip
    nodes = {"P3": 1082, "P5": 1061, "P6": 1080, "P7": 1053, "P8": 1079, "P11": 1075, "P12": 1073}
    ends = {"P1": 1241, None: 0}

    def flows(pressures):
        before, now = nodes | ends, dict(zip(nodes, pressures, strict=True)) | ends
        return {
            name: flow * np.sqrt((now[a] - now[b]) / (before[a] - before[b]))
            for name, (a, b, flow) in pipes.items()
        }

    def imbalances(pressures):
        net = dict.fromkeys(nodes | ends, 0) | {"P11": -172.8}
        for name, flow in flows(pressures).items():
            net[pipes[name][0]] -= flow
            net[pipes[name][1]] += flow
        return [net[node] for node in nodes]

    pressures = fsolve(imbalances, list(nodes.values()), xtol=1e-12)
    expected = flows(pressures) | dict(zip(nodes, pressures, strict=True))
    values = truth(load_case("water"), Leak(balance="N6", share=0.1))
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=1e-7)
    assert values["P3"] > values["P2"] > values["P5"]
    assert values["P2"] < 1067


def test_a_shut_down_network_has_no_flow_and_nothing_to_leak():
    values = truth(load_case("water"), Throughput(factor=0), Leak(balance="N2", share=0.1))
    assert list(values.values()) == pytest.approx([0] * 12 + [1241] * 12)


def test_a_tank_fills_and_drains_by_what_its_flows_differ():
    model = parse_model("""
        window = { period = "60s" }
        balances = { tank = { in = ["feed"], out = ["draw"], inventory = "M" } }
        [sensors]
        feed = { sigma = 1, unit = "t/h" }
        draw = { sigma = 1, unit = "t/h" }
        M = { sigma = 10, unit = "kg" }
        [variables]
        feed = { guess = 60 }
        draw = { guess = 60 }
        M = { guess = 9000, lower = 0, upper = 10000 }
    """)
    plant = Plant(model)
    plant.inject(Throughput(factor=1.3, at=100))
    feed, draw, held = np.array([plant.step().truth for _ in range(240)]).T
    assert np.diff(held) == pytest.approx((feed - draw)[1:] * 1000 / 60, abs=1e-3)
    assert 8000 < held.min() < 8900
    assert 9100 < held.max() < 10000


def test_a_model_without_guesses_gets_flows_well_above_its_noise():
    model = parse_model("""
        sensors = { a = { sigma = 0.5 }, b = { sigma = 0.2 }, c = { sigma = "1%" } }
        [balances]
        split = { in = ["a"], out = ["b", "c"] }
        pipe = { in = ["c"], out = ["d"] }
        [variables]
        d = {}
    """)
    values = truth(model)
    assert_equations_hold(model, values)
    assert min(values.values()) > 10


def test_what_the_model_does_not_allow_is_refused_when_it_is_injected():
    model = parse_model("""
        sensors = { a = { sigma = 1 }, b = { sigma = 1 } }
        variables = { a = { guess = 100, upper = 101 }, b = { guess = 100, lower = 99 } }
        balances = { pipe = { in = ["a"], out = ["b"] }, again = { in = ["a"], out = ["b"] } }
    """)
    with pytest.raises(InputError, match=r'no state .* with this leak at "pipe"'):
        Plant(model).inject(Leak(balance="pipe", share=0.1))
    with pytest.raises(InputError, match='"again" follows from the other balances'):
        Plant(model).inject(Leak(balance="again", share=0.01))


def test_uncertain_equations_and_inequalities_hold_too():
    model = parse_model("""
        sensors = { a = { sigma = 1 }, b = { sigma = 1 }, c = { sigma = 1 } }
        variables = { a = { guess = 100 }, b = { guess = 60 }, c = { guess = 40 } }
        balances = { split = { in = ["a"], out = ["b", "c"], sigma = 0.5 } }
        equations = { capacity = "b <= 65" }
    """)
    values = truth(model, Throughput(factor=1.5), Leak(balance="split", share=0.1))
    assert losses(model, values) == pytest.approx({"split": 15}, abs=0.01)
    assert values["b"] == pytest.approx(65)

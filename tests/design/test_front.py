"""The searches, against trying every plan."""

import numpy as np
import pytest
import tomlkit

from opcua_rdr.offline.design import search
from opcua_rdr.offline.design.network import Rules
from tests.support.design import EXCHANGER, answer_to, case_request, excess, survey_of
from tests.support.enumeration import Enumeration

RULES = [
    {},
    {"redundancy": 0},
    {"redundancy": 2},
    {"observable": "quantities", "redundancy": 0},
    {"survive_loss": True},
    {"survive_loss": "3%", "observable": "quantities"},
    {"bias": 3},
]


def assert_equals_enumeration(text):
    found, enumeration = answer_to(text), Enumeration(text)
    points = np.array([(plan.cost, plan.worst) for plan in found.front])
    assert found.is_exact
    assert points == pytest.approx(np.array(enumeration.front()), rel=1e-6)
    judged = np.array([enumeration.judge(plan.plan) for plan in found.front])
    assert points == pytest.approx(judged, rel=1e-6)
    assert found.front or found.obstacles
    return found.front


@pytest.mark.parametrize("case", ["bypass", "rosenberg"])
@pytest.mark.parametrize("rules", RULES[:-1], ids=str)
def test_the_front_of_a_published_network_equals_enumeration(case, rules):
    assert assert_equals_enumeration(case_request(case, ["F2", "F5"], **rules))


@pytest.mark.parametrize("case", ["bypass", "rosenberg"])
def test_the_front_with_two_grades_of_every_meter_equals_enumeration(case):
    assert len(assert_equals_enumeration(case_request(case, graded=True))) > 8


def test_the_front_under_the_bias_rule_equals_enumeration():
    # Only the outside of the plant lies between F1 and F7, and F4 and F6 run side by side.
    text = case_request("rosenberg", ["F2"], graded=["F2"], bias=2.5, observable="quantities")
    assert assert_equals_enumeration(text)


def test_the_papers_exchanger_loses_almost_nothing_from_16_to_11_and_much_at_10():
    # The paper's text: 14.00% at a cost of 11, about the same at 16, and 16.00% at 10.
    worst = {plan.cost: plan.worst for plan in assert_equals_enumeration(EXCHANGER)}
    assert (min(worst), max(worst)) == (10, 16)
    assert worst[11] < 1.01 * worst[16]
    assert worst[10] > 16 / 14 * worst[11]
    assert answer_to(EXCHANGER).chosen.cost == 11


def test_the_searchs_updates_hold_over_five_orders_of_magnitude():
    text = case_request("network85", observable="quantities", redundancy=0)
    start, enumeration = Rules(survey_of(text)).network(), Enumeration(text)
    random = np.random.default_rng(0)
    for _ in range(30):
        plan, order = (random.random(85) > 0.2).astype(int), random.permutation(85)
        estimate = start.choose(order, plan[order]).estimate
        spread, redundancy = enumeration.solve(enumeration.sensors(plan))
        assert np.sqrt(estimate.spread) == pytest.approx(spread, rel=1e-3)
        assert estimate.redundancy == redundancy


def equal_passes(count, **rules):
    """A feed split over passes, with one model of meter on offer at both ends of each."""
    ends = [[f"{end}{n}" for n in range(count)] for end in ("in", "out")]
    variables = {"feed": {"guess": count}} | {name: {"guess": 1} for end in ends for name in end}
    balances = {a: {"in": a, "out": b} for a, b in zip(*ends, strict=True)}
    offers = {name: {"cost": 0.1, "sigma": 0.01 * v["guess"]} for name, v in variables.items()}
    return tomlkit.dumps(
        {
            "variables": variables,
            "balances": balances | {"header": {"in": "feed", "out": ends[0]}},
            "design": {"quantities": ["feed"], **rules, "candidates": offers},
        }
    )


@pytest.mark.parametrize("rules", [*RULES[:-1], {"bias": 4, "bias_except": ["feed"]}], ids=str)
def test_the_front_of_a_plant_full_of_ties_equals_enumeration(rules):
    assert assert_equals_enumeration(equal_passes(3, **rules))


def test_25_candidates_are_searched_exactly_even_if_they_are_all_alike(monkeypatch):
    monkeypatch.setattr(search, "_PATIENCE", 20_000)
    found = answer_to(equal_passes(12))
    assert found.is_exact
    # With every meter: the feed's own, and the sum of 12 means of two.
    assert found.front[-1].worst == pytest.approx(0.01 / np.sqrt(1 + 2 * 12))


def random_request(seed):
    """Flows round random loops, with some meters installed, doubled, graded or correlated."""
    random, flows = np.random.default_rng(seed), {}
    while len(flows) < 6:
        loop, flow = random.permutation(4)[: random.integers(2, 5)].tolist(), random.uniform(1, 50)
        for pipe in zip(loop, [*loop[1:], loop[0]], strict=True):
            flows[pipe] = flows.get(pipe, 0) + flow
    variables = {f"F{a}{b}": {"guess": flow} for (a, b), flow in flows.items()}
    balances = {}
    for node in sorted({a for a, _ in flows})[1:]:
        balances[f"N{node}"] = {
            "in": [f"F{a}{b}" for a, b in flows if b == node],
            "out": [f"F{a}{b}" for a, b in flows if a == node],
        } | ({"sigma": 0.3} if len(balances) == 1 and seed % 3 == 0 else {})

    def errors(name):
        sigma, systematic = (variables[name]["guess"] * random.uniform(0.002, 0.03, 2)).tolist()
        return {"sigma": sigma} | ({"systematic": systematic / 20} if seed % 2 else {})

    def offer(name):
        return errors(name) | {"cost": int(random.integers(0, 8))}

    places = [*variables, *random.choice(list(variables), 2).tolist()]
    random.shuffle(places)
    sensors = {f"S{n}": {"variable": name} | errors(name) for n, name in enumerate(places[6:])}
    candidates = {
        f"C{n}": {"variable": name}
        | ({"grades": {"a": offer(name), "b": offer(name)}} if n < 2 else offer(name))
        for n, name in enumerate(places[:6])
    }
    quantities = random.permutation(list(variables))[: random.integers(1, 4)].tolist()
    rules = RULES[seed % len(RULES)]
    if "bias" in rules:
        rules = {"bias": 8, "bias_except": list(sensors), "observable": "quantities"}
    tables = {"variables": variables, "balances": balances, "sensors": sensors}
    if seed % 4 == 0:
        tables["correlations"] = [{"sensors": ["S0", "S1"], "coefficient": 0.6}]
    return tomlkit.dumps(
        tables | {"design": {"quantities": quantities, **rules, "candidates": candidates}}
    )


def test_the_fronts_of_random_plants_equal_enumeration():
    fronts = [assert_equals_enumeration(random_request(seed)) for seed in range(14)]
    assert sum(len(front) > 1 for front in fronts) >= 9


@pytest.mark.parametrize(
    "text",
    [
        case_request("tree20", ["F1", "F6", "F10", "F14"]),
        case_request("hen", ["FA8", "TB3", "TC2"], graded=True, observable="quantities"),
    ],
    ids=["tree20", "hen"],
)
def test_the_heuristic_comes_close_with_a_sixth_of_its_effort(text, monkeypatch):
    monkeypatch.setattr(search, "_ROUNDS", 1)  # benchmarks/design.py measures all six
    found, exact = answer_to(text, search="heuristic"), answer_to(text)
    assert (found.is_exact, exact.is_exact) == (False, True)
    assert len(exact.front) > 10
    assert excess(found.front, exact.front).min() > -1e-9
    assert excess(found.front, exact.front).mean() < 0.01


def test_an_exact_search_that_takes_too_long_is_not_called_exact(monkeypatch):
    monkeypatch.setattr(search, "_PATIENCE", 3)
    monkeypatch.setattr(search, "_ROUNDS", 1)
    text = case_request("rosenberg", graded=True)
    found = answer_to(text)
    assert found.front
    assert not found.is_exact
    assert answer_to(text, search="exact").is_exact

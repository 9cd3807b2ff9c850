"""Goals, the next sensor, and the reasons why a request cannot be met."""

import math

import pytest

from opcua_rdr.errors import InputError
from tests.support.design import answer_to, survey_of

# The feed is 100 ± 4 as installed. Its two parts fix it to ± 5 with "A" and "B (plain)", or to
# ± 3.1 with "A" and "B (fine)".
SPLITTER = """
[sensors]
feed = { sigma = 4 }

[variables]
feed = { guess = 100 }
a = { guess = 60 }
b = { guess = 40 }

[balances]
split = { in = ["feed"], out = ["a", "b"] }

[design]
quantities = ["feed"]

[design.candidates]
A = { variable = "a", cost = 1, sigma = "5%" }
B = { variable = "b", grades.plain = { cost = 1, sigma = 4 }, grades.fine = {cost = 5, sigma = 1} }
"""
SPARE = 'spare = { variable = "feed", cost = 3, sigma = 3 }\n'
PLAIN, FINE = (0.01 / math.sqrt(1 / 16 + 1 / parts) for parts in (9 + 16, 9 + 1))


def asking(lines, text=SPLITTER):
    return text.replace('quantities = ["feed"]', lines)


def obstacles(text, **goal):
    found = answer_to(text, **goal)
    assert found.chosen is None
    return " ".join(found.obstacles)


@pytest.mark.parametrize(
    ("goal", "cost", "worst"),
    [
        ({"precision": 0.04}, 2, PLAIN),
        ({"precision": PLAIN}, 2, PLAIN),
        ({"precision": 0.03}, 6, FINE),
        ({"budget": 5.9}, 2, PLAIN),
        ({"budget": 6}, 6, FINE),
        ({"precision": 0.04, "budget": 100}, 2, PLAIN),
        ({}, 6, FINE),
    ],
)
def test_a_goal_picks_its_plan(goal, cost, worst):
    chosen = answer_to(SPLITTER, **goal).chosen
    assert (chosen.cost, chosen.worst) == pytest.approx((cost, worst))


def test_averaging_shrinks_the_noise_but_not_the_calibration_error():
    text = asking('quantities = ["feed"]\nsamples = 16') + '[estimator]\nmethod = "least-squares"'
    assert answer_to(text).now.worst == pytest.approx(0.01)
    text = text.replace("feed = { sigma = 4 }", 'feed = { sigma = 4, systematic = "1%" }')
    assert answer_to(text).now.worst == pytest.approx(0.01 * math.sqrt(2))


def test_a_candidates_unit_is_converted():
    text = SPLITTER.replace("a = { guess = 60 }", 'a = { guess = 60, unit = "t/h" }')
    text = text.replace('sigma = "5%"', 'sigma = 3000, unit = "kg/h"')
    assert answer_to(text).chosen.worst == pytest.approx(FINE)


def test_an_excluded_sensor_counts_for_nothing():
    text = SPLITTER.replace("{ sigma = 4 }", '{ sigma = 4, mode = "excluded" }') + SPARE
    assert answer_to(text).front[0].worst == pytest.approx(0.01 / math.sqrt(1 / 9 + 1 / 25))


def test_a_tanks_gauge_stands_in_for_a_meter_until_it_is_lost():
    text = SPLITTER.replace('out = ["a", "b"] }', 'out = ["a", "b"], inventory = "level" }')
    text = text.replace("[sensors]", "[sensors]\nlevel = { sigma = 0.05 }")
    filling = 2 * (0.05 * 60) ** 2  # from two readings a minute apart, per hour
    expected = 0.01 / math.sqrt(1 / 16 + 1 / (25 + filling))
    assert answer_to(text).front[0].worst == pytest.approx(expected)
    assert 'loss of "level" leaves "level" unobservable' in obstacles(
        asking('quantities = ["level"]\nrelative_to = { level = 100 }\nsurvive_loss = true', text)
    )


def test_the_next_sensor_is_the_best_for_the_money_and_says_what_it_buys():
    text = SPLITTER + SPARE + 'gold = { variable = "feed", cost = 30, sigma = 1 }'
    spare, gold = answer_to(text).additions  # one part alone says nothing of the feed
    assert (spare.grade.sensor.name, gold.grade.sensor.name) == ("spare", "gold")
    assert (spare.after.worst, spare.worst_gain) == pytest.approx((0.024, 0.016))
    assert spare.checked == ("feed",)


def test_making_a_quantity_observable_comes_before_sharpening_another():
    first, *_, last = answer_to(asking('quantities = ["feed", "b"]') + SPARE).additions
    assert (first.grade.cost, first.revealed) == (1, ("b",))
    assert (last.grade.sensor.name, last.revealed) == ("spare", ())


def test_a_precision_out_of_reach_names_the_quantities_that_miss_it():
    said = obstacles(asking('quantities = ["feed", "a", "b"]'), precision=0.03)
    assert 'No plan reaches 3%: the most precise, which costs 6, leaves "a" at 4.04%.' in said


def test_a_budget_too_small_says_what_it_would_take():
    said = obstacles(SPLITTER, precision=0.03, budget=4)
    assert 'reaches 3% costs 6. The best within 4 leaves "feed" at 3.12%' in said
    said = obstacles(asking('quantities = ["feed", "b"]'), budget=1)
    assert 'keeps the rules costs 2. The installed sensors leave "b" unobservable' in said


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ('quantities = ["feed", "lost"]', 'nothing determines "lost"'),
        ('quantities = ["feed"]\nredundancy = 2', "redundancy is 1, where 2 is asked"),
        ('quantities = ["b"]\nsurvive_loss = "9%"', 'the loss of "B" leaves "b" at 12.5%'),
        ('quantities = ["b"]\nbias = 6', 'in "feed" cannot be told from one in "'),
    ],
)
def test_a_rule_that_no_plan_keeps_is_named(lines, reason):
    text = SPLITTER.replace("[variables]", "[variables]\nlost = { guess = 1 }")
    assert reason in obstacles(asking(lines, text))


def test_doubts_about_the_model_are_warned_of():
    assert answer_to(SPLITTER).warnings == []
    text = SPLITTER.replace("a = { guess = 60 }", "a = { guess = 30 }\nlost = {}")
    contradicted, unobservable = answer_to(text).warnings
    assert "the guesses contradict the equations" in contradicted
    assert 'no plan determines "lost"' in unobservable


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (SPLITTER[SPLITTER.index("[design]") :], "", "design: this table is missing"),
        ('["feed"]\n', '["Feed"]\n', 'design.quantities: "Feed" is not .* Did you mean "feed"'),
        ("quantities", "quantity", 'design.quantity: unknown key. Did you mean "quantities"'),
        ('["feed"]\n', '["feed"]\nprecision = 2', "design.precision: 2 is not a percentage"),
        ('["feed"]\n', '["feed"]\nbias = -1', "design.bias: this must be above 0"),
        ('["feed"]\n', '["feed"]\nbias_except = ["C"]', '"C" is not a sensor or a candidate'),
        ('variable = "a", ', "", "design.candidates.A: say which `variable`"),
        ("A = {", "feed = {", "design.candidates.feed: a sensor of this name is installed"),
        ("cost = 5", "cost = -5", "design.candidates.B.grades.fine.cost: this should be"),
        ("cost = 5", "cost = 5, floor = 1", "only a sigma such as .* has a floor"),
        ("guess = 60 }\nb = { guess = 40", "}\nb = {", "the usual value of a. Give each a `guess`"),
        ("guess = 100", "guess = 0", '"feed" is usually 0.*relative_to'),
    ],
)
def test_a_mistake_is_named_with_its_place(old, new, message):
    assert old in SPLITTER
    with pytest.raises(InputError, match=f"^plant.toml: .*{message}"):
        survey_of(SPLITTER.replace(old, new))

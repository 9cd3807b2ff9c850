"""Dynamic models: states, formulas, inputs and ranges."""

import pytest

from opcua_rdr.model import parse_model
from tests.support.dynamic import ORIFICE, TANKS
from tests.support.equations import refusal

STEADY = "[sensors]\nF1 = { sigma = 1 }\n"


def states(name, rate="0", guess="0"):
    return f'{ORIFICE}"{name}" = {{ rate = "{rate}", guess = {guess}, sigma = 1 }}'


def test_a_range_is_the_same_as_its_entries_written_out():
    ranged = states("x[1..2]", "c - x[ i ] * x[i-1]", "[3, 4]") + '\n[formulas]\nx0 = "level"'
    entries = """
        x1 = { rate = "c - x1 * x0", guess = 3, sigma = 1 }
        x2 = { rate = "c - x2 * x1", guess = 4, sigma = 1 }
        [formulas]
        x0 = "level"
    """
    assert parse_model(ranged).version == parse_model(ORIFICE + entries).version


def test_only_formulas_that_are_measured_or_listed_are_published():
    text = (
        TANKS.replace("[variables]", "[variables]\nloss = {}") + 'loss = "2 * gap"\ngap = "T0 - T3"'
    )
    model = parse_model(text)
    assert model.variable_names == ("T1", "T2", "T3", "mixed", "T0", "loss")
    assert [model.variables[index].name for index in model.dynamics.inputs] == ["T0"]
    assert (model.method, model.dynamics.rates_per) == ("federated", 60)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            states("x", "levl"),
            'states.x.rate: "levl" is no state, formula, sensor or constant. Did',
        ),
        (states("x", "x[i-1]"), "states.x.rate: brackets hold i"),
        (states("x[1..2]", "x[i+1]"), 'states.x2.rate: "x3" is no state'),
        (states("x[1..3]", guess="[1, 2]"), "a list has 2 entries, and the range 3"),
        (states("x[3..1]"), "this range is empty"),
        (states("x[1..2]") + "\nx2 = {}", "'x2' is given twice"),
        (states("time"), "states.time: "),
        (ORIFICE + "x = { rate = 0, sigma = 1 }", "states.x.guess: this key is required"),
        (ORIFICE + "x = { rate = true, guess = 0, sigma = 1 }", "or an expression in quotes"),
        (ORIFICE + '[formulas]\na = "b"\nb = "a + c"', "needs its own value"),
        (ORIFICE + "[formulas]\nc = 1", 'formulas.c: "c" is also in [states]'),
        (ORIFICE + '[balances]\nb = { in = "feed", out = "c" }', "balances: a model with [states]"),
        (ORIFICE + '[estimator]\nmethod = "huber"', '"huber" needs a steady state'),
        (ORIFICE + '[estimator]\nreference = "feed"', '"feed" is not a sensor of a state'),
        (ORIFICE.replace("feed = { guess = 1 }", ""), "variables.feed: an input needs its usual"),
        (ORIFICE.replace("feed = { guess = 1 }", "c = {}"), "Move its keys to states.c"),
        (ORIFICE.replace("[variables]", "[variables]\nz = {}"), "variables.z: this has no rate"),
        (ORIFICE.replace("[sensors]", "[sensors]\nLevel = { sigma = 1 }"), 'mean "level"?'),
        (ORIFICE.replace("level = { sigma = 0.01 }", ""), "none measures a state"),
        (STEADY + '[estimator]\nmethod = "federated"', "is a filter. Add [states]"),
        (STEADY + "[formulas]\na = 1", "formulas: only a model with [states]"),
    ],
)
def test_a_mistake_is_named_with_its_place(text, expected):
    assert expected in refusal(text)


def test_a_dynamic_model_past_the_limits_is_refused():
    sensors = "".join(f'\nL{k} = {{ sigma = 1, variable = "level" }}' for k in range(99))
    assert "may have 100" in refusal(ORIFICE.replace("[sensors]", f"[sensors]{sensors}"))
    assert "there are 101, and a model may have 100" in refusal(states("x[1..99]"))
    assert "may make 5,000 names" in refusal(states("x[1..999999]"))
    assert "over 1,000,000 characters" in refusal(states("x[1..4000]", "x[i] + " * 100 + "1"))

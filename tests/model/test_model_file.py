import math
import pickle

import numpy as np
import pytest

from opcua_rdr.model import parse_model
from opcua_rdr.model.plant import Correlation, Diagnosis, Laboratory, Window
from tests.support.equations import refusal, residuals

COOLER = """
name = "cooler"
[window]
samples = 10
period = "5min"
[estimator]
method = "quasi-weighted-least-squares"
[diagnosis]
assume_steady = true
test = "nodal"
[variables]
Q = { guess = 100, lower = 0 }
F1 = { lower = 0 }
[sensors]
F1 = { sigma = 0.5, node = "s=FT101.PV", unit = "t/h", description = "Feed", max_age = "1h" }
F2 = { sigma = "2%", floor = 0.05, systematic = "1%", mode = "trusted" }
F3b = { sigma = 0.3, variable = "F3", autocorrelation = 0.5 }
F3 = { sigma = 0.2, systematic = 0.4 }
T1 = { sigma = 0.75, laboratory = { delay = "2h" } }
[constants]
cp = 4.18
[balances]
splitter = { in = ["F1"], out = ["F2", "F3"] }
[equations]
duty = "Q = F2 * cp * (T1 - 20)"
limit = "F2 <= F3"
[[correlations]]
sensors = ["F1", "F2"]
coefficient = 0.2
[source]
url = "opc.tcp://127.0.0.1:4840"
"""
THREE = "[sensors]\nF1 = { sigma = 1 }\nF2 = { sigma = 1 }\nF3 = { sigma = 1 }\n"


def correlation(first, second, coefficient):
    return f'[[correlations]]\nsensors = ["{first}", "{second}"]\ncoefficient = {coefficient}\n'


def test_settings_reach_the_model():
    model = parse_model(COOLER)
    assert (model.name, model.window, model.method) == ("cooler", Window(10, 300), "qwls")
    assert model.diagnosis == Diagnosis(assume_steady=True, test="nodal")
    assert model.correlations == (Correlation((0, 1), 0.2),)
    assert model.tables == {"source": {"url": "opc.tcp://127.0.0.1:4840"}}


def test_measured_variables_come_first_and_hidden_ones_last():
    model = parse_model(COOLER)
    assert model.variable_names == ("F1", "F2", "F3", "T1", "Q")
    assert [variable.hidden for variable in model.variables] == [False] * 5 + [True]
    assert model.main_sensors == (0, 1, 3, 4, None)
    feed = model.variables[0]
    assert (feed.unit, feed.description, feed.lower, feed.upper) == ("t/h", "Feed", 0, math.inf)


def test_sensors_keep_their_errors():
    f1, f2, f3b, f3, t1 = parse_model(COOLER).sensors
    assert (f1.sigma, f1.sigma_share, f1.node, f1.max_age) == (0.5, 0, "s=FT101.PV", 3600)
    assert (f2.sigma, f2.sigma_share, f2.systematic, f2.systematic_share) == (0.05, 0.02, 0, 0.01)
    assert (f2.mode, f3.systematic) == ("trusted", 0.4)
    assert (f3b.variable, f3b.autocorrelation) == (f3.variable, 0.5)
    assert t1.laboratory == Laboratory(delay=7200, doubling_age=8 * 3600, valid_for=48 * 3600)


def test_every_table_but_the_sensors_may_be_absent_or_empty():
    tables = "window estimator diagnosis variables constants balances equations streams operations"
    for text in (THREE, THREE + "".join(f"[{table}]\n" for table in tables.split())):
        model = parse_model(text, "folder/unit 7.toml")
        assert (model.name, model.window, model.equations.names) == ("unit 7", Window(), ())
        assert [len(part) for part in model.equations.linearise(np.ones(3))] == [0, 0]


def test_a_model_can_be_sent_to_another_process():
    copy = pickle.loads(pickle.dumps(parse_model(COOLER)))
    found = residuals(copy, F1=6, F2=2, F3=3, T1=30, Q=100, **{"limit (slack)": 0})
    assert found == pytest.approx({"splitter": 1, "limit": -1, "duty": 100 - 83.6})


def test_the_version_follows_what_affects_results():
    def version(old, new):
        assert old in COOLER
        return parse_model(COOLER.replace(old, new)).version

    original = parse_model(COOLER).version
    assert version("4840", "4850") == version("FT101", "FT9") == original
    assert version("[window]", "[window]  # a remark") == original
    assert original not in (version("0.75", "0.76"), version("- 20", "- 21"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "sensors: this key is required"),
        ("[sensors]", "sensors: there is none"),
        ("[sensor]\nF1 = { sigma = 1 }", 'sensor: unknown key. Did you mean "sensors"?'),
        (THREE + "F4 = { sigam = 1 }", 'sensors.F4.sigam: unknown key. Did you mean "sigma"?'),
        (THREE + "F4 = 0.5", "sensors.F4: this should be a table"),
        (THREE + "FT4.PV = { sigma = 1 }", 'needs quotes, as in "FT4.PV"'),
        (THREE + "F4 = { sigma = 0 }", "sensors.F4.sigma: no sensor is exact"),
        (THREE + "F4 = { sigma = -1 }", "cannot be negative"),
        (THREE + "F4 = { sigma = nan }", "finite number"),
        (THREE + "F4 = { sigma = true }", "should be a number"),
        (THREE + 'F4 = { sigma = "1,5%" }', "Decimals take a point"),
        (THREE + "F4 = { sigma = 1, floor = 1 }", "sensors.F4.floor: only a sigma such as"),
        (THREE + "F4 = { sigma = 1, autocorrelation = 1 }", "less than 1"),
        (THREE + "F4 = { sigma = 1, laboratory = true, totalizer = true }", "Remove one key"),
        (THREE + 'F4 = { sigma = 1, laboratory = { dealy = "1h" } }', 'Did you mean "delay"?'),
        (THREE + "Time = { sigma = 1 }", "column of the timestamps"),
        (THREE + '"F4 " = { sigma = 1 }', "starts or ends with a space"),
        (THREE + '"F\\u001b4" = { sigma = 1 }', "invisible character"),
        (THREE + 'F4 = { sigma = 1, variable = "F1" }\n[variables]\nF4 = {}', "another variable"),
        (THREE + "[variables]\nF1 = { lower = 2, upper = 1 }", "variables.F1: lower (2) must be"),
        (THREE + "[variables]\nF1 = { lower = 2, guess = 1 }", "outside the bounds"),
        (THREE + "[variables]\nF1 = { upper = inf }", "finite number"),
        (THREE + '[variables]\nF1 = { guess = "0,5" }', "point for decimals"),
        (THREE + "[constants]\nF1 = 1", "also in [constants]"),
        (THREE + "[window]\nperiod = 60", "window.period: 60 is not a duration"),
        (THREE + "[window]\nsamples = 0", "window.samples"),
        (THREE + "[window]\nsamples = 10001", "10000"),
        (THREE + '[estimator]\nmethod = "welch"', 'Did you mean "welsch"?'),
        (THREE + '[diagnosis]\ntest = "gobal"', 'Did you mean "global"?'),
        (THREE + correlation("F1", "F22", 0.1), 'entry 1: "F22" is not a sensor. Did you mean'),
        (THREE + correlation("F1", "F1", 0.1), "named twice"),
        (THREE + correlation("F1", "F2", 1), "less than 1"),
        (THREE + correlation("F1", "F2", 0.1) + correlation("F2", "F1", 0.1), "entry 2"),
    ],
)
def test_a_mistake_is_named_with_its_place(text, expected):
    assert expected in refusal(text)


def test_correlations_must_be_possible_together():
    # The least eigenvalue of a chain of three is 1 - sqrt(2) * coefficient.
    def chain(coefficient):
        return THREE + correlation("F1", "F2", coefficient) + correlation("F2", "F3", coefficient)

    assert len(parse_model(chain(0.70)).correlations) == 2
    assert "F1, F2, F3 cannot all be true" in refusal(chain(0.71))


def test_a_model_past_the_limits_is_refused():
    def sensors(count):
        return "[sensors]\n" + "".join(f"F{k} = {{ sigma = 1 }}\n" for k in range(count))

    assert "there are 20,001, and a model may have 20,000" in refusal(sensors(20_001))
    assert "choose at most 8,000" in refusal(sensors(2500) + "[window]\nsamples = 8001")
    assert "at most 20 MB" in refusal("#" * 20_000_001)

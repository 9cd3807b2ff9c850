import math
import pickle
import sys

import casadi
import numpy as np
import pytest

from opcua_rdr.model import parse_model
from tests.support.equations import assert_derivatives_match_differences, refusal, residuals, solve

BOILER = """
[sensors]
"feed.flow" = { sigma = 1 }
[components]
water = { cp = "steam-tables" }
[stream_units]
pressure = "barg"
[streams]
feed = { temperature = 20, pressure = 0, components = "water" }
steam = { temperature = 300, pressure = 9, components = "water", phase = "vapour" }
[operations]
boiler = { type = "heater", in = "feed", out = "steam" }
"""


def with_equation(text):
    return f'[sensors]\nT = {{ sigma = 1 }}\nP = {{ sigma = 1 }}\n[equations]\ne = "{text}"'


# Recalled from the check values of IAPWS-95 (saturation at 450 K) and from printed steam tables.
@pytest.mark.parametrize(
    ("text", "temperature", "pressure", "expected", "tolerance"),
    [
        ("t_sat(P)", 1, 9.32203564, 176.85, 1e-5),
        ("h_water(T, P)", 176.85, 9.32203564, 749.161585, 1e-4),
        ("h_steam(t_sat(P), P)", 1, 9.32203564, 2774.41078, 1e-4),
        ("h_steam(T, P)", 300, 10, 3051.6, 0.05),
        ("h_steam(T, P)", 600, 300, 3446.8, 0.1),
    ],
)
def test_properties_match_the_steam_tables(text, temperature, pressure, expected, tolerance):
    model = pickle.loads(pickle.dumps(parse_model(with_equation(f"{text} = 0"))))
    assert residuals(model, T=temperature, P=pressure)["e"] == pytest.approx(
        expected, abs=tolerance
    )
    assert_derivatives_match_differences(model, np.array([temperature, pressure], dtype=float))


def test_steam_that_reads_a_little_below_boiling_stays_steam():
    model = parse_model(with_equation("h_steam(T, P) = 0"))
    assert residuals(model, T=175.85, P=9.322)["e"] == pytest.approx(2774.4, abs=4)


def test_outside_the_tables_a_property_is_quietly_nan(capfd):
    model = parse_model(with_equation("h_steam(T, P) = 0"))
    assert math.isnan(residuals(model, T=300, P=-1)["e"])
    assert residuals(model, T=300, P=10)["e"] == pytest.approx(3051.6, abs=0.05)
    assert capfd.readouterr() == ("", "")


def test_ipopt_can_use_the_tables():
    x = casadi.SX.sym("x", 2)
    equations = parse_model(with_equation("h_steam(T, P) = 3051.6")).equations.symbolic()
    problem = {"x": x, "f": (x[1] - 10) ** 2, "g": equations(x)}
    solver = casadi.nlpsol("solver", "ipopt", problem, {"ipopt.print_level": 0})
    assert solver(x0=[350, 8], lbg=0, ubg=0)["x"].nonzeros() == pytest.approx([300, 10], abs=0.05)


def test_a_boiler_takes_the_difference_of_the_enthalpies():
    known = {"feed.flow": 3600, "feed.T": 20, "feed.P": 0, "steam.T": 300, "steam.P": 8.98675}
    assert solve(parse_model(BOILER), known)["boiler.duty"] == pytest.approx(3051.6 - 84.0, abs=0.1)


def test_the_tables_need_a_pressure():
    assert "streams.feed: the steam tables need" in refusal(BOILER.replace("pressure = 0,", ""))


def test_without_coolprop_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "CoolProp", None)
    monkeypatch.delitem(sys.modules, "opcua_rdr.model.steam", raising=False)
    assert "pip install 'opcua-rdr[steam]'" in refusal(BOILER)

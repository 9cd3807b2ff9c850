import json
import math
import subprocess
import sys

import numpy as np
import pytest

from opcua_rdr.model import parse_model
from tests.support.equations import (
    assert_derivatives_match_differences,
    linearise,
    refusal,
    residuals,
)

HEAD = """
[sensors]
a = { sigma = 1 }
b = { sigma = 1 }
[constants]
k = 4
[equations]
"""


def with_equation(text):
    return f"{HEAD}e = {json.dumps(text)}"


@pytest.mark.parametrize(
    ("text", "expected", "is_linear"),
    [
        ("a - b - 1", -2, True),
        ("a / k / 2", 0.25, True),
        ("-(a + -b) * 2", 2, True),
        ("sqrt(k) * a + k**-1 + 1e-1 + .5", 4.85, True),
        ("2**3**2 * a", 1024, True),
        ("-a**2", -4, False),
        ("a + a * b", 8, False),
        ("12 / a / b", 2, False),
        ("a**b", 8, False),
        ("exp(a) + log(b)", math.exp(2) + math.log(3), False),
        ("sqrt(abs(a - 2 * b)) + log10(50 * a)", 4, False),
        ("lmtd(a, b)", 1 / math.log(1.5), False),
        ("lmtd(a + 1, b)", 3, False),
        ("lmtd(a + 1.005, b)", 0.005 / math.log(3.005 / 3), False),
    ],
)
def test_an_expression_has_its_value_and_exact_derivatives(text, expected, is_linear):
    model = parse_model(with_equation(f"{text} = 0"))
    x = np.array([2.0, 3.0])
    assert residuals(model, a=2, b=3)["e"] == pytest.approx(expected, rel=1e-12)
    assert float(model.equations.symbolic()(x)) == pytest.approx(expected, rel=1e-12)
    assert model.equations.is_linear == is_linear
    assert_derivatives_match_differences(model, x)


def test_real_tags_are_quoted():
    model = parse_model("""
        [sensors]
        "21-FT-101.PV" = { sigma = 1 }
        "débit d'eau" = { sigma = 1 }
        "FT2.PV" = { sigma = 1 }
        [equations]
        e = "'21-FT-101.PV' - 2 * 'débit d''eau' = 3 * FT2.PV"
    """)
    assert linearise(model, np.zeros(3))[1].tolist() == [[1, -2, -3]]


@pytest.mark.parametrize(("relation", "slack"), [("<=", 1), (">=", -1)])
def test_an_inequality_gets_a_slack_that_cannot_be_negative(relation, slack):
    model = parse_model(with_equation(f"a {relation} b"))
    assert linearise(model, np.zeros(3))[1].tolist() == [[1, -1, slack]]
    assert (model.variables[2].hidden, model.variables[2].lower) == (True, 0)


def test_names_and_sigmas_follow_the_rows():
    model = parse_model(HEAD + 'p = { equation = "a * b = 1", sigma = 0.5 }\nq = "a = 1"')
    assert dict(zip(model.equations.names, model.equations.sigma, strict=True)) == {
        "p": 0.5,
        "q": 0,
    }
    assert residuals(model, a=2, b=3) == {"p": 5, "q": 1}
    assert model.equations.pattern.has_sorted_indices


@pytest.mark.parametrize("text", ["log(a - 5)", "log(a - 2)", "sqrt(-a)", "b / (a - 2)"])
def test_outside_its_domain_an_equation_is_quietly_nan(text, capfd):
    model = parse_model(with_equation(f"{text} = 0") + '\nf = "a * b = 1"')
    found = residuals(model, a=2, b=3)
    assert math.isnan(found["e"])
    assert found["f"] == 5
    assert capfd.readouterr() == ("", "")


def test_a_result_survives_the_next_evaluation():
    equations = parse_model(with_equation("a * b = 0")).equations
    first = equations.linearise(np.array([2.0, 3.0]))
    equations.linearise(np.zeros(2))
    assert [part.tolist() for part in first] == [[6], [3, 2]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b", 'ends where "=" or "<=" or ">=" should follow'),
        ("a = ", "ends where a number or a name"),
        ("a = (b", 'ends where ")"'),
        ("a = b)", "brackets"),
        ("a = bb", '"bb" is not a variable. Did you mean "b"?'),
        ("a = b^2", "Write a power with **"),
        ("a = 0,5 * b", "decimals with a point"),
        ("a = 2 b", "at character 7"),
        ("a == b", "one = sign"),
        ("a < b", "Write <="),
        ("0 <= a <= b", "one relation"),
        ("a = ln(b)", 'Did you mean "log"?'),
        ("a = log(b, 2)", "log takes 1"),
        ("a = b / (k - 4)", "divides by zero"),
        ("a = log(-k)", "log has no value at -4"),
        ("a = 9**9**9**9", "has no value"),
        ("a = b * exp(1e999 * a)", "too large"),
        ("a - a = 1", "no variable is left"),
        ("a = __import__('os')", "is not a function"),
        ("a = b.real", "is not a variable"),
        ("a = [b for b in a]", "stands where"),
        ("a = " + "(" * 51 + "b" + ")" * 51, "nested more than 50"),
        ("a = " + "-" * 5000 + "b", "nested more than 50"),
        ("a = b" + " * b" * 60, "nested more than 50"),
        ("a = b" + " + b" * 2500, "longer than 10,000"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_equation_is_refused(text, expected):
    message = refusal(with_equation(text))
    assert "equations.e: " in message
    assert expected in message


def test_a_linear_model_in_one_unit_loads_no_heavy_library():
    text = with_equation("a = sqrt(k) * b").replace("sigma = 1", 'sigma = 1, unit = "t/h"')
    script = (
        f"import sys; from opcua_rdr.model import parse_model; parse_model({text!r});"
        "print({'casadi', 'pint', 'CoolProp'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"

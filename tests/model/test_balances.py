import json

import numpy as np
import pytest

from opcua_rdr.model import parse_model
from tests.support.equations import linearise, refusal


def sensors(**units):
    lines = (f'{name} = {{ sigma = 1, unit = "{unit}" }}\n' for name, unit in units.items())
    return "[sensors]\n" + "".join(lines)


FLOWS = sensors(a="", b="", c="", d="")


def coefficients(model):
    return linearise(model, np.zeros(len(model.variables)))[1]


def tank(flow_unit, inventory_unit, keys=""):
    balance = f'[balances]\ntank = {{ in = ["a"], out = ["b"], inventory = "m"{keys} }}'
    return sensors(a=flow_unit, b=flow_unit, m=inventory_unit) + balance


def test_a_balance_is_inflows_less_outflows():
    model = parse_model(FLOWS + '[balances]\nn = { in = "b", out = ["a", "c"], pressure = "d" }')
    [balance] = model.balances
    assert (balance.inflows, balance.outflows, balance.pressure) == ((1,), (0, 2), 3)
    assert coefficients(model)[balance.row].tolist() == [-1, 1, -1, 0]


def test_the_longest_of_dependent_balances_is_the_implied_one():
    model = parse_model(f"""{FLOWS}
        [balances]
        overall = {{ in = ["a"], out = ["c", "d"] }}
        pipe = {{ in = ["a"], out = ["b"] }}
        again = {{ in = ["b"], out = ["a"] }}
        split = {{ in = ["b"], out = ["c", "d"] }}
    """)
    kept = {each.name: each.row for each in model.balances if each.row is not None}
    assert len(kept) == 2
    assert "pipe" in kept
    assert all(model.equations.names[row] == name for name, row in kept.items())


def test_an_uncertain_balance_is_never_implied():
    balances = 'n = { in = "a", out = "b" }\nm = { in = "a", out = "b", sigma = 2 }'
    assert parse_model(f"{FLOWS}[balances]\n{balances}").equations.sigma.tolist() == [0, 2]


@pytest.mark.parametrize("seed", range(20))
def test_the_balances_kept_are_as_many_as_the_rank(seed):
    rng = np.random.default_rng(seed)
    ends = np.array([rng.choice(12, 2, replace=False) for _ in range(30)])
    units = {f"F{k}": rng.choice(["t/h", "kg/s", "lb/d"]) for k in range(30)}
    lines, rows = [], []
    for number in range(16):  # each around a random set of nodes
        inside = np.isin(ends, rng.choice(12, rng.integers(1, 5))).astype(int)
        row = inside[:, 1] - inside[:, 0]
        if row.min() < 0 < row.max():
            into, out = (json.dumps([f"F{k}" for k in np.flatnonzero(row == s)]) for s in (1, -1))
            lines.append(f"N{number} = {{ in = {into}, out = {out} }}")
            rows.append(row)
    model = parse_model(sensors(**units) + "[balances]\n" + "\n".join(lines))
    kept = [row for row, each in zip(rows, model.balances, strict=True) if each.row is not None]
    assert len(kept) == np.linalg.matrix_rank(kept) == np.linalg.matrix_rank(rows)


def test_an_overall_balance_of_thousands_of_flows_is_found_implied():
    count = 2000  # nodes along a header, each with a consumer
    units = {f"{kind}{k}": "" for kind in "HC" for k in range(count + 1)}
    consumers = json.dumps([f"C{k}" for k in range(count)] + [f"H{count}"])
    lines = [f'all = {{ in = "H0", out = {consumers} }}']
    lines += [f'N{k} = {{ in = "H{k}", out = ["H{k + 1}", "C{k}"] }}' for k in range(count)]
    model = parse_model(sensors(**units) + "[balances]\n" + "\n".join(lines))
    assert [balance.name for balance in model.balances if balance.row is None] == ["all"]


def test_contradictory_equations_are_refused_and_repeated_ones_are_not():
    text = f'{FLOWS}[equations]\np = "a = b + 0.1"\nq = "b = c + 0.2"\nr = "3 * a = 3 * c + '
    assert parse_model(text + '0.9"').equations.names == ("p", "q")
    assert "equations.r: this contradicts" in refusal(text + '0.91"')


def test_flows_in_different_units_are_converted_to_the_first():
    model = parse_model(
        sensors(a="t/h", b="kg/s", c="t/h") + '[balances]\nn = { in = "a", out = ["b", "c"] }'
    )
    assert model.balances[0].unit == "t/h"
    assert coefficients(model)[0] == pytest.approx([1, -3.6, -1])


def test_a_flow_with_no_unit_cannot_stand_between_two_units():
    def chain(last_unit):
        balances = (f'{a}{b} = {{ in = "{a}", out = "{b}" }}\n' for a, b in ("ab", "bc", "cd"))
        return sensors(a="m3/h", b="", c="", d=last_unit) + "[balances]\n" + "".join(balances)

    assert coefficients(parse_model(chain("m³/h")))[2].tolist() == [0, 0, 1, -1]
    assert "variables.b: this has no unit" in refusal(chain("L/s"))
    assert 'both "m3/h" and "t/h"' in refusal(chain("t/h"))


@pytest.mark.parametrize(
    ("flow_unit", "inventory_unit", "keys", "scale"),
    [
        ("", "", "", 3600),
        ("", "", ', flows_per = "min"', 60),
        ("t/h", "", "", 3600),
        ("t/h", "kg", "", 3.6),
        ("kg/s", "t", "", 1000),
        ("L/min", "m3", "", 60_000),
        ("bales/d", "bales", "", 86_400),
        ("MW", "MWh", "", 3600),
        ("gpm", "gal", "", 60),
        ("t/h", "%", ", inventory_factor = 0.8", 2880),
    ],
)
def test_a_tank_turns_the_change_of_its_inventory_into_a_flow(
    flow_unit, inventory_unit, keys, scale
):
    model = parse_model(tank(flow_unit, inventory_unit, keys))
    store = model.balances[0].tank
    assert store.scale == pytest.approx(scale)
    assert (store.inventory, model.variables[store.accumulation].hidden) == (2, True)
    assert coefficients(model).tolist() == [[1, -1, 0, -1]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (FLOWS + '[balances]\nn = { in = "a", out = "bb" }', 'n.out: "bb" is not a variable. Did'),
        (FLOWS + '[balances]\nn = { in = "a" }', "both `in` and `out`"),
        (FLOWS + '[balances]\nn = { in = "a", out = ["b", "a"] }', '"a" is listed twice'),
        (FLOWS + '[balances]\nn = { in = "a", out = "b", flows_per = "s" }', "Add its `inventory`"),
        (
            FLOWS + '[variables]\nm = {}\n[balances]\nn = { in = "a", inventory = "m" }',
            '"m" has no sensor',
        ),
        (
            sensors(a="t/h", b="m3/h") + '[balances]\nn = { in = "a", out = "b" }',
            '"m3/h" and "t/h" measure different things',
        ),
        (sensors(a="K", b="°C") + '[balances]\nn = { in = "a", out = "b" }', "different zeros"),
        (tank("t/h", "%"), 'Add `inventory_factor`: how much the tank holds, in t, for each "%"'),
        (tank("", "m"), "Add `inventory_factor`"),
        (tank("t/h", "m3"), "Add `inventory_factor`"),
        (tank("kg", "kg"), "not a quantity per time"),
        (tank("t/h", "t", ', flows_per = "s"'), "says this already"),
    ],
)
def test_a_bad_balance_is_refused(text, expected):
    assert expected in refusal(text)

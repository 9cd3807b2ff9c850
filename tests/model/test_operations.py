"""Each unit operation against a calculation by hand, which stands beside the expected number."""

import math

import pytest

from opcua_rdr.model import parse_model
from tests.support.equations import refusal, solve

COMPONENTS = """
[sensors]
spare = { sigma = 1 }
[components]
water = { cp = 4, latent_heat = 2400, molar_mass = 18 }
oil = { cp = [2, 0.01] }
A = { cp = 2, molar_mass = 30 }
B = { cp = 2, molar_mass = 60 }
C = { cp = 2, molar_mass = 60 }
[streams]
"""
MIXTURE = "components = { water = 0.5, oil = 0.5 }"
WARM = "flow = 100, temperature = 50"


def flowsheet(operation, tail="", **streams):
    lines = "".join(f"{name} = {{ {keys} }}\n" for name, keys in streams.items())
    return f"{COMPONENTS}{lines}[operations.U]\n{operation}\n{tail}"


def solved(text, **known):
    known = {name.replace("_", "."): value for name, value in known.items()}
    return solve(parse_model(text), known | {"spare": 0})


def test_a_mixer_conserves_mass_components_and_energy():
    text = flowsheet(
        'type = "mixer"\nin = ["a", "b"]\nout = "c"',
        a=f'{WARM}, components = "water"',
        b=f'{WARM}, components = "A"',
        c=f"{WARM}, components = {{ water = 0.5, A = 0.5 }}",
    )
    found = solved(text, a_flow=100, a_T=20, b_flow=300, b_T=70)
    assert (found["c.flow"], found["c.water"]) == pytest.approx((400, 0.25))
    assert found["c.T"] == pytest.approx((100 * 4 * 20 + 300 * 2 * 70) / (100 * 4 + 300 * 2))


def test_streams_with_flows_alone_give_a_linear_balance():
    model = parse_model(flowsheet('type = "mixer"\nin = ["a", "b"]\nout = "c"', a="", b="", c=""))
    [balance] = model.balances
    assert (balance.name, balance.unit, model.equations.is_linear) == ("U", "kg/h", True)
    assert [model.variable_names[each] for each in balance.inflows] == ["a.flow", "b.flow"]


def test_a_splitter_keeps_composition_and_temperature_even_in_a_shut_branch():
    stream = f"{WARM}, {MIXTURE}"
    text = flowsheet('type = "splitter"\nin = "a"\nout = ["b", "c"]', a=stream, b=stream, c=stream)
    found = solved(text, a_flow=100, a_T=80, a_oil=0.2, b_flow=0)
    assert [found[name] for name in ("c.flow", "b.T", "b.water")] == pytest.approx([100, 80, 0.8])


def test_a_heater_integrates_a_polynomial_heat_capacity():
    stream = f"{WARM}, {MIXTURE}"
    text = flowsheet('type = "heater"\nin = "a"\nout = "b"', a=stream, b=stream)
    found = solved(text, a_flow=3600, a_T=20, a_oil=0.25, b_T=120)
    oil = 2 * (120 - 20) + 0.01 / 2 * (120**2 - 20**2)
    assert found["U.duty"] == pytest.approx(0.25 * oil + 0.75 * 4 * (120 - 20))


def test_boiling_takes_the_latent_heat_in_the_units_chosen():
    text = flowsheet(
        'type = "heater"\nin = "a"\nout = "b"\nduty = 2.7',
        tail='[stream_units]\nflow = "t/h"\ntemperature = "K"\nduty = "MW"',
        a=f'{WARM}, components = "water"',
        b=f'{WARM}, components = "water", phase = "vapour"',
    )
    # 2400 + 4 * 75 = 2700 kJ/kg, so 2.7 MW boil 1 kg/s.
    assert solved(text, a_T=298.15, b_T=373.15)["b.flow"] == pytest.approx(3.6)


def exchanger(keys, tail=""):
    hot = 'flow = 3600, components = "A", temperature = '
    cold = 'flow = 3600, components = "water", temperature = '
    operation = f'type = "exchanger"\nhot = ["a", "b"]\ncold = ["c", "d"]\n{keys}'
    return flowsheet(operation, tail, a=hot + "100", b=hot + "60", c=cold + "20", d=cold + "50")


@pytest.mark.parametrize(
    ("cold_flow", "effectiveness"),
    [
        # Counterflow by the effectiveness-NTU method, with NTU = 3 / 2.
        (3600, (1 - math.exp(-0.75)) / (1 - 0.5 * math.exp(-0.75))),
        (1800, 1.5 / 2.5),  # equal capacity flows, where the log mean is 0 / 0
    ],
)
def test_an_exchanger_with_a_known_ua_fixes_both_outlets(cold_flow, effectiveness):
    found = solved(exchanger("ua = 3"), a_flow=3600, a_T=100, c_flow=cold_flow, c_T=20)
    assert found["U.duty"] == pytest.approx(effectiveness * 2 * (100 - 20))


def test_an_exchanger_estimates_its_ua():
    text = exchanger('ua = "U.UA"', '[variables]\n"U.UA" = { guess = 1 }')
    found = solved(text, a_flow=3600, a_T=100, b_T=60, c_flow=3600, c_T=20)
    assert found["d.T"] == pytest.approx(40)
    assert found["U.UA"] == pytest.approx(80 / ((60 - 40) / math.log(60 / 40)))
    assert [balance.name for balance in parse_model(text).balances] == ["U.hot", "U.cold"]


SEPARATOR = 'type = "separator"\nin = "a"\nout = ["b", "c"]\n'


def test_a_separator_sends_the_recovery_to_its_first_outlet():
    stream = f"{WARM}, {MIXTURE}"
    keys = "recovery = { water = 0.9, oil = 0.2 }\nsame_temperature = true\nduty = 0"
    text = flowsheet(SEPARATOR + keys, a=stream, b=stream, c=stream)
    found = solved(text, a_flow=100, a_oil=0.5, a_T=70)
    assert (found["b.flow"], found["b.oil"]) == pytest.approx((45 + 10, 10 / 55))
    assert (found["b.T"], found["c.T"]) == pytest.approx((70, 70))


def reactor(reactions, outlet="A = 0.5, B = 0.5", keys=""):
    return flowsheet(
        f'type = "reactor"\nin = "a"\nout = "b"\nreactions = [{reactions}]\n{keys}',
        a=f'{WARM}, components = "A"',
        b=f"{WARM}, components = {{ {outlet} }}",
    )


DIMER = "{ reactants = { A = 2 }, products = { B = 1 }, conversion = 0.8, heat = -9 }"


def test_a_reactor_converts_and_heats():
    found = solved(reactor(DIMER, keys="duty = 0"), a_flow=600, a_T=25)
    # 80% of 20 kmol/h of A make 8 of B, and 72,000 kJ/h warm 1200 kJ/(h K).
    assert [found[name] for name in ("U.extent", "b.B", "b.T")] == pytest.approx([8, 0.8, 85])


def test_the_extents_of_reactions_in_series_follow_from_the_outlet():
    reactions = (
        "{ reactants = { A = 2 }, products = { B = 1 } }, "
        "{ reactants = { B = 1 }, products = { C = 1 }, heat = -36 }"
    )
    text = reactor(reactions, "A = 0.4, B = 0.3, C = 0.3")
    found = solved(text, a_flow=600, a_T=25, b_T=25, b_B=0.3, b_C=0.2)
    assert (found["U.extent1"], found["U.extent2"]) == pytest.approx((5, 2))
    assert found["U.duty"] == pytest.approx(-2 * 36_000 / 3600)


HEATER = 'type = "heater"\nin = "a"\nout = "b"'
WATER = f'{WARM}, components = "water"'


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (flowsheet('type = "mixxer"'), 'operations.U: "mixxer" is not a type of operation. Did'),
        (flowsheet('in = "a"'), "`type` is missing. Choose from mixer"),
        (flowsheet(HEATER + "\ndutty = 1"), 'U.dutty: unknown key. Did you mean "duty"?'),
        (flowsheet(HEATER, a=WATER, bb=WATER), '"b" is not in [streams]. Did you mean "bb"?'),
        (flowsheet(HEATER, f"[operations.V]\n{HEATER}", a=WATER, b=WATER), 'already enters "U"'),
        (flowsheet(HEATER, a=WATER, b='components = "water"'), 'the temperature of "b"'),
        (flowsheet(HEATER, a=WARM, b=WARM), "streams.a: an energy balance needs"),
        (flowsheet(HEATER, a=WATER, b=f"{WARM}, {MIXTURE}"), "same components in both"),
        (flowsheet(HEATER, a='components = "watre"'), 'Did you mean "water"?'),
        (flowsheet(HEATER, a="components = { A = 0.5, B = 0.1 }"), "add up to 0.6"),
        (flowsheet(HEATER + '\nduty = "Q"', a=WATER, b=WATER), 'U.duty: "Q" is not a variable'),
        (flowsheet(HEATER, '[stream_units]\nflow = "m3/h"'), 'converts to "kg/h"'),
        (flowsheet(HEATER, '[variables]\n"a.flwo" = {}', a=WATER, b=WATER), "It has a.T, a.flow"),
        (flowsheet(HEATER, '[variables]\n"U.dutty" = {}', a=WATER, b=WATER), "It has U.duty"),
        (flowsheet(SEPARATOR, a=MIXTURE, b=WATER, c=WATER), '"oil" enters but is in no outlet'),
        (flowsheet(SEPARATOR, a=MIXTURE, b=WATER, c=""), '"c" has no `components`'),
        (
            flowsheet(SEPARATOR + "recovery = { oil = 0.5 }", a=MIXTURE, b=MIXTURE, c=WATER),
            'a recovery of "oil" needs it',
        ),
        (exchanger("ua = 0"), "must be above 0"),
        (reactor(DIMER.replace("0.8", "80")), "between 0 and 1"),
        (reactor(DIMER.replace("A = 2", "A = 1")), "turns 30 kg into 60 kg"),
        (reactor(DIMER.replace("B = 1", "oil = 1")), "components.oil: it reacts"),
        (reactor(DIMER, outlet="B = 1"), "Remove `conversion`"),
        (reactor(DIMER, outlet="A = 1"), '"B" is formed but is in no outlet'),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_flowsheet_is_refused(text, expected):
    assert expected in refusal(text)

import pytest

from opcua_rdr.model import parse_model
from tests.support.equations import refusal


def measuring(sensor_unit, variable_unit, keys=""):
    return f"""
        [sensors]
        x = {{ sigma = 2, systematic = 3, unit = "{sensor_unit}"{keys} }}
        [variables]
        x = {{ unit = "{variable_unit}" }}
    """


# From the definitions of the units; 1 atm is 1.01325 bar and 14.695949 psi.
@pytest.mark.parametrize(
    ("sensor_unit", "reading", "variable_unit", "value"),
    [
        ("t/h", 36, "kg/s", 10),
        ("kt/d", 24, "t/hr", 1000),
        ("m3/h", 3.6, "L/s", 1),
        ("m³/h", 3.6, "m^3/s", 0.001),
        ("bbl/d", 1, "gal/d", 42),
        ("kNm3/h", 2, "Nm³/h", 2000),
        ("°C", 100, "K", 373.15),
        ("degF", 212, "C", 100),
        ("barg", 1, "bar", 2.01325),
        ("bar(g)", 1, "kPa", 201.325),
        ("psig", 0, "psia", 14.695949),
        ("psig", 14.503774, "barg", 1),
        ("mmH2O", 1, "Pa", 9.80665),
        ("%", 5, "kg/kg", 0.05),
        ("ppm", 5, "%", 0.0005),
        ("Gcal/h", 1, "MW", 1.163),
        ("1/min", 60, "1/s", 1),
        ("bales per shift", 7, "bales per shift", 7),
    ],
)
def test_a_reading_and_its_errors_are_converted(sensor_unit, reading, variable_unit, value):
    [sensor] = parse_model(measuring(sensor_unit, variable_unit)).sensors
    assert sensor.scale * reading + sensor.offset == pytest.approx(value, rel=1e-7)
    assert (sensor.sigma, sensor.systematic) == (2 * sensor.scale, 3 * sensor.scale)
    assert sensor.unit == sensor_unit


@pytest.mark.parametrize(
    ("sensor_unit", "variable_unit", "expected"),
    [
        ("m3/h", "t/h", "measure different things"),
        ("Nm3/h", "m3/h", "measure different things"),
        ("Nm3/h", "Sm3/h", "measure different things"),
        ("ton/h", "kg/h", "different things in different places"),
        ("bales/h", "kg/h", "not a unit that can be converted"),
        ("kg/(h", "kg/h", "not a unit that can be converted"),
        ("9**9**9 kg", "kg", "not a unit that can be converted"),
        ("dB", "%", "not proportional"),
    ],
)
def test_units_that_do_not_convert_are_refused(sensor_unit, variable_unit, expected):
    message = refusal(measuring(sensor_unit, variable_unit))
    assert "sensors.x.unit: " in message
    assert expected in message


def test_a_variable_takes_the_unit_of_the_sensor_of_its_name():
    model = parse_model("""
        [sensors]
        spare = { sigma = 1, unit = "kg/s", variable = "feed" }
        feed = { sigma = 1, unit = "t/h" }
    """)
    assert model.variables[0].unit == "t/h"
    assert [sensor.scale for sensor in model.sensors] == pytest.approx([3.6, 1])


@pytest.mark.parametrize(
    ("count_unit", "flow_unit", "scale", "published_unit"),
    [
        ("", "", 3600, ""),
        ("m3", "", 3600, "m3/h"),
        ("", "kg/min", 60, "kg/min"),
        ("t", "kg/s", 1000, "kg/s"),
        ("kWh", "MW", 3.6, "MW"),
    ],
)
def test_a_totalizer_gives_a_flow(count_unit, flow_unit, scale, published_unit):
    model = parse_model(measuring(count_unit, flow_unit, ", totalizer = { rollover = 1000 }"))
    [sensor] = model.sensors
    assert sensor.scale == pytest.approx(scale)
    assert (sensor.sigma, sensor.totalizer.rollover) == (2, 1000)
    assert model.variables[0].unit == published_unit

"""A unit as OPC UA describes it (Part 8, 5.6.3)."""

from functools import cache

from asyncua import ua

_NAMESPACE = "http://www.opcfoundation.org/UA/units/un/cefact"
_NO_CODE = -1

# Common codes of UNECE Recommendation 20, with the ways that a model file may spell each.
_SPELLINGS = {
    "KGS": "kg/s",
    "E93": "kg/h",
    "E18": "t/h",
    "MQS": "m3/s",
    "MQH": "m3/h",
    "G51": "L/s l/s",
    "L2": "L/min l/min",
    "E32": "L/h l/h",
    "KGM": "kg",
    "TNE": "t",
    "MTQ": "m3",
    "LTR": "L l",
    "MTR": "m",
    "CEL": "degC °C",
    "FAH": "degF °F",
    "KEL": "K",
    "PAL": "Pa",
    "KPA": "kPa",
    "MPA": "MPa",
    "BAR": "bar",
    "MBR": "mbar",
    "WTT": "W",
    "KWT": "kW",
    "MAW": "MW",
    "P1": "%",
}
_CODES = {unit: code for code, units in _SPELLINGS.items() for unit in units.split()}


@cache
def engineering_units(unit: str) -> ua.DataValue:
    code = _CODES.get(unit.replace("**", "").replace("^", "").replace("³", "3"))
    unit_id = int.from_bytes(code.encode(), "big") if code else _NO_CODE
    text = ua.LocalizedText(unit)
    return ua.DataValue(ua.Variant(ua.EUInformation(_NAMESPACE, unit_id, text, text)))

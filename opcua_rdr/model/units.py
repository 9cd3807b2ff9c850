"""Converting between units as engineers spell them.

A unit is only a label until two different ones meet, so pint is seldom loaded.
"""

import math
import re
from functools import cache
from typing import Any, NamedTuple

SECONDS = {
    "s": 1.0,
    "sec": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "hr": 3600.0,
    "d": 86400.0,
    "day": 86400.0,
}

_ATMOSPHERE = 101325  # Pa; what a gauge pressure is counted from
_DEFINITIONS = (
    f"barg = 1e5 * pascal; offset: {_ATMOSPHERE}",
    f"mbarg = 100 * pascal; offset: {_ATMOSPHERE}",
    f"kPag = 1e3 * pascal; offset: {_ATMOSPHERE}",
    f"MPag = 1e6 * pascal; offset: {_ATMOSPHERE}",
    f"psig = 6894.757293168362 * pascal; offset: {_ATMOSPHERE}",
    "bara = bar",
    "psia = psi",
    # Each is a dimension of its own: their reference conditions differ from site to site.
    "normal_cubic_metre = [normal_volume]",
    "standard_cubic_metre = [standard_volume]",
    "MMBtu = 1e6 * Btu",
    "gpm = gallon / minute",
    "bpd = oil_barrel / day",
    "tph = tonne / hour",
)
_SPELLINGS = (
    (r"^(deg ?|[°º] ?)?([CF])$", r"deg\2"),
    (r"\s*\(([ag])\)$", r"\1"),
    (r"Nm(3|³|\^3)", "normal_cubic_metre"),
    (r"Sm(3|³|\^3)", "standard_cubic_metre"),
    (r"\bbbl\b", "oil_barrel"),  # pint's own barrel has 31.5 gallons, not 42
    (r"\bkt\b", "kilotonne"),  # and its kt is a knot
    (r"\b([kMG]?)cal\b", r"\1cal_it"),  # the steam engineer's calorie, 4.1868 J
    (r"(?<=[A-Za-z])([23])\b", r"**\1"),
)
# Tons, and the M that means a thousand in the oil and gas trade, differ by country.
_AMBIGUOUS = re.compile(r"\b(tons?|T|MT|mt|Mlb|MBtu|Mbbl|barrels?)\b")
# pint would work out any arithmetic in a unit, however long that takes.
_EXPONENT = re.compile(r"(?<=[^\W\d])(\*\*|\^)-?\d\b(?!\s*(\*\*|\^))|^1(?=/)|(?<=H)2(?=O)")


class UnitError(ValueError):
    """Why two units cannot be converted, as a clause."""


class Conversion(NamedTuple):
    """`target = scale * source + offset`."""

    scale: float = 1.0
    offset: float = 0.0


@cache
def conversion(source: str, target: str) -> Conversion:
    """How to turn a value in `source` into one in `target`. No unit at all matches any."""
    if source == target or not source or not target:
        return Conversion()
    given, wanted = _parse(source), _parse(target)
    if given.dimensionality != wanted.dimensionality:
        raise UnitError(f'"{source}" and "{target}" measure different things')
    try:
        zero, one, two = (_registry().convert(value, given, wanted) for value in (0.0, 1.0, 2.0))
    except TypeError:
        raise UnitError(f'"{source}" cannot be converted to "{target}"') from None
    if not math.isclose(two - one, one - zero, rel_tol=1e-6):
        raise UnitError(f'"{source}" is not proportional to "{target}"')
    return Conversion(float(one - zero), float(zero))


def split_rate(unit: str) -> tuple[str, float]:
    """The quantity of a flow's unit, and the seconds in its time: ("t", 3600) for "t/h"."""
    quantity, _, time = unit.rpartition("/")
    if quantity and time.strip() in SECONDS:
        return quantity.strip(), SECONDS[time.strip()]
    if _parse(unit).dimensionality.get("[time]", 0) >= 0:
        raise UnitError(f'"{unit}" is not a quantity per time, such as "t/h"')
    return f"({unit})*h", SECONDS["h"]


def _parse(unit: str) -> Any:
    if _AMBIGUOUS.search(unit):
        raise UnitError(f'"{unit}" means different things in different places (a tonne is "t")')
    spelt = unit
    for pattern, replacement in _SPELLINGS:
        spelt = re.sub(pattern, replacement, spelt)
    unknown = UnitError(f'"{unit}" is not a unit that can be converted')
    if re.search(r"\d|\^|\*\*", _EXPONENT.sub("", spelt)):
        raise unknown
    try:
        return _registry().Unit(spelt)
    except Exception:  # pint's parser raises many kinds
        raise unknown from None


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry

"""Each point's mean over the period, and what a flow or a power adds up to."""

from contextlib import suppress
from typing import Any

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.drawing.encoding import numbers
from opcua_rdr.drawing.points import Points
from opcua_rdr.model import Model
from opcua_rdr.model.units import SECONDS, UnitError, split_rate
from opcua_rdr.offline.report.means import Means

_NO_RATE = ("", np.nan)
_RATES_WITHOUT_SLASH = {
    "gpm": ("gal", SECONDS["min"]),
    "tph": ("t", SECONDS["h"]),
    "bpd": ("bbl", SECONDS["d"]),
    **{power: (f"{power}h", SECONDS["h"]) for power in ("W", "kW", "MW", "GW")},
}


class Totals:
    def __init__(self, model: Model, points: Points) -> None:
        count = len(points.names)
        self._raw, self._reconciled, self._correction = (Means(count) for _ in range(3))
        # A flow with no unit has that of its balance.
        units = {flow: b.unit for b in model.balances for flow in (*b.inflows, *b.outflows)}
        self._rates = [
            _rate(model.variables[variable].unit or units.get(variable, ""), variable in units)
            for variable in points.variables.tolist()
        ]

    def add(self, seconds: Floats, raw: Floats, reconciled: Floats) -> None:
        self._raw.add(seconds, raw)
        self._reconciled.add(seconds, reconciled)
        self._correction.add(seconds, reconciled - raw)

    def columns(self, span: float) -> dict[str, Any]:
        """Nothing is filled in: a total counts only the share of `span` that it covers."""
        per = np.array([seconds for _, seconds in self._rates])
        return {
            "unit": [unit for unit, _ in self._rates],
            "mean": numbers(self._reconciled.mean),
            "correction": numbers(self._correction.mean),
            "raw": numbers(_total(self._raw, per)),
            "rawCover": numbers(self._raw.seconds / span),
            "reconciled": numbers(_total(self._reconciled, per)),
            "reconciledCover": numbers(self._reconciled.seconds / span),
        }


def _total(means: Means, per: Floats) -> Floats:
    return np.where(means.seconds > 0, means.integral / per, np.nan)


def _rate(unit: str, is_flow: bool) -> tuple[str, float]:
    """The unit of the total, and the seconds that `unit` is per."""
    if unit in _RATES_WITHOUT_SLASH:
        return _RATES_WITHOUT_SLASH[unit]
    # A pressure is "per time" to dimensional analysis too, so only flows are given to that.
    if unit and (is_flow or unit.rpartition("/")[2].strip() in SECONDS):
        with suppress(UnitError):
            quantity, seconds = split_rate(unit)
            return _NO_RATE if quantity == "1" else (quantity, seconds)
    return _NO_RATE

"""How far each balance is from closing: by the readings, and by the reconciled values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from opcua_rdr.arrays import Floats
from opcua_rdr.drawing.encoding import numbers
from opcua_rdr.drawing.trends import STATE_CODES, Codes
from opcua_rdr.model import Model
from opcua_rdr.model.units import conversion
from opcua_rdr.offline.report.means import Means
from opcua_rdr.records import Result


class Closures:
    """An imbalance is what enters, less what leaves or is stored, in the balance's unit.

    Before reconciliation, a flow that has no sensor counts at its reconciled value.
    """

    def __init__(self, model: Model) -> None:
        balances = model.balances
        self.places = {balance.name: place for place, balance in enumerate(balances)}
        self._terms = _terms(model)
        self._metered = np.array([sensor is not None for sensor in model.main_sensors], bool)
        self._has_meter = abs(self._terms) @ self._metered > 0
        tanks = [(place, balance.tank) for place, balance in enumerate(balances) if balance.tank]
        self._tanks = np.array([place for place, _ in tanks], np.intp)
        self._inventories = np.array([tank.inventory for _, tank in tanks], np.intp)
        self._tank_scales = np.array([tank.scale for _, tank in tanks])
        self._last_levels = np.full((1, len(tanks)), np.nan)
        self._inflow, self._before, self._after, self._before_squared, self._after_squared = (
            Means(len(balances)) for _ in range(5)
        )

    def add(
        self, results: Sequence[Result], seconds: Floats, intervals: Floats
    ) -> tuple[Floats, Floats, Codes]:
        """Returns each sample's imbalances before and after, and the balances' states."""
        raw = np.array([result.raw for result in results])
        reconciled = np.array([result.reconciled for result in results])
        before = np.where(self._metered, raw, reconciled) @ self._terms.T
        before[:, ~self._has_meter] = np.nan
        levels = raw[:, self._inventories]
        rises = np.diff(levels, axis=0, prepend=self._last_levels)
        before[:, self._tanks] -= self._tank_scales * rises / intervals[:, None]
        self._last_levels = levels[-1:]

        states, leaks = self._troubles(results)
        after = reconciled @ self._terms.T
        # A tank's reconciled filling rate takes up all that does not leak.
        is_known = np.isfinite(after[:, self._tanks])
        after[:, self._tanks] = np.where(is_known, leaks[:, self._tanks], np.nan)

        self._inflow.add(seconds, reconciled @ self._terms.maximum(0).T)
        self._before.add(seconds, before)
        self._after.add(seconds, after)
        self._before_squared.add(seconds, before**2)
        self._after_squared.add(seconds, after**2)
        return before, after, states

    def noise(self, sigmas: Floats) -> Floats:
        """Of each imbalance, if the variables' readings have these `sigmas`."""
        return np.sqrt(self._terms.power(2) @ sigmas**2)

    def columns(self) -> dict[str, Any]:
        return {
            "inflow": numbers(self._inflow.mean),
            "before": numbers(self._before.mean),
            "after": numbers(self._after.mean),
            "beforeRms": numbers(np.sqrt(self._before_squared.mean)),
            "afterRms": numbers(np.sqrt(self._after_squared.mean)),
            "estimated": (abs(self._terms) @ ~self._metered > 0).tolist(),
        }

    def _troubles(self, results: Sequence[Result]) -> tuple[Codes, Floats]:
        shape = len(results), len(self.places)
        states, leaks = np.zeros(shape, np.uint8), np.zeros(shape)
        for row, result in enumerate(results):
            for name in self.places.keys() & result.imbalances:
                states[row, self.places[name]] = STATE_CODES["imbalance"]
            for leak in result.leaks:
                states[row, self.places[leak.balance]] = STATE_CODES["leak"]
                leaks[row, self.places[leak.balance]] = leak.flow
        return states, leaks


def _terms(model: Model) -> sparse.csr_array:
    """By balance and variable: what one unit of the variable adds to the imbalance."""
    terms = sparse.dok_array((len(model.balances), len(model.variable_names)))
    for place, balance in enumerate(model.balances):
        for sign, flows in ((1, balance.inflows), (-1, balance.outflows)):
            for flow in flows:
                scale = conversion(model.variables[flow].unit, balance.unit).scale
                terms[place, flow] = sign * scale
    return terms.tocsr()

"""The rows of a page: each sensor, and then each variable that has none."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.drawing.states import describe_states
from opcua_rdr.model import Model
from opcua_rdr.records import Result, Status


class Points:
    """A point's figures are all in its variable's unit."""

    def __init__(self, model: Model) -> None:
        self._model = model
        sensors, main = model.sensors, model.main_sensors
        self._unmetered = [variable for variable, sensor in enumerate(main) if sensor is None]
        self.names = (*model.sensor_names, *(model.variable_names[v] for v in self._unmetered))
        self.variables = np.array([s.variable for s in sensors] + self._unmetered, np.intp)
        self.main = np.array([sensor or 0 for sensor in main], np.intp)  # each variable's point
        self.main[self._unmetered] = np.arange(len(sensors), len(self.names))
        further = [(at, s) for at, s in enumerate(sensors) if main[s.variable] != at]
        self._further = np.array([at for at, _ in further], np.intp)
        # Only the engine knows a totalizer's rate, and it gives that of main sensors alone.
        self._scale = np.array([np.nan if s.totalizer else s.scale for _, s in further])
        self._offset = np.array([s.offset for _, s in further])

    def figures(self, results: Sequence[Result]) -> tuple[Floats, Floats, Floats]:
        """Raw, reconciled and sigma, each with a row for a result and a column for a point."""
        raw = np.array([result.raw for result in results])[:, self.variables]
        if len(self._further):
            readings = np.array([result.readings[self._further] for result in results])
            raw[:, self._further] = readings * self._scale + self._offset
        reconciled = np.array([result.reconciled for result in results])[:, self.variables]
        sigma = np.array([result.sigma for result in results])[:, self.variables]
        return raw, reconciled, sigma

    def statuses(self, result: Result) -> tuple[Status, ...]:
        return (*result.sensor_status, *(result.status[v] for v in self._unmetered))

    def outline(self) -> dict[str, Any]:
        """The plant as JSON. A balance lists its variables by name."""
        model, names = self._model, self._model.variable_names
        return {
            "name": model.name,
            "version": model.version,
            "period": model.window.period,
            "diagnosed": model.diagnosis.enabled,
            "points": [self._describe(point) for point in range(len(self.names))],
            "balances": [
                {
                    "name": balance.name,
                    "unit": balance.unit,
                    "in": [names[flow] for flow in balance.inflows],
                    "out": [names[flow] for flow in balance.outflows],
                    "inventory": names[balance.tank.inventory] if balance.tank else None,
                    "pressure": None if balance.pressure is None else names[balance.pressure],
                }
                for balance in model.balances
            ],
            "states": describe_states(model),
        }

    def _describe(self, point: int) -> dict[str, Any]:
        sensors, variable = self._model.sensors, self._model.variables[self.variables[point]]
        kind = "computed"
        if point < len(sensors):
            kind = "laboratory" if sensors[point].laboratory else "sensor"
        return {
            "name": self.names[point],
            "kind": kind,
            "variable": variable.name,
            "main": bool(self.main[self.variables[point]] == point),
            "unit": variable.unit,
            "description": variable.description,
        }

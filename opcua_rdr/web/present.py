"""The plant as it is now, and whether that can be believed."""

import time
from collections import deque
from typing import Any, Literal

import numpy as np

from opcua_rdr.drawing.encoding import event_record, moment, number, numbers
from opcua_rdr.drawing.points import Points
from opcua_rdr.records import Event, Quality, Result
from opcua_rdr.service.output import Step
from opcua_rdr.service.service import Service

Staleness = Literal["starting", "stalled", "no-readings"]

_RECENT_EVENTS = 1000
_SHORTEST_GRACE = 5.0  # seconds that a step may be late, if the period is shorter


class Present:
    """Follows a service. A step costs it next to nothing unless someone asks."""

    def __init__(self, service: Service) -> None:
        self.recent_events: deque[Event] = deque(maxlen=_RECENT_EVENTS)
        self._service = service
        self._model, self._points = service.model, Points(service.model)
        self._stepped_at = time.monotonic()
        service.listen(self._note)

    @property
    def points(self) -> Points:
        if self._model is not self._service.model:
            self._model, self._points = self._service.model, Points(self._service.model)
        return self._points

    @property
    def stale(self) -> Staleness | None:
        step, period = self._step, self._service.model.window.period
        if step is None:
            return "starting"
        if time.monotonic() - self._stepped_at > period + max(period, _SHORTEST_GRACE):
            return "stalled"
        if not (step.source_connected and np.isfinite(step.result.readings).any()):
            return "no-readings"
        return None

    def status(self) -> dict[str, Any]:
        step, problems = self._step, self._service.health().problems
        return self._stamp() | {
            "problems": problems,
            "history": self._service.history() is not None,
            "open_events": [event_record(event) for event in self._service.open_events()],
            "step": step and _findings(step.result),
        }

    def values(self) -> dict[str, Any]:
        step, points, stamp = self._step, self.points, self._stamp()
        if step is None:
            return stamp | {"points": None}
        result = step.result
        raw, reconciled, sigma = (numbers(rows[0]) for rows in points.figures([result]))
        qualities = [Quality.BAD] * len(result.quality) if stamp["stale"] else result.quality
        columns = {
            "name": points.names,
            "raw": raw,
            "reconciled": reconciled,
            "sigma": sigma,
            "status": points.statuses(result),
            "quality": [qualities[variable] for variable in points.variables.tolist()],
        }
        return stamp | {"points": columns}

    @property
    def _step(self) -> Step | None:
        """The latest, unless a reload has just replaced its model."""
        step, model = self._service.latest, self._service.model
        if step is None or step.model_version != model.version:
            return None
        return step

    def _stamp(self) -> dict[str, Any]:
        step = self._step
        return {
            "version": self._service.model.version,
            "time": step and moment(step.result.time),
            "stale": self.stale,
        }

    def _note(self, step: Step) -> None:
        self._stepped_at = time.monotonic()
        self.recent_events.extend(step.result.events)


def _findings(result: Result) -> dict[str, Any]:
    test = result.global_test
    return {
        "converged": bool(result.converged),
        "steady": bool(result.steady),
        "global_test": {
            "chi_square": number(test.chi_square),
            "degrees_of_freedom": int(test.degrees_of_freedom),
            "passed": bool(test.passed),
        },
        "leaks": [
            {"balance": leak.balance, "flow": number(leak.flow), "sigma": number(leak.sigma)}
            for leak in result.leaks
        ],
        "imbalances": result.imbalances,
        "excluded": result.excluded,
    }

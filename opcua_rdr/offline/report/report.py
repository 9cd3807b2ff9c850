"""Gathering a run's results, a block at a time, and writing the report."""

import base64
import math
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opcua_rdr.arrays import Floats
from opcua_rdr.drawing.document import compose
from opcua_rdr.drawing.encoding import event_record, moment, numbers
from opcua_rdr.drawing.points import Points
from opcua_rdr.drawing.trends import CURVES, STATE_CODES, STATES, Codes, Trends
from opcua_rdr.model import Model
from opcua_rdr.offline.exports import Export
from opcua_rdr.offline.report.closures import Closures
from opcua_rdr.offline.report.ranking import Ranking
from opcua_rdr.offline.report.totals import Totals
from opcua_rdr.offline.summary import Summary
from opcua_rdr.records import Event, Result

_BODY = Path(__file__).parent / "static" / "report.html"
_MOST_EVENTS = 2000
_MOST_WARNINGS = 20
_BINS = (24, 1200)  # of a trend: the fewest and the most
_BINS_IN_ALL = 300_000  # of all trends; each takes 33 bytes of the file
_BLOCK_VALUES = 20_000  # samples times series that wait to be worked on together
_GAP = 1.5  # periods between samples, beyond which the time between them is not covered


class Report:
    """Takes a result for each sample of `export`."""

    def __init__(self, model: Model, export: Export) -> None:
        self._model = model
        self._export = export
        self._points = points = Points(model)
        self._totals = Totals(model, points)
        self._closures = Closures(model)
        self._ranking = Ranking(points.names, list(self._closures.places))
        series = len(points.names) + len(model.balances)
        bins = int(np.clip(_BINS_IN_ALL // series, *_BINS))
        self._trends = Trends(series, len(export), bins, export.period)
        self._noise = np.array([(s.sigma, s.sigma_share, s.systematic) for s in model.sensors]).T
        self._block: list[Result] = []
        self._block_size = max(1, _BLOCK_VALUES // series)
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self._event_count = 0
        self._last_time = math.nan
        self._covered = 0.0  # seconds

    def add(self, result: Result) -> None:
        self._events.extend(result.events)
        self._event_count += len(result.events)
        self._block.append(result)
        if len(self._block) == self._block_size:
            self._digest()

    def write(self, path: Path, summary: Summary) -> None:
        """`summary` has had the same results."""
        if self._block:
            self._digest()
        document = compose(_BODY, f"{self._model.name}: report", self._data(summary))
        path.write_text(document.html, encoding="utf-8")

    def _digest(self) -> None:
        results, self._block = self._block, []
        times = np.array([result.time.timestamp() for result in results])
        intervals, period = np.diff(times, prepend=self._last_time), self._export.period
        seconds = np.where(intervals <= _GAP * period, intervals, period)
        self._last_time = times[-1]
        self._covered += seconds.sum()
        with np.errstate(all="ignore"):  # a wild reading may overflow
            raw, reconciled, sigma = self._points.figures(results)
            before, after, balance_states = self._closures.add(results, seconds, intervals)
            states = np.hstack([self._states(results), balance_states])
            self._totals.add(seconds, raw, reconciled)
            # A leak has been estimated; of an imbalance we know only what the readings show.
            losses = np.where(balance_states == STATE_CODES["leak"], after, before)
            errors = np.hstack([raw - reconciled, losses])
            self._ranking.add(seconds, states, errors, self._noises(reconciled))
            pairs = (raw, before), (reconciled, after), (sigma, np.full_like(after, np.nan))
            raw, reconciled, sigma = map(np.hstack, pairs)
            self._trends.add(times, raw, reconciled, sigma, states)

    def _states(self, results: list[Result]) -> Codes:
        states = np.empty((len(results), len(self._points.names)), np.uint8)
        last = None
        for row, result in enumerate(results):
            if (statuses := (result.sensor_status, result.status)) != last:  # seldom
                codes = np.array([STATE_CODES[each] for each in self._points.statuses(result)])
            states[row], last = codes, statuses
        return states

    def _noises(self, reconciled: Floats) -> Floats:
        """The declared error of one reading, for each series."""
        floor, share, systematic = self._noise
        of_points = np.zeros_like(reconciled)
        size = abs(reconciled[:, : len(floor)])
        of_points[:, : len(floor)] = np.hypot(np.fmax(floor, share * size), systematic)
        of_balances = self._closures.noise(of_points[:, self._points.main].T).T
        return np.hstack([of_points, of_balances])

    def _data(self, summary: Summary) -> dict[str, Any]:
        export, trends = self._export, self._trends
        span = (export.end - export.start).total_seconds() + export.period
        return {
            "plant": self._points.outline() | {"period": export.period},
            "run": {
                "source": export.path.name,
                "start": moment(export.start),
                "end": moment(export.end),
                "span": span,
                "covered": self._covered / span,
                "samples": summary.samples,
                "unsolved": summary.unsolved,
                "tested": summary.tested,
                "balanced": summary.balanced,
                "warnings": export.warnings[:_MOST_WARNINGS],
                "unusable": sum(export.unusable.values()),
                "outliers": summary.outliers.total(),
                "events": self._event_count,
            },
            "findings": self._ranking.rows(summary.findings),
            "events": [event_record(event) for event in reversed(self._events)],
            "totals": self._totals.columns(span),
            "closures": self._closures.columns(),
            "trends": {
                "samples_per_bin": trends.samples_per_bin,
                "start": numbers(trends.starts),
                "end": numbers(trends.ends),
                "after_gap": trends.after_gap,
                "curveNames": CURVES,
                "curves": _packed(np.clip(trends.curves(), -1e38, 1e38).astype("<f4")),
                "stateNames": STATES,
                "states": _packed(trends.states()),
            },
        }


def _packed(values: NDArray) -> str:
    return base64.b64encode(values.tobytes()).decode()

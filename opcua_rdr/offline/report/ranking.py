"""What is wrong, largest first."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.drawing.encoding import event_record, moment, number
from opcua_rdr.drawing.trends import STATE_CODES, STATES, Codes
from opcua_rdr.offline.report.means import Means
from opcua_rdr.offline.summary import Finding

_WITHOUT_SIZE = ("missing", "shifted")
_AT_BALANCES = ("leak", "imbalance")


class Ranking:
    """Keeps, for each series and state, how long that lasted and the mean error meanwhile.

    The series are the points, and then the balances.
    """

    def __init__(self, points: Sequence[str], balances: Sequence[str]) -> None:
        self._places = {(name, False): place for place, name in enumerate(points)}
        self._places |= {(name, True): place for place, name in enumerate(balances, len(points))}
        count = len(points) + len(balances)
        self._seconds: dict[str, Floats] = defaultdict(lambda: np.zeros(count))
        self._errors: dict[str, Means] = defaultdict(lambda: Means(count))
        self._noises: dict[str, Means] = defaultdict(lambda: Means(count))

    def add(self, seconds: Floats, states: Codes, errors: Floats, noises: Floats) -> None:
        """`noises` is how large each error would be by chance: one sigma."""
        for code in np.unique(states[states >= STATE_CODES["missing"]]).tolist():
            state, holds = STATES[code], states == code
            self._seconds[state] += seconds @ holds
            if state not in _WITHOUT_SIZE:
                self._errors[state].add(seconds, np.where(holds, abs(errors), np.nan))
                self._noises[state].add(seconds, np.where(holds, noises, np.nan))

    def rows(self, findings: Iterable[Finding]) -> list[dict[str, Any]]:
        """One for each source and kind. Those with no size keep their order, after the others."""
        rows: dict[tuple[str, str], dict[str, Any]] = {}
        for finding in findings:  # one that lasts comes before the last that ended
            key = finding.event.source, finding.event.kind
            if key not in rows:
                rows[key] = self._row(finding)
            rows[key]["times"] += finding.earlier + 1
        return sorted(rows.values(), key=lambda row: -(row["sigmas"] or 0))

    def _row(self, finding: Finding) -> dict[str, Any]:
        event = finding.event
        row = event_record(event) | {
            "since": moment(finding.since),
            "until": finding.until and moment(finding.until),
            "times": 0,
            "seconds": None,
            "error": None,
            "sigmas": None,
        }
        # The source may be neither a point nor a balance, but an equation or the whole plant.
        place = self._places.get((event.source, event.kind in _AT_BALANCES))
        if place is not None:
            error, noise = (each[event.kind].mean[place] for each in (self._errors, self._noises))
            row["seconds"] = number(self._seconds[event.kind][place])
            row["error"] = number(error)
            row["sigmas"] = number(error / noise) if noise > 0 else None
        return row

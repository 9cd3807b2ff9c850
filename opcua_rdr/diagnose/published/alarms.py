"""From a test's flags, sample by sample, to events that are said once."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np

from opcua_rdr.arrays import Indices, Mask
from opcua_rdr.diagnose.limits import SHORTEST_RUN
from opcua_rdr.diagnose.narrator import Narrator, quantity
from opcua_rdr.diagnose.published.finding import Finding
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.records import Event, EventKind

_PASSES_TO_RECOVER = 20  # so that an error at the edge of detection does not chatter
_PASSES_PER_FLAG = 4  # that are taken back


class Alarms:
    """Four flags in a row open an alarm (Llanos, ch. 5). Rows are those of a `Finding`."""

    def __init__(self, problem: Problem, narrator: Narrator, test: str) -> None:
        self._problem, self._narrator, self._test = problem, narrator, test
        model = problem.model
        self._balances = {
            problem.first_equation + balance.row: balance
            for balance in model.balances
            if balance.row is not None
        }
        self._places_leaks = test == "likelihood-ratio" and model.diagnosis.leaks != "off"
        self._keys = [
            *(f"channel {name}" for name in narrator.channels.names),
            *(f"shared {index}" for index in range(problem.shared)),
            *(f"equation {name}" for name in problem.equations.names),
            "plant",
        ]
        self._streaks = np.zeros(len(self._keys), int)  # of flags; while an alarm is open, passes
        self.sizes = np.zeros(len(self._keys))  # when last flagged
        self.open: dict[int, Event] = {}

    def rows_of(self, kind: EventKind) -> Indices:
        return np.array([row for row, event in self.open.items() if event.kind is kind], np.intp)

    def follow(self, finding: Finding) -> None:
        """A sample in which a row could not be tested neither adds to its streak nor breaks it."""
        is_open = np.isin(np.arange(len(self._keys)), list(self.open))
        # A sound sensor is flagged now and then, which must not keep its alarm open for ever.
        broken = np.where(is_open, np.maximum(self._streaks - _PASSES_PER_FLAG, 0), 0)
        longer = np.where(finding.flagged != is_open, self._streaks + 1, broken)
        self._streaks = np.where(np.isfinite(finding.statistics), longer, self._streaks)
        lasting = finding.flagged & ~(is_open & (self._streaks > 0))
        self.sizes[lasting] = finding.sizes[lasting]
        due = self._streaks >= np.where(is_open, _PASSES_TO_RECOVER, SHORTEST_RUN)
        self._streaks[due] = 0
        for row in np.flatnonzero(due).tolist():
            if is_open[row]:
                self._close(row)
            else:
                self.open[row] = self._announce(row, finding)

    def forget(self, row: int) -> None:
        self.open.pop(row, None)
        self._streaks[row] = 0

    def notes(self) -> dict[str, Any]:
        rows = dict.fromkeys([*self.open, *np.flatnonzero(self._streaks).tolist()])
        states = {
            self._keys[row]: (self._streaks[row], self.sizes[row], _plain(self.open.get(row)))
            for row in rows
        }
        return {self._test: states}

    def resume(self, notes: dict[str, Any], kept_channels: Mask) -> None:
        """What another test found is dropped."""
        dropped = set(np.flatnonzero(~kept_channels).tolist())
        rows = {key: row for row, key in enumerate(self._keys) if row not in dropped}
        for key, (streak, size, event) in notes.get(self._test, {}).items():
            if key in rows:
                self._streaks[rows[key]], self.sizes[rows[key]] = streak, size
                if event:
                    self.open[rows[key]] = _event(event)

    def _announce(self, row: int, finding: Finding) -> Event:
        problem, narrator, size = self._problem, self._narrator, float(self.sizes[row])
        figures = f"{finding.statistics[row]:.3g} against a limit of {finding.critical:.3g}"
        failure = f"has failed the {self._test} test {SHORTEST_RUN} times in a row ({figures})"
        if row < problem.channels:
            name = narrator.name(row)
            message = f"{name} {failure}, and reads {narrator.too(row, size)}."
            magnitude = size / narrator.channels.scale[row]
            return narrator.say(name, EventKind.SUSPECT, magnitude, message)
        if row == problem.pattern.shape[0]:
            message = f"The plant {failure}. This test does not say where the error is."
            return narrator.say(problem.model.name, EventKind.IMBALANCE, None, message)
        name, balance = (
            problem.equations.names[row - problem.first_equation],
            self._balances.get(row),
        )
        amount = quantity(size, balance.unit if balance else "")
        if balance and size > 0 and self._places_leaks:
            return narrator.say(name, EventKind.LEAK, size, f"{name} {failure}: it loses {amount}.")
        message = f"{name} {failure}: it is out by {amount}."
        return narrator.say(name, EventKind.IMBALANCE, size, message)

    def _close(self, row: int) -> None:
        event = self.open.pop(row)
        message = f"{event.source} passes the {self._test} test again."
        if event.kind is EventKind.LEAK:
            self._narrator.say(event.source, EventKind.LEAK_ENDED, self.sizes[row], message)
        else:
            self._narrator.say(event.source, EventKind.RECOVERED, None, message)


def _plain(event: Event | None) -> dict[str, Any] | None:
    return None if event is None else asdict(event) | {"time": event.time.isoformat()}


def _event(saved: dict[str, Any]) -> Event:
    time, kind = datetime.fromisoformat(saved["time"]), EventKind(saved["kind"])
    return Event(time, saved["source"], kind, saved["magnitude"], saved["message"])

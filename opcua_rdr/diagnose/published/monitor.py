"""A published test as the engine's diagnosis."""

from typing import Any

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.diagnose.monitor import CODE, Monitor, Verdicts
from opcua_rdr.diagnose.narrator import Narrator
from opcua_rdr.diagnose.published.alarms import Alarms
from opcua_rdr.diagnose.published.finding import Observation
from opcua_rdr.diagnose.published.tester import PROCEDURES, Tester
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.estimator import Estimate, Windows
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.records import Event, EventKind, Leak, Status


class PublishedMonitor(Monitor):
    """A flagged reading is an outlier and is dropped; a suspect sensor is left out.

    The test goes on seeing every reading, so that no verdict can confirm itself.
    """

    def __init__(self, problem: Problem, channels: Channels, narrator: Narrator, test: str) -> None:
        super().__init__(problem, channels)
        self._tester = Tester(problem, channels, PROCEDURES[test])
        self._alarms = Alarms(problem, narrator, test)
        self._flagged = np.zeros(problem.channels, bool)  # in the newest sample

    @property
    def released(self) -> Indices | None:
        rows = self._alarms.rows_of(EventKind.LEAK)
        return rows - self.problem.first_equation if len(rows) else None

    def review(self, values: Floats, last_state: Floats) -> Windows:
        self._flagged[:] = False
        if seen := self._tester.observe(values):
            finding = self._tester.judge(seen)
            finding.flagged[: len(values)] &= ~self.channels.is_trusted
            self._flagged = finding.flagged[: len(values)].copy()
            self._alarms.follow(finding)
            values = self._without_errors(seen)
        return super().review(values, last_state)

    def conclude(self, values: Floats, windows: Windows, estimate: Estimate) -> Verdicts:
        verdicts, alarms = Verdicts.of_presence(values), self._alarms
        suspect = self._suspect()
        verdicts.codes[self._flagged] = CODE[Status.OUTLIER]
        verdicts.codes[suspect & np.isfinite(values)] = CODE[Status.SUSPECT]
        verdicts.offsets[suspect] = alarms.sizes[: len(values)][suspect]
        verdicts.leaks = tuple(self._leak(row, estimate) for row in alarms.rows_of(EventKind.LEAK))
        unplaced = alarms.rows_of(EventKind.IMBALANCE)
        verdicts.imbalances = tuple(alarms.open[row].source for row in unplaced)
        verdicts.doubted = self._measured_in(unplaced - self.problem.first_equation)
        return verdicts

    def forget_readings(self) -> None:
        super().forget_readings()
        self._tester.forget(slice(None))

    def forget_channel(self, channel: int) -> None:
        super().forget_channel(channel)
        self._tester.forget(channel)
        self._alarms.forget(channel)

    def open_events(self) -> tuple[Event, ...]:
        return tuple(self._alarms.open.values())

    def parts(self) -> dict[str, Any]:
        tester = self._tester
        own = {"tester": tester, "test-window": tester.window, "test-estimator": tester.estimator}
        return super().parts() | own

    def notes(self) -> dict[str, Any]:
        return {"alarms": self._alarms.notes()}

    def resume(self, notes: dict[str, Any], kept: Mask, same_model: bool) -> None:
        channels = self.channels
        self._alarms.resume(
            notes.get("alarms", {}), kept & ~channels.is_trusted & ~channels.is_excluded
        )

    def _suspect(self) -> Mask:
        return np.isin(np.arange(self.problem.channels), self._alarms.rows_of(EventKind.SUSPECT))

    def _without_errors(self, seen: Observation) -> Floats:
        """A doubted reading stays in use if nothing else would determine its variable."""
        suspect, weighing = self._suspect(), seen.fit.weighing
        doubted = suspect | self._flagged
        if not doubted.any():
            return seen.readings
        others = weighing.at.weigh(np.where(doubted, np.inf, weighing.variances), self.released)
        needed = others.undetermined[self.problem.measured]
        window = self.readings.last()
        window[suspect & ~needed] = np.nan
        has_past = np.isfinite(window[:, 1:]).any(axis=1) & ~self.channels.is_gauge
        return np.where(doubted & (~needed | (has_past & ~suspect)), np.nan, seen.readings)

    def _measured_in(self, equations: Indices) -> Mask:
        """The channels of these equations. The place after the last stands for all of them."""
        pattern = self.problem.equations.pattern
        failed = np.isin(np.arange(pattern.shape[0]), equations) | (pattern.shape[0] in equations)
        return (failed @ pattern > 0)[self.problem.measured]

    def _leak(self, row: int, estimate: Estimate) -> Leak:
        flow, sigma = self._alarms.sizes[row], np.nan
        if estimate.converged:
            flow = estimate.weighing.at.residuals[row - self.problem.first_equation]
            sigma = np.sqrt(estimate.weighing.factor.row_variances[row])
        return Leak(self._alarms.open[row].source, float(flow), float(sigma))

"""From a failed test of the balances to a verdict: a faulty sensor, a leak, or neither yet."""

from collections.abc import Callable

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.diagnose import isolation
from opcua_rdr.diagnose.breaches import Breach, Breaches
from opcua_rdr.diagnose.evidence import Evidence, lengths_due
from opcua_rdr.diagnose.faults import Faults
from opcua_rdr.diagnose.isolation import Candidate, Clue, Finding, isolate
from opcua_rdr.diagnose.limits import SHORTEST_RUN, Limits
from opcua_rdr.diagnose.narrator import Narrator
from opcua_rdr.diagnose.runs import Runs
from opcua_rdr.reconcile.problem import Problem

_CERTAIN = 0.997
_CONVINCING = 0.95  # once waiting has not made it certain
_REFUTED_JUMP = 4.0  # standard deviations that suffice when a reading has also jumped alone
_GONE = 3.0
_MOST_PER_STEP = 64


class Inquiry:
    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        faults: Faults,
        breaches: Breaches,
        runs: Runs,
        narrator: Narrator,
    ) -> None:
        self._problem, self._limits, self._narrator = problem, limits, narrator
        self._faults, self._breaches, self._runs = faults, breaches, runs
        diagnosis = problem.model.diagnosis
        self._leaks = diagnosis.leaks != "off" and not diagnosis.assume_steady
        equations = range(problem.first_equation, problem.pattern.shape[0])
        self._odds = np.r_[
            ~narrator.channels.is_trusted,
            np.zeros(problem.shared),
            [
                isolation.LEAK_ODDS
                if self._leaks and breaches.is_balance(row)
                else isolation.WRONG_EQUATION_ODDS
                for row in equations
            ],
        ]

    def hold(self, gather: Callable[[Breach | None], Evidence], step: int) -> None:
        """`gather` reads the history as things now stand, without the given breach."""
        for breach in list(self._breaches.open):
            breach.age += 1
            breach.watched += 1
            self._follow(breach, gather, step)
        evidence = gather(None)
        for channel in np.flatnonzero(self._runs.refuted).tolist():
            clue = Clue(channel, int(self._runs.age[channel]), evidence.has_calibration, dated=True)
            if self._runs.refuted[channel] and not self._breaches.allowances()[channel]:
                self._open(evidence, clue, _REFUTED_JUMP)
                evidence = gather(None)
        for samples in lengths_due(step, evidence.history.length):
            for relative in (True, False) if evidence.has_calibration else (False,):
                if relative and evidence.known < 2 * samples + SHORTEST_RUN:
                    continue
                for _ in range(_MOST_PER_STEP):
                    z = abs(Clue(0, samples, relative).fit(evidence, samples).z) * (self._odds > 0)
                    if z.max() < self._limits.z:
                        break
                    if not self._open(evidence, Clue(int(z.argmax()), samples, relative), _GONE):
                        break
                    evidence = gather(None)

    def _open(self, evidence: Evidence, clue: Clue, least_z: float) -> bool:
        finding = isolate(evidence, clue, self._prior_odds())
        if finding is None or finding.z < least_z:
            return False
        breach = Breach.of(finding, clue)
        self._breaches.open.append(breach)
        self._judge(breach, finding, evidence, _CERTAIN)
        return True

    def _follow(self, breach: Breach, gather: Callable[[Breach], Evidence], step: int) -> None:
        span = self._limits.span
        if breach.watched % (1 if breach.watched < 4 else 2 if breach.watched < 2 * span else 4):
            return
        evidence = gather(breach)
        if breach.has_ended(evidence, span):
            self._breaches.close(breach, "has gone")
            evidence.history.sound_for[:] = np.minimum(evidence.history.sound_for, SHORTEST_RUN)
        elif breach.is_leak:
            value, variance, _ = evidence.offset(breach.row, min(breach.age, 2 * span))
            if np.isfinite(value):
                breach.size = value
            if abs(value - breach.normal) < variance**0.5:
                self._breaches.close(breach, "has gone")
        elif breach.watched < 2 * span or breach.watched % 16 == 0:
            self._reconsider(breach, evidence)

    def _reconsider(self, breach: Breach, evidence: Evidence) -> None:
        limits, reach = self._limits, evidence.reach
        heard = [reach[row] for row in breach.rows if row < len(reach)]
        longest = min(limits.history // 2, evidence.known, *heard)
        if longest < SHORTEST_RUN:  # a candidate is left out for another fault
            if breach.event is None:
                self._breaches.close(breach, "")
            return
        finding = isolate(evidence, breach.clue(longest), self._prior_odds())
        if finding is None or (longest < min(breach.age, limits.span) and finding.z < limits.z):
            return
        if finding.z < _GONE:
            self._breaches.close(breach, "has gone")
            return
        breach.update(finding)
        waited = breach.watched >= limits.span // 4
        self._judge(breach, finding, evidence, _CONVINCING if waited else _CERTAIN)
        unplaced = breach in self._breaches.open and not breach.is_leak
        if unplaced and breach.watched >= limits.span // 2 and breach.event is None:
            self._breaches.announce(breach, finding, evidence)

    def _judge(self, breach: Breach, finding: Finding, evidence: Evidence, needed: float) -> None:
        guilty = [c for c in finding.candidates if c.probability >= needed]
        sensors = [c for c in guilty if c.row < self._problem.channels]
        leaks = [c for c in guilty if self._is_leak(c)]
        if sensors and not leaks:
            names = " and ".join(self._narrator.name(c.row) for c in sensors)
            self._breaches.close(breach, f"has been placed: it is due to {names}")
        for sensor in sensors:
            reason = self._reason(sensor, finding)
            self._faults.suspect(sensor.row, finding.age, sensor.size, sensor.normal, reason)
            self._runs.end(sensor.row)
        if leaks:
            moved = [c.row for c in finding.candidates if c.jump is not None]
            self._breaches.declare_leak(breach, leaks[0], finding, moved)

    def _is_leak(self, candidate: Candidate) -> bool:
        return self._leaks and self._breaches.is_balance(candidate.row) and candidate.size > 0

    def _prior_odds(self) -> Floats:
        odds = self._odds.copy()
        odds[np.flatnonzero(self._faults.corrected)] = isolation.RELAPSE_ODDS
        return odds

    def _reason(self, sensor: Candidate, finding: Finding) -> str:
        z = abs(sensor.size - sensor.normal) / sensor.sigma
        reason = f"the balances fail by {z:.1f} standard deviations with it, and "
        if sensor.jump is None:
            return reason + "no other cause fits their pattern as well"
        amount = self._narrator.amount(sensor.row, sensor.jump)
        return reason + f"its reading moved by {amount} on its own when they began to"

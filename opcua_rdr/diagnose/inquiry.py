"""From a failed test to a verdict: a faulty sensor, a leak, or neither yet."""

from dataclasses import replace

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.diagnose import explanations
from opcua_rdr.diagnose.averages import Averages
from opcua_rdr.diagnose.breaches import Breach, Breaches
from opcua_rdr.diagnose.evidence import Evidence, lengths_due
from opcua_rdr.diagnose.faults import Faults
from opcua_rdr.diagnose.history import History
from opcua_rdr.diagnose.isolation import Candidate, Clue, Finding, isolate
from opcua_rdr.diagnose.jumps import find_jumps
from opcua_rdr.diagnose.limits import SHORTEST_RUN, Limits
from opcua_rdr.diagnose.noise import Noise
from opcua_rdr.diagnose.runs import Runs
from opcua_rdr.reconcile.estimator import Estimate, Windows, solve_by_any_means
from opcua_rdr.reconcile.losses import LeastSquares
from opcua_rdr.reconcile.problem import Linearisation, Problem
from opcua_rdr.reconcile.solver import Objective

CERTAIN = 0.997
_CONVINCING = 0.95  # once waiting has not made it certain
_METER_OR_LEAK = 0.8  # ... and then this much will do against a leak that looks the same
_METER_BY_DEFAULT = 0.65  # ... or this, if the onset was not seen and so no more can be learned
_LIKELY_LEAK = 0.92
_REFUTED_JUMP = 4.5  # standard deviations that suffice when a reading has also jumped alone
_GONE = 3.0
_GROWN = 1.5  # times a leak's first size
_MOST_PER_STEP = 64


class Inquiry:
    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        history: History,
        noise: Noise,
        averages: Averages,
        runs: Runs,
        faults: Faults,
        breaches: Breaches,
    ) -> None:
        self._problem, self._limits, self._history, self._noise = problem, limits, history, noise
        self._averages, self._runs, self._faults, self._breaches = averages, runs, faults, breaches
        equations = range(problem.first_equation, problem.pattern.shape[0])
        leaks = np.array([breaches.may_leak(row) for row in equations], bool)
        self._odds = np.r_[
            ~noise.channels.is_trusted,
            np.zeros(problem.shared),
            np.where(leaks, explanations.LEAK_ODDS, explanations.WRONG_EQUATION_ODDS),
        ]

    def hold(self, at: Linearisation, step: int) -> None:
        if self._problem.model.diagnosis.assume_steady:
            self._blame_jumps(self._gather(at), step)
        for breach in list(self._breaches.open):
            breach.age += 1
            breach.watched += 1
            self._follow(breach, at)
        evidence = self._gather(at)
        for channel in np.flatnonzero(self._runs.refuted).tolist():
            if self._runs.length[channel] and not self._breaches.is_new_candidate(channel):
                clue = Clue(
                    channel, int(self._runs.age[channel]), evidence.has_calibration, dated=True
                )
                self._open(evidence, clue, _REFUTED_JUMP)
                evidence = self._gather(at)
        for samples in lengths_due(step, self._history.length):
            if evidence.has_calibration and evidence.known >= 2 * samples + SHORTEST_RUN:
                evidence = self._test(evidence, samples, relative=True)
            evidence = self._test(evidence, samples, relative=False)

    def dismiss_mirages(self, windows: Windows, estimate: Estimate) -> None:
        """End the losses that only a false root of nonlinear equations upholds.

        Wild readings can lead there. The readings then fit as well with every balance closed.
        """
        problem, weighing = self._problem, estimate.weighing
        if problem.equations.is_linear or weighing.released is None:
            return
        losses = [b for b in self._breaches.open if b.row >= problem.first_equation]
        rows = [breach.row for breach in losses]
        flows = weighing.at.residuals[np.subtract(rows, problem.first_equation)]
        if not (flows**2 > self._limits.z**2 * weighing.factor.row_variances[rows]).any():
            return
        variances = weighing.variances
        objective = Objective.of(LeastSquares(), windows.locations, variances**0.5, variances)
        closed = solve_by_any_means(problem, objective, windows.locations, [])
        costs = [
            objective.at(each.readings_at(each.at.point)) for each in (closed.weighing, weighing)
        ]
        if closed.converged and 2 * (costs[0] - costs[1]) < _GONE**2:
            for breach in losses:
                self._end(breach, 0)

    def is_unsettled(self) -> bool:
        """Whether a leak or imbalance began or ended so lately that it may have moved a flow."""
        lately = self._limits.span // 2
        ended = self._history.tight_for.min(initial=lately) < lately
        return bool(ended or any(breach.watched < lately for breach in self._breaches.open))

    def _gather(self, at: Linearisation, but: Breach | None = None) -> Evidence:
        """The history as things now stand, setting aside what is allowed for one breach."""
        faults, breaches = self._faults, self._breaches
        # A correction follows its bias, so it does not apply far into the past.
        longest = np.where(faults.corrected, 2 * self._limits.span, self._history.length)
        return Evidence(
            history=self._history,
            noise=self._noise,
            at=at,
            released=breaches.released(but),
            reach=np.minimum(self._history.sound_for, longest) * ~faults.left_out,
            offsets=faults.offsets,
            offset_sigmas=faults.sigmas,
            allowances=breaches.allowances(but),
            calibration=self._averages.calibration,
        )

    def _blame_jumps(self, evidence: Evidence, step: int) -> None:
        channels, levels = self._noise.channels, self._averages.levels
        watched = ~(self._faults.left_out | channels.is_trusted | channels.is_gauge)
        for jump in find_jumps(evidence, self._limits, levels, watched, self._runs.needed, step):
            reason = "it has left its earlier value, on a plant that is declared steady"
            self._faults.suspect(jump.channel, jump.age, jump.size, 0.0, reason)
            self._runs.end(jump.channel)

    def _test(self, evidence: Evidence, samples: int, relative: bool) -> Evidence:
        """Follow up the worst failure, until none is left."""
        for _ in range(_MOST_PER_STEP):
            z = abs(evidence.test(samples, relative).z) * (self._odds > 0)
            clue = Clue(int(z.argmax()), samples, relative)
            if not (z[clue.row] >= self._limits.z and self._open(evidence, clue, _GONE)):
                break
            evidence = self._gather(evidence.at)
        return evidence

    def _open(self, evidence: Evidence, clue: Clue, least_z: float) -> bool:
        sigma = self._noise.sigma(self._averages.levels)
        self._history.recall_held(sigma, ~self._faults.left_out, self._runs.needed)
        finding = isolate(evidence, clue, self._prior_odds())
        if finding is None or finding.z < least_z:
            return False
        self._judge(self._breaches.begin(finding, clue), finding)
        return True

    def _follow(self, breach: Breach, at: Linearisation) -> None:
        span = self._limits.span
        young = breach.watched < 2 * span
        if breach.watched % (1 if breach.watched < 4 else 2 if young else 4):
            return
        channels = [row for row in breach.rows if row < self._problem.channels]
        if breach.event and (self._runs.length[channels] >= SHORTEST_RUN).any():
            return  # a new upset of one candidate says nothing of an old imbalance
        evidence = self._gather(at, but=breach)
        if ended := breach.samples_back(evidence, span):
            self._end(breach, ended)
        elif breach.is_leak:
            value, variance, calibration = evidence.offset(breach.row, min(breach.age, 2 * span))
            breach.size = value if np.isfinite(value) else breach.size
            if min(abs(value - breach.normal), value + 3 * calibration) < variance**0.5:
                self._end(breach, span)
            elif young and breach.watched % 8 == 0 and value > _GROWN * breach.sizes[0]:
                self._doubt_leak(breach, evidence)
        elif young or breach.watched % 16 == 0:
            self._reconsider(breach, evidence)

    def _doubt_leak(self, breach: Breach, evidence: Evidence) -> None:
        """A loss that keeps growing shows better than its onset did whether one meter drifts."""
        since = replace(evidence, reach=np.minimum(evidence.reach, breach.age - 1))
        finding = isolate(since, breach.clue(max(since.known // 2, 1)), self._prior_odds())
        if finding is None or not finding.seen_to_move:
            return
        if self._is_guilty(finding.candidates[0], finding, waited=True):
            self._judge(breach, finding)

    def _end(self, breach: Breach, samples_ago: int) -> None:
        self._breaches.close(breach, "has gone")
        # The samples that it spoiled must not be tested again, now that nothing allows for it.
        history, first = self._history, self._problem.first_equation
        for row in breach.rows:
            ages, place = (
                (history.sound_for, row) if row < first else (history.tight_for, row - first)
            )
            ages[place] = min(ages[place], samples_ago)

    def _reconsider(self, breach: Breach, evidence: Evidence) -> None:
        limits, reach = self._limits, evidence.reach
        heard = [reach[row] for row in breach.rows if row < len(reach)]
        if (equation := breach.row - self._problem.first_equation) >= 0:
            heard.append(self._history.tight_for[equation])
        longest = min(limits.history // 2, evidence.known, *heard)
        if longest < SHORTEST_RUN:  # a candidate is left out for another fault
            if breach.event is None:
                self._breaches.close(breach, "has gone")
            return
        finding = isolate(evidence, breach.clue(longest), self._prior_odds())
        if finding is None:
            # An allowance that nobody has been told of must not outlive its evidence.
            if breach.event is None and breach.watched >= limits.span:
                self._end(breach, 0)
            return
        if longest < min(breach.age, limits.span) and finding.z < limits.z:
            return
        if finding.z < _GONE:
            self._end(breach, longest)
            return
        breach.update(finding.candidates)
        placed = self._judge(breach, finding)
        if not placed and breach.watched >= limits.span // 2 and breach.event is None:
            self._breaches.announce(breach, finding, evidence)

    def _judge(self, breach: Breach, finding: Finding) -> bool:
        """A leak sends a crew out, so it is never declared at first sight."""
        waited = breach.watched >= self._limits.span // 6
        leaks = [c for c in finding.candidates if self._is_leak(c)]
        if leaks and leaks[0].probability >= _LIKELY_LEAK:
            if waited:
                self._breaches.declare_leak(breach, leaks[0], finding)
            return waited
        sensors = [c for c in finding.candidates if self._is_guilty(c, finding, waited)]
        if sensors:
            self._breaches.place(breach, sensors)
        for sensor in sensors:
            reason = self._breaches.reports.case_against(sensor, finding)
            self._faults.suspect(sensor.row, finding.age, sensor.size, sensor.normal, reason)
            self._runs.end(sensor.row)
        return bool(sensors)

    def _is_guilty(self, candidate: Candidate, finding: Finding, waited: bool) -> bool:
        if candidate.row >= self._problem.channels:
            return False
        against_a_leak = _METER_OR_LEAK if finding.seen_to_move else _METER_BY_DEFAULT
        convincing = (
            candidate.among_sensors >= _CONVINCING and candidate.probability >= against_a_leak
        )
        return candidate.probability >= CERTAIN or (waited and convincing)

    def _is_leak(self, candidate: Candidate) -> bool:
        return self._breaches.may_leak(candidate.row) and candidate.size > 0

    def _prior_odds(self) -> Floats:
        odds = self._odds.copy()
        odds[np.flatnonzero(self._faults.corrected)] = explanations.RELAPSE_ODDS
        return odds

"""Balances that fail with no sensor to blame: leaks, and imbalances that cannot be placed yet.

While a leak lasts its balance is released, so its flow is estimated and the meters are left alone.
While an imbalance lasts, each candidate's uncertainty is widened by the error that it would have.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.diagnose.evidence import Evidence
from opcua_rdr.diagnose.fault import is_back
from opcua_rdr.diagnose.isolation import Candidate, Clue, Finding
from opcua_rdr.diagnose.narrator import Narrator
from opcua_rdr.diagnose.reports import Reports
from opcua_rdr.reconcile.estimator import Estimate
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.records import Event, Leak

_WORTH_NAMING = 0.01  # probability
_END_SPANS = (4, 8, 16, 32)


@dataclass(slots=True, eq=False)
class Breach:
    row: int  # the likeliest cause
    relative: bool
    age: int
    size: float = 0.0
    normal: float = 0.0
    watched: int = 0  # samples since it was found
    is_leak: bool = False
    rows: list[int] = field(default_factory=list)  # the candidates
    sizes: list[float] = field(default_factory=list)
    event: Event | None = None  # none until it is announced

    def update(self, candidates: list[Candidate] | tuple[Candidate, ...]) -> None:
        self.row, self.size, self.normal = (
            candidates[0].row,
            candidates[0].size,
            candidates[0].normal,
        )
        named = worth_naming(candidates)
        self.rows, self.sizes = [c.row for c in named], [float(c.size) for c in named]

    def clue(self, longest: int) -> Clue:
        whole = self.age <= longest
        return Clue(self.row, min(self.age, longest), self.relative and whole, True, whole)

    def samples_back(self, evidence: Evidence, span: int) -> int:
        """For how long it has been over, or 0. `evidence` must make no allowance for it."""
        for samples in _END_SPANS:
            if samples > min(span, self.age):
                break
            value, variance, calibration = evidence.offset(self.row, samples)
            if is_back(value, variance, self.normal, self.size, calibration):
                return samples // 2
            if abs(self.size - self.normal) > 8 * math.sqrt(variance):
                break  # a longer look could show nothing that this one would miss
        return 0


def worth_naming(candidates: list[Candidate] | tuple[Candidate, ...]) -> list[Candidate]:
    return [candidate for candidate in candidates if candidate.probability > _WORTH_NAMING]


class Breaches:
    def __init__(self, problem: Problem, narrator: Narrator) -> None:
        self._problem = problem
        self.reports = Reports(problem, narrator)
        self.open: list[Breach] = []
        diagnosis = problem.model.diagnosis
        self._leaks_allowed = diagnosis.leaks != "off" and not diagnosis.assume_steady

    def may_leak(self, row: int) -> bool:
        return self._leaks_allowed and row in self.reports.balances

    def released(self, but: Breach | None = None) -> Indices | None:
        first = self._problem.first_equation
        rows = [b.row - first for b in self.open if b is not but and b.row >= first]
        return np.array(rows, np.intp) if rows else None

    def allowances(self, but: Breach | None = None) -> Floats:
        allowed = np.zeros(self._problem.channels)
        for breach in self.open:
            if breach is not but:
                for row, size in zip(breach.rows, breach.sizes, strict=True):
                    if row < len(allowed):
                        allowed[row] = max(allowed[row], abs(size))
        return allowed

    def is_new_candidate(self, channel: int) -> bool:
        return any(channel in breach.rows and breach.event is None for breach in self.open)

    def leaks(self, estimate: Estimate) -> tuple[Leak, ...]:
        weighing, leaks = estimate.weighing, []
        for breach in self.open:
            if breach.is_leak and breach.event:
                flow = sigma = math.nan
                if estimate.converged:
                    flow = weighing.at.residuals[breach.row - self._problem.first_equation]
                    sigma = math.sqrt(weighing.factor.row_variances[breach.row])
                leaks.append(Leak(breach.event.source, float(flow), sigma))
        return tuple(leaks)

    def imbalances(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(b.event.source for b in self.open if b.event and not b.is_leak))

    def begin(self, finding: Finding, clue: Clue) -> Breach:
        """Two clues may lead to one cause, which must not be allowed for, or announced, twice."""
        cause = finding.candidates[0].row
        breach = next((b for b in self.open if cause in b.rows and b.event is None), None)
        if breach is None:
            breach = Breach(cause, clue.relative, finding.age)
            self.open.append(breach)
        breach.update(finding.candidates)
        return breach

    def announce(self, breach: Breach, finding: Finding, evidence: Evidence) -> None:
        if any(other.row == breach.row and other.event for other in self.open):
            self.open.remove(breach)
            return
        breach.event = self.reports.imbalance(
            worth_naming(finding.candidates), breach.age, evidence
        )

    def declare_leak(self, breach: Breach, leak: Candidate, finding: Finding) -> None:
        self._end_imbalance(breach, "has been traced to a leak")
        breach.update([leak])
        breach.is_leak, breach.event = True, self.reports.leak(leak, finding)

    def place(self, breach: Breach, sensors: list[Candidate]) -> None:
        names = " and ".join(self.reports.name(sensor.row) for sensor in sensors)
        self.close(breach, f"has been traced to {names}")

    def drop_candidate(self, channel: int) -> None:
        for breach in [breach for breach in self.open if channel in breach.rows]:
            self.close(breach, f"will be judged afresh, after work on {self.reports.name(channel)}")

    def close(self, breach: Breach, why: str) -> None:
        if breach.is_leak:
            self.reports.leak_ended(breach.row, breach.size, breach.age, why)
        else:
            self._end_imbalance(breach, why)
        self.open.remove(breach)

    def _end_imbalance(self, breach: Breach, why: str) -> None:
        others = [
            b.event.source for b in self.open if b.event and b is not breach and not b.is_leak
        ]
        if breach.event and breach.event.source not in others:
            self.reports.imbalance_ended(breach.event.source, why)

"""Balances that fail with no sensor to blame: leaks, and imbalances that cannot be placed yet.

While a leak lasts its balance is released, so its flow is estimated and the meters are left alone.
While an imbalance lasts, each candidate's uncertainty is widened by the error that it would have.
"""

from dataclasses import dataclass, field

import numpy as np

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.diagnose.evidence import Evidence
from opcua_rdr.diagnose.fault import is_back
from opcua_rdr.diagnose.isolation import Candidate, Clue, Finding
from opcua_rdr.diagnose.narrator import Narrator, listing, quantity
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.records import Event, EventKind

_WORTH_NAMING = 0.01  # probability
_END_SPANS = (4, 8, 16, 32)


@dataclass(slots=True)
class Breach:
    row: int  # the likeliest cause
    size: float
    normal: float
    relative: bool
    age: int
    watched: int = 0  # samples since it was found
    is_leak: bool = False
    rows: list[int] = field(default_factory=list)  # the candidates
    sizes: list[float] = field(default_factory=list)
    event: Event | None = None

    @classmethod
    def of(cls, finding: Finding, clue: Clue) -> "Breach":
        breach = cls(clue.row, 0.0, 0.0, clue.relative, finding.age)
        breach.update(finding)
        return breach

    def update(self, finding: Finding) -> None:
        best = finding.candidates[0]
        self.row, self.size, self.normal = best.row, best.size, best.normal
        named = [c for c in finding.candidates if c.probability > _WORTH_NAMING]
        self.rows, self.sizes = [c.row for c in named], [float(c.size) for c in named]

    def clue(self, longest: int) -> Clue:
        dated = self.age <= longest
        return Clue(self.row, min(self.age, longest), self.relative and dated, dated=True)

    def has_ended(self, evidence: Evidence, span: int) -> bool:
        """`evidence` must be free of this breach's own release and allowances."""
        for samples in _END_SPANS:
            if samples > min(span, self.age):
                break
            value, variance, calibration = evidence.offset(self.row, samples)
            if is_back(value, variance, self.normal, self.size, calibration):
                return True
        return False


class Breaches:
    def __init__(self, problem: Problem, narrator: Narrator) -> None:
        self._problem, self._narrator = problem, narrator
        self.open: list[Breach] = []
        balances = problem.model.balances
        self._balances = {problem.first_equation + b.row: b for b in balances if b.row is not None}

    def is_balance(self, row: int) -> bool:
        return row in self._balances

    def released(self, but: Breach | None = None) -> Indices | None:
        first = self._problem.first_equation
        rows = [b.row - first for b in self.open if b is not but and b.row >= first]
        return np.array(rows, np.intp) if rows else None

    def allowances(self, but: Breach | None = None) -> Floats:
        allowed = np.zeros(self._problem.channels)
        for breach in self.open:
            if breach is not but and not breach.is_leak:
                for row, size in zip(breach.rows, breach.sizes, strict=True):
                    if row < len(allowed):
                        allowed[row] = max(allowed[row], abs(size))
        return allowed

    def declare_leak(
        self, breach: Breach, leak: Candidate, finding: Finding, moved: list[int]
    ) -> None:
        self._end_imbalance(breach, "has been placed: it is a leak")
        breach.is_leak = True
        breach.row, breach.size, breach.normal = leak.row, leak.size, leak.normal
        balance = self._balances[leak.row]
        names = [self._narrator.name(channel) for channel in moved]
        seen = f" {listing(names)} moved with it." if names else ""
        breach.event = self._narrator.say(
            balance.name,
            EventKind.LEAK,
            leak.size,
            f"{balance.name} has been losing {quantity(leak.size, balance.unit)} "
            f"(± {quantity(leak.sigma, balance.unit, 2)}) for {finding.age} samples, and no faulty "
            f"meter explains it as well.{seen} The loss is now estimated as a flow.",
        )

    def announce(self, breach: Breach, finding: Finding, evidence: Evidence) -> None:
        equation, gap = self._worst_equation(breach, evidence)
        balance = self._balances.get(self._problem.first_equation + equation)
        name = self._problem.equations.names[equation] if equation >= 0 else self._name(breach.row)
        causes = [self._cause(c) for c in finding.candidates if c.probability > _WORTH_NAMING]
        opening = f"{name} has been out by {quantity(abs(gap), balance.unit if balance else '')}"
        breach.event = self._narrator.say(
            name,
            EventKind.IMBALANCE,
            gap,
            f"{opening} for {breach.age} samples, and the cause cannot be placed. "
            f"Candidates, likeliest first: {'; '.join(causes)}.",
        )

    def close(self, breach: Breach, why: str) -> None:
        self.open.remove(breach)
        if breach.is_leak and breach.event:
            name, unit = breach.event.source, self._balances[breach.row].unit
            message = (
                f"{name} closes again, after losing about {quantity(breach.size, unit)} "
                f"for {breach.age} samples."
            )
            self._narrator.say(name, EventKind.LEAK_ENDED, breach.size, message)
        else:
            self._end_imbalance(breach, why)

    def _end_imbalance(self, breach: Breach, why: str) -> None:
        if breach.event:
            source = breach.event.source
            self._narrator.say(
                source, EventKind.RECOVERED, None, f"The imbalance at {source} {why}."
            )

    def _worst_equation(self, breach: Breach, evidence: Evidence) -> tuple[int, float]:
        """The equation that the likeliest cause opens most; −1 if two sensors merely disagree."""
        problem = self._problem
        if breach.row >= problem.first_equation:
            return breach.row - problem.first_equation, breach.size
        column = evidence.at.jacobian()[:, [problem.measured[breach.row]]].tocoo()
        if not column.nnz:
            return -1, breach.size
        rows = problem.first_equation + column.coords[0]
        worst = int(np.argmax(abs(evidence.level(min(breach.age, 32)).z[rows])))
        return int(column.coords[0][worst]), float(column.data[worst] * breach.size)

    def _cause(self, candidate: Candidate) -> str:
        row, size = candidate.row, candidate.size
        if row < self._problem.channels:
            cause = f"{self._name(row)} reads {self._narrator.too(row, size)}"
        elif balance := self._balances.get(row):
            what = "a leak" if size > 0 else "an unmetered inflow"
            cause = f"{what} of {quantity(abs(size), balance.unit)} at {balance.name}"
        else:
            cause = f"the equation {self._name(row)} does not hold"
        return f"{cause} ({min(candidate.probability, 0.99):.0%})"

    def _name(self, row: int) -> str:
        problem = self._problem
        if row < problem.channels:
            return self._narrator.name(row)
        return problem.equations.names[row - problem.first_equation]

"""What an inquiry found, in words: the case against a sensor, a leak, or a list of candidates."""

import math

import numpy as np

from opcua_rdr.diagnose.evidence import Evidence
from opcua_rdr.diagnose.isolation import Candidate, Finding
from opcua_rdr.diagnose.narrator import Narrator, listing, quantity
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.records import Event, EventKind

_WORTH_A_WORD = 0.02  # probability


class Reports:
    def __init__(self, problem: Problem, narrator: Narrator) -> None:
        self._problem, self._narrator = problem, narrator
        first = problem.first_equation
        self.balances = {first + b.row: b for b in problem.model.balances if b.row is not None}

    def name(self, row: int) -> str:
        problem = self._problem
        if row < problem.channels:
            return self._narrator.name(row)
        return problem.equations.names[row - problem.first_equation]

    def case_against(self, sensor: Candidate, finding: Finding) -> str:
        z = abs(sensor.size - sensor.normal) / sensor.sigma
        case = f"it differs from the other sensors by {z:.1f} standard deviations, and "
        if math.isnan(sensor.jump):
            case += "no other sensor fits the pattern of the balances as well"
        else:
            case += f"its reading alone moved, by {self._narrator.amount(sensor.row, sensor.jump)}"
        rivals = [c for c in finding.candidates if c.row in self.balances and c.size > 0]
        if rivals and rivals[0].probability > _WORTH_A_WORD:
            case += f" (less likely, {self._cause(rivals[0])})"
        return case

    def leak(self, leak: Candidate, finding: Finding) -> Event:
        balance = self.balances[leak.row]
        moved = [self.name(c.row) for c in finding.candidates if math.isfinite(c.jump)]
        message = (
            f"{balance.name} has been losing {quantity(leak.size, balance.unit)} "
            f"(± {quantity(leak.sigma, balance.unit, 2)}) for {finding.age} samples: no faulty "
            "meter fits the balances and the changes of the readings as well. "
            f"{f'{listing(moved)} moved with it. ' if moved else ''}"
            "The loss is now estimated as a flow."
        )
        return self._narrator.say(balance.name, EventKind.LEAK, leak.size, message)

    def leak_ended(self, row: int, size: float, samples: int, why: str) -> None:
        balance = self.balances[row]
        loss = quantity(size, balance.unit)
        message = f"The loss of about {loss} at {balance.name}, seen for {samples} samples, {why}."
        self._narrator.say(balance.name, EventKind.LEAK_ENDED, size, message)

    def imbalance(self, candidates: list[Candidate], samples: int, evidence: Evidence) -> Event:
        row, gap = self._worst_equation(candidates[0], evidence.level(min(samples, 32)).z, evidence)
        unit = self.balances[row].unit if row in self.balances else ""
        causes = [f"{self._cause(c)} ({min(c.probability, 0.99):.0%})" for c in candidates]
        message = (
            f"{self.name(row)} has been out by {quantity(abs(gap), unit)} for {samples} samples, "
            f"and the cause cannot be placed. Candidates, likeliest first: {'; '.join(causes)}."
        )
        return self._narrator.say(self._source(row), EventKind.IMBALANCE, gap, message)

    def imbalance_ended(self, source: str, why: str) -> None:
        self._narrator.say(source, EventKind.RECOVERED, None, f"The imbalance at {source} {why}.")

    def _source(self, row: int) -> str:
        """Sensors of one variable can disagree with no equation between them."""
        problem = self._problem
        if row < problem.channels:
            return problem.model.variables[problem.measured[row]].name
        return self.name(row)

    def _worst_equation(
        self, cause: Candidate, z: np.ndarray, evidence: Evidence
    ) -> tuple[int, float]:
        """The row of the equation that a cause opens most, and by how much; else its own."""
        problem = self._problem
        if cause.row < problem.channels:
            column = evidence.at.jacobian()[:, [problem.measured[cause.row]]].tocoo()
            rows = problem.first_equation + column.coords[0]
            if column.nnz and abs(z[rows]).max() > abs(z[cause.row]) / 2:
                worst = int(np.argmax(abs(z[rows])))
                return int(rows[worst]), float(column.data[worst] * cause.size)
        return cause.row, cause.size

    def _cause(self, candidate: Candidate) -> str:
        row, size = candidate.row, candidate.size
        if row < self._problem.channels:
            return f"{self.name(row)} reads {self._narrator.too(row, size)}"
        if balance := self.balances.get(row):
            what = "a leak" if size > 0 else "an unmetered inflow"
            return f"{what} of {quantity(abs(size), balance.unit)} at {balance.name}"
        return f"the equation {self.name(row)} does not hold"

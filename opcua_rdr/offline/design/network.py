"""A plan in the making, and the rules that it must keep. The searches work on these alone."""

import math
from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.offline.design.detection import (
    diagnosis_limits,
    evidence_variances,
    smallest_biases,
)
from opcua_rdr.offline.design.sensitivity import UNCHECKED, Sensitivity
from opcua_rdr.offline.design.survey import Plan, Survey

OPEN = -1


class Rules:
    """Tables with a row for each candidate, and a column for each choice: 0 is not to buy it.

    If their loss or bias matters, the installed channels follow as rows that have choice 1 made.
    """

    def __init__(self, survey: Survey) -> None:
        request, settings, channels = survey.request, survey.request.settings, survey.channels
        watched = np.flatnonzero(survey.installed & bool(settings.survive_loss or settings.bias))
        self.candidates = len(request.candidates)
        self.names = (
            *(each.name for each in request.candidates),
            *(channels.names[channel] for channel in watched),
        )
        self.all_observable = settings.observable == "all"
        self.redundancy = settings.redundancy
        self.survival = settings.survive_loss

        self.costs = _cost_table(survey, len(watched))
        self.cost_step = _common_step(self.costs[np.isfinite(self.costs)])
        offered = np.isfinite(self.costs[:, 1:])
        firsts = np.r_[survey.first_channels, watched]
        # Where a row has fewer grades than the table has columns, its first grade fills the rest.
        grades = firsts[:, None] + np.arange(offered.shape[1]) * offered
        self.variances, self.start = _tabulate(survey, grades, survey.variances)
        # A tank's rate of filling is lost with its gauge.
        rates = np.flatnonzero(channels.is_rate[firsts])
        self.tanks = [(firsts.tolist().index(channels.sensors[firsts[r]]), int(r)) for r in rates]

        self.twins = _twins(self.start, self.costs, self.variances)

        self.evidence: Sensitivity | None = None
        if settings.bias:
            variances = evidence_variances(survey)
            self.evidence_variances, self.evidence = _tabulate(survey, grades, variances)
            self.limit = diagnosis_limits(survey).z
            self.blamable = ~(channels.is_trusted | channels.is_laboratory)[firsts]
            exempt = (channels.is_gauge | channels.is_rate)[firsts]
            self.guarded = self.blamable & ~exempt & ~np.isin(self.names, settings.bias_except)
            biases = settings.bias.sigmas * np.hypot(survey.noise, survey.systematic)
            biases += settings.bias.share * abs(survey.levels - channels.offset)
            self.biases = biases[grades] / np.sqrt(variances[grades].min(axis=1, keepdims=True))
            tables = self.evidence_variances, self.biases, self.guarded[:, None]
            self.twins &= _twins(self.evidence, *tables)

    def network(self) -> "Network":
        """With every choice open."""
        choices = np.where(np.arange(len(self.names)) < self.candidates, OPEN, 1)
        return Network(self, choices, self.start, self.evidence)

    def finest(self) -> Plan:
        """Every candidate, in its most precise grade."""
        return tuple(self.variances[: self.candidates].argmin(axis=1).tolist())


def _cost_table(survey: Survey, installed: int) -> Floats:
    """Infinite for a grade that does not exist."""
    rows = [[0.0, *(grade.cost for grade in each.grades)] for each in survey.request.candidates]
    rows += [[math.inf, 0.0]] * installed
    width = max(map(len, rows))
    return np.array([row + [math.inf] * (width - len(row)) for row in rows])


def _common_step(costs: Floats) -> float:
    """The least by which two plans' costs can differ, if all prices are in whole cents; else 0."""
    cents = np.round(100 * costs)
    whole = np.allclose(100 * costs, cents, rtol=1e-13, atol=0)
    return math.gcd(*map(int, cents)) / 100 if whole else 0.0


def _twins(start: Sensitivity, *tables: Floats | Mask) -> Mask:
    """Pairs of rows that can take each other's place, as equal meters on one pipe can.

    Opposite errors in two such meters move no estimate, and so are left whole in the residuals.
    """
    information, overlaps = start.information, start.signatures @ start.signatures.T
    twins = information + information[:, None] + 2 * abs(overlaps) > 2 - 1e-12
    for column in np.hstack(tables).T:
        twins &= np.isclose(column, column[:, None], rtol=1e-12, atol=0)
    return twins | np.eye(len(twins), dtype=bool)


def _tabulate(survey: Survey, grades: Indices, variances: Floats) -> tuple[Floats, Sensitivity]:
    """Each choice's variance as a multiple of its row's least, and the plant with those least."""
    best = grades[np.arange(len(grades)), variances[grades].argmin(axis=1)]
    used = survey.installed.copy()
    used[best] = True
    weighing = survey.at.weigh(np.where(used, variances, np.inf))
    with np.errstate(invalid="ignore"):
        multiples = np.nan_to_num(variances[grades] / variances[best, None], nan=1.0)
    table = np.c_[np.full(len(grades), np.inf), multiples]
    return table, Sensitivity.of(weighing, best, survey.quantities, survey.sizes)


@dataclass(slots=True)
class Network:
    """An open choice counts as the best grade at no cost, so deciding it only loses precision."""

    rules: Rules
    choices: Indices
    estimate: Sensitivity
    evidence: Sensitivity | None  # the same, with the variances of the diagnosis's tests
    cost: float = 0.0

    @property
    def plan(self) -> Plan:
        return tuple(self.choices[: self.rules.candidates].tolist())

    @property
    def worst(self) -> float:
        """The largest relative variance of a quantity."""
        return float(self.estimate.spread.max())

    def choose(self, rows: Indices | list[int], choices: Indices | list[int]) -> "Network":
        """Decide open rows, or change the choice of rows that are bought."""
        rules, estimate, evidence, cost = self.rules, self.estimate, self.evidence, self.cost
        made = self.choices.copy()
        for row, choice in zip(rows, choices, strict=True):
            cost += rules.costs[row, choice] - rules.costs[row, max(made[row], 0)]
            made[row] = choice
            estimate = estimate.changed(row, rules.variances[row, choice])
            evidence = evidence and evidence.changed(row, rules.evidence_variances[row, choice])
        return Network(rules, made, estimate, evidence, cost)

    def following(self, plan: Plan) -> "Network":
        """With the plan's choices made. It may leave some `OPEN`."""
        choices = np.array(plan)
        return self.choose(np.flatnonzero(choices != OPEN), choices[choices != OPEN])

    def may_qualify(self) -> bool:
        """False if no way to decide the open choices keeps the rules; exact if none is open."""
        rules, estimate = self.rules, self.estimate
        return (
            estimate.redundancy >= rules.redundancy
            and (estimate.intact or not rules.all_observable)
            and self.worst < math.inf
            and not (rules.survival and self.fatal_losses()[1].any())
            and not (self.evidence and len(self.hidden_biases()[0]))
        )

    def spreads_if(self, rows: Indices) -> Floats:
        """The quantities' variances after each choice for each row; infinite if it is ruled out."""
        rules, estimate = self.rules, self.estimate
        spreads = estimate.spreads_if(rows, rules.variances[rows])
        checked = estimate.information[rows] * estimate.variances[rows] > UNCHECKED
        spare = estimate.redundancy > rules.redundancy
        spreads[~np.where(checked, spare, not rules.all_observable), 0] = np.inf
        spreads[np.isinf(rules.costs[rows])] = np.inf
        return spreads

    def most_omissions(self) -> int:
        """How many more candidates can be left out, at most."""
        rules = self.rules
        spare = self.estimate.redundancy - rules.redundancy
        return spare if rules.all_observable else rules.candidates

    def losses(self) -> tuple[Indices, Floats]:
        """The rows in use, and the quantities' variances once each is lost."""
        estimate, rows = self.estimate, np.flatnonzero(self.choices)
        spreads = estimate.spreads_if(rows, np.full((len(rows), 1), np.inf))[:, 0]
        for gauge, rate in self.rules.tanks:
            spreads[rows == gauge] = estimate.changed(gauge, np.inf).changed(rate, np.inf).spread
            spreads[rows == rate] = estimate.spread
        return rows, spreads

    def fatal_losses(self) -> tuple[Indices, Mask]:
        """The rows in use, and for each the quantities that do not survive its loss."""
        assert self.rules.survival
        rows, spreads = self.losses()
        return rows, np.isinf(spreads) | (spreads > self.rules.survival**2)

    def hidden_biases(self) -> tuple[Indices, Floats, Indices]:
        """The chosen rows in which the bias would not be found.

        With each: the smallest bias that would be, as a multiple of it, and its look-alike or -1.
        """
        assert self.evidence
        rules = self.rules
        rows = np.flatnonzero(rules.guarded & (self.choices > 0))
        # An open look-alike counts too: were it left out, the bias would be as hard to detect.
        suspects = rules.blamable & (self.choices != 0)
        smallest, alike = smallest_biases(self.evidence, rows, suspects, rules.limit)
        biases = rules.biases[rows, self.choices[rows] - 1]
        hidden = smallest > biases
        with np.errstate(divide="ignore"):
            return rows[hidden], smallest[hidden] / biases[hidden], alike[hidden]

"""A model as rows of one matrix, and least squares on its linearisation.

The rows are, in order:

- a *channel* for each sensor, then one for each tank's rate of filling;
- a prior of 0 ± 1 for each *shared error*, the unknowns through which sensors are correlated;
- the equations.

The columns are the model's variables, then the shared errors. A channel whose variance is
infinite is left out; an equation that is *released* need not hold, and its residual is a leak.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.compiled import compiled
from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.reconcile.ldl import TooDenseError
from opcua_rdr.reconcile.scaling import scale_and_weigh_equations
from opcua_rdr.reconcile.system import Factor, Layout, lay_out

_CLOSED = 1e-5  # in units of an equation's uncertainty


class Problem:
    """All that follows from the model alone."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.equations = model.equations
        tanks = [balance.tank for balance in model.balances if balance.tank]
        self.measured = np.array(
            [*(sensor.variable for sensor in model.sensors), *(t.accumulation for t in tanks)],
            np.intp,
        )
        self.channels = len(self.measured)
        self.variables = len(model.variables)
        self.loadings, self.own_share = _share_errors(model, self.channels)
        self.shared = self.loadings.shape[1]
        self.width = self.variables + self.shared
        self.first_equation = self.channels + self.shared
        self.lower = np.r_[[v.lower for v in model.variables], np.full(self.shared, -np.inf)]
        self.upper = np.r_[[v.upper for v in model.variables], np.full(self.shared, np.inf)]
        self.guess = np.r_[
            [np.nan if v.guess is None else v.guess for v in model.variables], np.zeros(self.shared)
        ]

        self.pattern = self._stack_rows()
        self.layout = self._lay_out()
        entry_rows = np.repeat(np.arange(self.pattern.shape[0]), np.diff(self.pattern.indptr))
        self._measurement_entries = self.pattern.data[entry_rows < self.first_equation]
        self._loading_entries = np.flatnonzero(
            (entry_rows < self.channels) & (self.pattern.indices >= self.variables)
        )
        self._loading_rows = entry_rows[self._loading_entries]
        uncertain = self.equations.sigma > 0
        self._exact = np.r_[np.zeros(self.first_equation, bool), ~uncertain]
        self._weights = np.ones(len(self._exact))
        self._weights[self.first_equation :][uncertain] = self.equations.sigma[uncertain] ** -2

    def start(self, values: Floats) -> Floats:
        """A point to start from when there is no earlier solution: the readings, else the guess."""
        x = self.guess.copy()
        present = np.isfinite(values)
        x[self.measured[present]] = values[present]
        unguessed = np.flatnonzero(np.isnan(x))
        x[unguessed] = 1.0
        if len(unguessed) and not self.equations.is_linear:
            # Flows must start at their true size, or a product of flow and enthalpy can send a
            # temperature to the wrong root. The linear equations give that size.
            here, elsewhere = self.linearise(x), self.linearise(1.1 * x + 0.1)
            linear = abs(here.jacobian() - elsewhere.jacobian()).sum(axis=1) == 0
            if linear.any():
                rows = here.jacobian()[np.flatnonzero(linear)][:, unguessed]
                x[unguessed] -= lsqr(rows, here.residuals[linear])[0]
        return self.clip(x)

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def linearise(self, x: Floats) -> "Linearisation":
        residuals, jacobian = self.equations.linearise(x[: self.variables])
        entries = np.concatenate((self._measurement_entries, jacobian))
        return Linearisation(self, x, residuals, entries)

    def neighbourhood_maximum(self, values: Floats) -> Floats:
        """For each channel, the largest of `values`, none negative, within two equations of it."""
        pattern = self.equations.pattern
        rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
        by_variable, by_equation = np.zeros(self.variables), np.zeros(pattern.shape[0])
        np.maximum.at(by_variable, self.measured, values)
        for _ in range(2):
            np.maximum.at(by_equation, rows, by_variable[pattern.indices])
            np.maximum.at(by_variable, pattern.indices, by_equation[rows])
        return by_variable[self.measured]

    def _lay_out(self) -> Layout:
        try:
            return lay_out(self.pattern, self.first_equation)
        except TooDenseError:
            lengths = np.diff(self.equations.pattern.indptr)
            longest = self.equations.names[lengths.argmax()] if len(lengths) else ""
            raise InputError(
                f"{self.model.path or self.model.name}: too many variables are tied to each other "
                f'to solve in good time; the longest balance or equation, "{longest}", has '
                f"{lengths.max(initial=0):,}. Break long ones into subtotals, or split the plant."
            ) from None

    def _stack_rows(self) -> sparse.csr_array:
        ones = np.ones(self.channels), (np.arange(self.channels), self.measured)
        shape = self.equations.pattern
        equations = sparse.csr_array((np.ones(shape.nnz), shape.indices, shape.indptr), shape.shape)
        blocks = [
            [sparse.csr_array(ones, (self.channels, self.variables)), self.loadings],
            [None, sparse.eye_array(self.shared)],
            [equations, None],
        ]
        return sparse.block_array(blocks, format="csr").sorted_indices()


@dataclass(frozen=True, slots=True)
class Linearisation:
    problem: Problem
    point: Floats
    residuals: Floats
    entries: Floats

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.residuals.sum() + self.entries.sum()))

    def weigh(self, variances: Floats, released: Indices | None = None) -> "Weighing":
        return Weighing(self, variances, released)

    def jacobian(self) -> sparse.csr_array:
        """Of the equations."""
        pattern = self.problem.pattern
        rows = sparse.csr_array((self.entries, pattern.indices, pattern.indptr), pattern.shape)
        return rows[self.problem.first_equation :]


class Weighing:
    """A linearisation with a variance for each channel."""

    def __init__(self, at: Linearisation, variances: Floats, released: Indices | None) -> None:
        problem = self.problem = at.problem
        self.at = at
        self.variances = variances
        self.released = released
        self.entries = at.entries
        self.exact = problem._exact
        self.weights = problem._weights.copy()
        self.weights[: problem.channels] = 1 / variances
        if problem.shared:
            self.sigma = np.sqrt(np.where(np.isfinite(variances), variances, 0))
            self.entries = at.entries.copy()
            self.entries[problem._loading_entries] *= self.sigma[problem._loading_rows]
            self.weights[: problem.channels] /= problem.own_share
        if released is not None and len(released):
            self.exact = self.exact.copy()
            self.exact[problem.first_equation + released] = False
            self.weights[problem.first_equation + released] = 0
        self.scale = scale_and_weigh_equations(
            *problem.layout[:2], problem.channels, self.entries, self.weights, self.exact, at.point
        )

    def readings_at(self, x: Floats) -> Floats:
        """What the channels would read at `x`, but for their own errors."""
        problem = self.problem
        readings = x[problem.measured]
        if problem.shared:
            readings += self.sigma * (problem.loadings @ x[problem.variables :])
        return readings

    def is_closed(self, at: Linearisation) -> bool:
        """Whether every equation is defined at that point, and the exact ones hold."""
        return _is_closed(at.residuals, at.entries, self.weights, self.exact)

    def loads(self, forces: Floats, x: Floats, residuals: Floats) -> Floats:
        """Every row's load, given the channels' forces."""
        problem = self.problem
        loads = np.concatenate((forces, -x[problem.variables :], -residuals))
        rest = slice(problem.channels, None)
        loads[rest] *= np.where(self.exact[rest], 1, self.weights[rest])
        return loads

    @cached_property
    def factor(self) -> Factor:
        free = np.zeros(self.problem.width)
        return Factor(self.problem.layout, self.entries, self.weights, self.exact, free)

    @cached_property
    def undetermined(self) -> Mask:
        return self.factor.undetermined(self.scale)

    def fit(self, readings: Floats) -> "Fit":
        """The least-squares change from the point of linearisation, ignoring bounds."""
        at = self.at
        return self._fit(readings - self.readings_at(at.point), at.point, at.residuals)

    def fit_changes(self, changes: Floats, losses: Floats | None = None) -> "Fit":
        """The least-squares change that keeps the equations, or opens them by `losses`."""
        residuals = np.zeros(len(self.at.residuals)) if losses is None else -losses
        return self._fit(changes, np.zeros(self.problem.width), residuals)

    def _fit(self, changes: Floats, x: Floats, residuals: Floats) -> "Fit":
        weights = self.weights[: self.problem.channels]
        loads = self.loads(np.where(weights > 0, weights * changes, 0), x, residuals)
        step, moved, multipliers = self.factor.solve(loads, np.zeros(len(x)))
        scores = np.where(self.exact, multipliers, loads - self.weights * moved)
        first = self.problem.first_equation
        scores[first:] *= np.where(self.exact[first:], 1, -1)  # positive for a loss, as λ is
        return Fit(self, changes, step, scores, residuals + moved[first:])


@dataclass(frozen=True, slots=True)
class Fit:
    """A least-squares solution, and how each row disagrees with all the others.

    For a channel, `score / information` is how far too high it reads; for an equation, the loss
    that would explain the data. The variance of either is `1 / information`.
    """

    weighing: Weighing
    changes: Floats  # as read
    step: Floats  # as reconciled, for every column
    scores: Floats
    residuals: Floats  # of the equations: zero unless uncertain or released

    @property
    def information(self) -> Floats:
        return self.weighing.factor.information

    @property
    def z(self) -> Floats:
        """The maximum-power measurement test, which is also the likelihood-ratio test."""
        information = self.information
        return self.scores / np.sqrt(np.where(information > 0, information, np.inf))

    @property
    def redundancy(self) -> Floats:
        """1 − h of each channel; 0 for one that is left out."""
        own = slice(self.weighing.problem.channels)
        return self.information[own] / np.maximum(self.weighing.weights[own], 1e-300)

    @property
    def moves(self) -> Floats:
        """The reconciled change of what each channel measures."""
        return self.step[self.weighing.problem.measured]

    @property
    def chi_square(self) -> float:
        weighing = self.weighing
        weighted = ~weighing.exact & (weighing.weights > 0)
        return float(np.sum(self.scores[weighted] ** 2 / weighing.weights[weighted]))


@compiled
def _is_closed(residuals: Floats, entries: Floats, weights: Floats, exact: Mask) -> bool:
    rows = slice(len(weights) - len(residuals), len(weights))
    misses = exact[rows] * weights[rows] * residuals**2
    return bool((misses <= _CLOSED**2).all() and np.isfinite(entries.sum()))


def _share_errors(model: Model, channels: int) -> tuple[sparse.csr_array, Floats]:
    """Split the correlation matrix into L Lᵀ + diag(own share), keeping most errors their own."""
    own_share = np.ones(channels)
    correlation = sparse.lil_array((channels, channels))
    for each in model.correlations:
        correlation[each.sensors] = correlation[each.sensors[::-1]] = each.coefficient
    _, groups = connected_components(correlation, directed=False)
    correlated = np.bincount(groups)[groups] > 1
    loadings = sparse.lil_array((channels, int(correlated.sum())))
    columns = np.cumsum(correlated) - 1
    for group in np.unique(groups[correlated]):
        members = np.flatnonzero(groups == group)
        identity = np.eye(len(members))
        block = correlation[np.ix_(members, members)].toarray() + identity
        own_share[members] = share = 0.99 * np.linalg.eigvalsh(block)[0]
        loadings[np.ix_(members, columns[members])] = np.linalg.cholesky(block - share * identity)
    return loadings.tocsr(), own_share

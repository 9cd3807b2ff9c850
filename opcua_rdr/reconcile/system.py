"""Weighted least squares under exact equations, as one sparse symmetric system.

Every row of a matrix M is a measurement or an equation, and has a weight w. The exact rows A
also have a multiplier each:

    | Mᵀ diag(w) M   Aᵀ | | x |   | Mᵀ force |
    | A              0  | | λ | = | target   |

Weighting the exact rows changes neither x nor its covariance. It makes the upper block definite
wherever x is observable, so that if each multiplier is eliminated after its row's variables, one
order of elimination serves whichever sensors are missing, and no pivoting is needed.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.compiled import compiled
from opcua_rdr.reconcile import ldl

_ROUNDING = 1e-11  # a redundancy under this is rounding error


class Layout(NamedTuple):
    """Where everything goes in the factor. It depends on M's pattern alone."""

    row_starts: Indices  # of M
    columns: Indices  # of M's entries
    variable_places: Indices  # in the order of elimination
    multiplier_places: Indices  # per row; -1 for a measurement
    starts: Indices  # of the factor
    rows: Indices
    pair_slots: Indices  # in the factor, for each pair of entries within a row of M
    link_slots: Indices  # in the factor, for each entry of an equation


def lay_out(pattern: sparse.csr_array, first_equation: int) -> Layout:
    """Choose the order of elimination for M's pattern, whose last rows are equations."""
    row_starts, columns = pattern.indptr.astype(np.intp), pattern.indices.astype(np.intp)
    count, width = pattern.shape
    entry_rows = np.repeat(np.arange(count), np.diff(row_starts))
    ranks = _fill_reducing_ranks(pattern)
    last_variable = np.full(count, -1)
    np.maximum.at(last_variable, entry_rows, ranks[columns])
    order = np.argsort(np.r_[ranks, last_variable[first_equation:] + 0.5], kind="stable")
    places = np.argsort(order)
    variable_places = places[:width]
    multiplier_places = np.r_[np.full(first_equation, -1), places[width:]]

    # Each entry is paired with itself and with the earlier entries of its row.
    partners = np.arange(len(columns)) - row_starts[entry_rows] + 1
    later = np.repeat(np.arange(len(columns)), partners)
    earlier = np.arange(len(later)) - np.repeat(np.cumsum(partners), partners) + later + 1
    at = variable_places[columns]
    linked = np.where(entry_rows >= first_equation, multiplier_places[entry_rows], at)
    lower = np.r_[np.maximum(at[later], at[earlier]), linked]
    upper = np.r_[np.minimum(at[later], at[earlier]), at]

    size = len(places)
    starts, rows = ldl.fill_pattern(size, lower, upper)
    keys = np.repeat(np.arange(size), np.diff(starts)) * size + rows
    pairs, links = np.split(np.searchsorted(keys, upper * size + lower), [len(later)])
    return Layout(
        row_starts, columns, variable_places, multiplier_places, starts, rows, pairs, links
    )


def _fill_reducing_ranks(pattern: sparse.csr_array) -> Indices:
    """Each variable's turn in SuperLU's minimum-degree order for MᵀM."""
    ones = sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
    graph = sparse.csc_array(ones.T @ ones + sparse.eye_array(pattern.shape[1]))
    return splu(graph, "MMD_AT_PLUS_A", diag_pivot_thresh=0).perm_c.astype(np.intp)


class Factor:
    """The system, factorised for one set of entries and weights.

    `stiffness` is added to the upper block's diagonal: it holds variables at their bounds.
    """

    def __init__(
        self, layout: Layout, entries: Floats, weights: Floats, exact: Mask, stiffness: Floats
    ) -> None:
        self.weights = weights
        self.exact = exact
        self._layout = layout
        self._entries = entries
        self._values = _assemble_and_factorise(*layout, entries, weights, exact, stiffness)

    def solve(self, loads: Floats, pull: Floats) -> tuple[Floats, Floats, Floats]:
        """Return x, M x, and each row's multiplier.

        A row's load is its force, or for an exact row its target. `pull` acts on the variables.
        """
        return _solve(
            *self._layout[:6], self._values, self._entries, self.weights, self.exact, loads, pull
        )

    @property
    def variances(self) -> Floats:
        """Of the variables. Meaningless for those that are `undetermined`."""
        return self._spread[0]

    @property
    def row_variances(self) -> Floats:
        """Of M x."""
        return self._spread[1]

    @property
    def information(self) -> Floats:
        """For each row, 1 / variance of its disagreement with all the others.

        That is w (1 − h) for a weighted row, and the variance of λ for an exact one.
        """
        return self._spread[2]

    @cached_property
    def degrees_of_freedom(self) -> int:
        weighted = ~self.exact & (self.weights > 0)
        return round(float(np.sum(self.information[weighted] / self.weights[weighted])))

    def undetermined(self, scale: Floats) -> Mask:
        """The variables that can change without changing any weighted row."""
        layout = self._layout
        free = self._values[layout.starts[layout.variable_places]] == 0
        if not free.any():
            return free
        # Move the variables of the zero pivots by unrelated amounts, and see which others follow.
        unrelated = 1 + np.sqrt(np.arange(2, len(scale) + 2) * np.pi) % 1
        direction = np.zeros(len(layout.starts) - 1)
        direction[layout.variable_places] = free * scale * unrelated
        ldl.substitute_back(layout.starts, layout.rows, self._values, direction)
        return abs(direction[layout.variable_places]) > 1e-8 * scale

    @cached_property
    def _spread(self) -> tuple[Floats, Floats, Floats]:
        return _spread(*self._layout[:7], self._values, self._entries, self.weights, self.exact)


@compiled
def _assemble_and_factorise(
    row_starts: Indices,
    columns: Indices,
    variable_places: Indices,
    multiplier_places: Indices,
    starts: Indices,
    rows: Indices,
    pair_slots: Indices,
    link_slots: Indices,
    entries: Floats,
    weights: Floats,
    exact: Mask,
    stiffness: Floats,
) -> Floats:
    values = np.zeros(len(rows))
    for variable in range(len(stiffness)):
        values[starts[variable_places[variable]]] = stiffness[variable]
    pair = 0
    for row in range(len(weights)):
        for entry in range(row_starts[row], row_starts[row + 1]):
            for partner in range(row_starts[row], entry + 1):
                values[pair_slots[pair]] += weights[row] * entries[entry] * entries[partner]
                pair += 1
            if exact[row]:
                values[link_slots[entry]] = entries[entry]
    ldl.factorise(starts, rows, values)
    return values


@compiled
def _solve(
    row_starts: Indices,
    columns: Indices,
    variable_places: Indices,
    multiplier_places: Indices,
    starts: Indices,
    rows: Indices,
    factor: Floats,
    entries: Floats,
    weights: Floats,
    exact: Mask,
    loads: Floats,
    pull: Floats,
) -> tuple[Floats, Floats, Floats]:
    vector = np.zeros(len(starts) - 1)
    for variable in range(len(pull)):
        vector[variable_places[variable]] = pull[variable]
    for row in range(len(loads)):
        force = loads[row]
        if exact[row]:
            vector[multiplier_places[row]] = force
            force *= weights[row]
        for entry in range(row_starts[row], row_starts[row + 1]):
            vector[variable_places[columns[entry]]] += entries[entry] * force
    ldl.substitute_forward(starts, rows, factor, vector)
    ldl.substitute_back(starts, rows, factor, vector)

    x = np.empty(len(pull))
    for variable in range(len(pull)):
        x[variable] = vector[variable_places[variable]]
    fitted, multipliers = np.zeros(len(loads)), np.zeros(len(loads))
    for row in range(len(loads)):
        for entry in range(row_starts[row], row_starts[row + 1]):
            fitted[row] += entries[entry] * x[columns[entry]]
        if exact[row]:
            multipliers[row] = vector[multiplier_places[row]]
    return x, fitted, multipliers


@compiled
def _spread(
    row_starts: Indices,
    columns: Indices,
    variable_places: Indices,
    multiplier_places: Indices,
    starts: Indices,
    rows: Indices,
    pair_slots: Indices,
    factor: Floats,
    entries: Floats,
    weights: Floats,
    exact: Mask,
) -> tuple[Floats, Floats, Floats]:
    inverse = ldl.selected_inverse(starts, rows, factor)
    variances = np.empty(len(variable_places))
    for variable in range(len(variances)):
        variances[variable] = max(inverse[starts[variable_places[variable]]], 0.0)
    row_variances, information = np.zeros(len(weights)), np.zeros(len(weights))
    pair = 0
    for row in range(len(weights)):
        variance = 0.0
        for entry in range(row_starts[row], row_starts[row + 1]):
            for partner in range(row_starts[row], entry + 1):
                term = entries[entry] * entries[partner] * inverse[pair_slots[pair]]
                variance += term if partner == entry else 2 * term
                pair += 1
        row_variances[row] = max(variance, 0.0)
        if exact[row]:
            share = -inverse[starts[multiplier_places[row]]] / weights[row] - 1
        else:
            share = 1 - weights[row] * row_variances[row]
        if share > _ROUNDING:
            information[row] = weights[row] * share
    return variances, row_variances, information

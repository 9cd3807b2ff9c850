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

from opcua_rdr.arrays import Floats, Indices, Mask, Slots
from opcua_rdr.compiled import compiled
from opcua_rdr.reconcile import ldl

_ROUNDING = 1e-11  # a redundancy under this is rounding error


class Layout(NamedTuple):
    """Where everything goes in the factor. It depends on M's pattern alone."""

    row_starts: Slots  # of M
    columns: Slots  # of M's entries
    variable_places: Slots  # in the order of elimination
    multiplier_places: Slots  # per row; a measurement's means nothing
    pair_slots: Slots  # in the factor, for each pair of entries within a row of M
    link_slots: Slots  # in the factor, for each entry of an equation
    fill: ldl.Pattern


def lay_out(pattern: sparse.csr_array, first_equation: int) -> Layout:
    """Choose the order of elimination for M's pattern, whose last rows are equations."""
    row_starts, columns = pattern.indptr.astype(np.intp), pattern.indices.astype(np.intp)
    count, width = pattern.shape
    if (np.diff(row_starts) ** 2).sum() // 2 > 4 * ldl.MAX_ENTRIES:  # before the pairs are listed
        raise ldl.TooDenseError
    entry_rows = np.repeat(np.arange(count), np.diff(row_starts))
    ranks = _fill_reducing_ranks(pattern)
    last_variable = np.full(count, -1)
    np.maximum.at(last_variable, entry_rows, ranks[columns])
    order = np.argsort(np.r_[ranks, last_variable[first_equation:] + 0.5], kind="stable")
    places = np.argsort(order)
    variable_places = places[:width]
    multiplier_places = np.r_[np.zeros(first_equation, np.intp), places[width:]]

    # Each entry is paired with itself and with the earlier entries of its row.
    partners = np.arange(len(columns)) - row_starts[entry_rows] + 1
    later = np.repeat(np.arange(len(columns)), partners)
    earlier = np.arange(len(later)) - np.repeat(np.cumsum(partners), partners) + later + 1
    at = variable_places[columns]
    linked = np.where(entry_rows >= first_equation, multiplier_places[entry_rows], at)
    lower = np.r_[np.maximum(at[later], at[earlier]), linked]
    upper = np.r_[np.minimum(at[later], at[earlier]), at]

    size = len(places)
    fill = ldl.fill_pattern(size, lower, upper)
    keys = np.repeat(np.arange(size), np.diff(fill.starts)) * size + fill.rows
    pairs, links = np.split(np.searchsorted(keys, upper * size + lower), [len(later)])
    arrays = row_starts, columns, variable_places, multiplier_places, pairs, links
    return Layout._make([*(each.astype(np.uint32) for each in arrays), fill])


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
        self._values = factorise(layout, entries, weights, exact, stiffness)

    def solve(self, loads: Floats, pull: Floats) -> tuple[Floats, Floats, Floats]:
        """Return x, M x, and each row's multiplier.

        A row's load is its force, or for an exact row its target. `pull` acts on the variables.
        """
        return substitute(
            self._layout, self._values, self._entries, self.weights, self.exact, loads, pull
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
        free = self._values[layout.fill.starts[layout.variable_places]] == 0
        if not free.any():
            return free
        # Move the variables of the zero pivots by unrelated amounts, and see which others follow.
        unrelated = 1 + np.sqrt(np.arange(2, len(scale) + 2) * np.pi) % 1
        direction = np.zeros(len(layout.fill.starts) - 1)
        direction[layout.variable_places] = free * scale * unrelated
        ldl.substitute_back(layout.fill, self._values, direction)
        return abs(direction[layout.variable_places]) > 1e-8 * scale

    @cached_property
    def _spread(self) -> tuple[Floats, Floats, Floats]:
        return _spread(self._layout, self._values, self._entries, self.weights, self.exact)


@compiled
def factorise(
    layout: Layout, entries: Floats, weights: Floats, exact: Mask, stiffness: Floats
) -> Floats:
    """What a `Factor` holds, for compiled callers."""
    row_starts, _, variable_places, _, pair_slots, link_slots, fill = layout
    starts, values = fill.starts, np.zeros(len(fill.rows))
    for variable in range(len(stiffness)):
        values[starts[variable_places[variable]]] = stiffness[variable]
    pair = 0
    for row in range(len(weights)):
        for entry in range(row_starts[row], row_starts[row + 1]):
            weighted = weights[row] * entries[entry]
            for partner in range(row_starts[row], entry + 1):
                values[pair_slots[pair]] += weighted * entries[partner]
                pair += 1
            if exact[row]:
                values[link_slots[entry]] = entries[entry]
    ldl.factorise(fill, values)
    return values


@compiled
def substitute(
    layout: Layout,
    factor: Floats,
    entries: Floats,
    weights: Floats,
    exact: Mask,
    loads: Floats,
    pull: Floats,
) -> tuple[Floats, Floats, Floats]:
    """`Factor.solve`, for compiled callers."""
    row_starts, columns, variable_places, multiplier_places, _, _, fill = layout
    vector = np.zeros(len(fill.starts) - 1)
    for variable in range(len(pull)):
        vector[variable_places[variable]] = pull[variable]
    for row in range(len(loads)):
        force = loads[row]
        if exact[row]:
            vector[multiplier_places[row]] = force
            force *= weights[row]
        for entry in range(row_starts[row], row_starts[row + 1]):
            vector[variable_places[columns[entry]]] += entries[entry] * force
    ldl.substitute_forward(fill, factor, vector)
    ldl.substitute_back(fill, factor, vector)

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
    layout: Layout, factor: Floats, entries: Floats, weights: Floats, exact: Mask
) -> tuple[Floats, Floats, Floats]:
    row_starts, _, variable_places, multiplier_places, pair_slots, _, fill = layout
    starts, inverse = fill.starts, ldl.selected_inverse(fill, factor)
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

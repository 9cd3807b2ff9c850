"""Sparse LDLᵀ factorisation of a singular matrix in a fixed order, and its selected inverse.

Libraries offer the factorisation, but not the two things that reconciliation needs from it: zero
pivots that are dropped and reported (an unobservable variable, a dependent equation), and the
entries of the inverse on the factor's pattern (every variance, without a dense inverse).

A matrix is stored as its lower triangle by columns, diagonal first, on the pattern of its factor.
"""

from typing import NamedTuple

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Slots
from opcua_rdr.compiled import compiled

MAX_ENTRIES = 2_000_000  # of a factor

# A pivot is zero when this little is left of the terms that were summed to make it, those behind
# the earlier pivots included, whose rounding it inherits.
_CANCELLED = 1e-13
_SHORT = 64  # entries of a column whose targets are worth keeping; they grow with its square


class TooDenseError(ValueError):
    """The factor would have more than `MAX_ENTRIES`."""


class Pattern(NamedTuple):
    """Eliminating a column changes one entry, its *target*, for each pair of the rows below it."""

    starts: Slots
    rows: Slots
    target_starts: Slots  # per column; a long one has no targets here
    targets: Slots


def fill_pattern(size: int, rows: Indices, columns: Indices) -> Pattern:
    """The factor's pattern, given the lower triangle's entries."""
    below: list[set[int]] = [{column} for column in range(size)]
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        below[column].add(row)
    ends, numbers = [0], []
    for entries in below:
        ordered = sorted(entries)
        if len(ordered) > 1:  # eliminating this column joins its rows in the first of them
            below[ordered[1]].update(ordered[1:])
        numbers += ordered
        ends.append(len(numbers))
        if len(numbers) > MAX_ENTRIES:
            raise TooDenseError
    lengths = np.diff(ends)
    target_ends = np.r_[0, np.cumsum((lengths <= _SHORT) * lengths * (lengths - 1) // 2)]
    arrays = ends, numbers, target_ends, np.zeros(target_ends[-1])
    pattern = Pattern(*(np.array(each, np.uint32) for each in arrays))
    _keep_targets(pattern)
    return pattern


@compiled
def factorise(pattern: Pattern, values: Floats) -> None:
    """Overwrite the matrix with L, and its diagonal with 1/D. A zero pivot's column is zeroed."""
    starts, rows, target_starts, targets = pattern
    size = len(starts) - 1
    summed = np.empty(size)
    for column in range(size):
        summed[column] = abs(values[starts[column]])
    for column in range(size):
        first, end, pair = starts[column], starts[column + 1], target_starts[column]
        pivot = values[first]
        inverse = 1 / pivot if abs(pivot) > _CANCELLED * summed[column] else 0.0
        values[first] = inverse
        for entry in range(first + 1, end):
            multiplier = values[entry] * inverse
            summed[rows[entry]] += multiplier**2 * summed[column]
            target = starts[rows[entry]]
            for other in range(entry, end):
                target = targets[pair] if end - first <= _SHORT else _seek(rows, target, other)
                values[target] -= multiplier * values[other]
                pair += 1
            values[entry] = multiplier


@compiled
def substitute_forward(pattern: Pattern, factor: Floats, vector: Floats) -> None:
    """Overwrite `vector` with D⁻¹ L⁻¹ vector."""
    starts, rows = pattern.starts, pattern.rows
    for column in range(len(starts) - 1):
        known = vector[column]
        for entry in range(starts[column] + 1, starts[column + 1]):
            vector[rows[entry]] -= factor[entry] * known
        vector[column] = known * factor[starts[column]]


@compiled
def substitute_back(pattern: Pattern, factor: Floats, vector: Floats) -> None:
    """Overwrite `vector` with L⁻ᵀ vector."""
    starts, rows = pattern.starts, pattern.rows
    for column in range(len(starts) - 2, -1, -1):
        total = vector[column]
        for entry in range(starts[column] + 1, starts[column + 1]):
            total -= factor[entry] * vector[rows[entry]]
        vector[column] = total


@compiled
def selected_inverse(pattern: Pattern, factor: Floats) -> Floats:
    """A generalised inverse on the factor's pattern, by Takahashi's recurrence.

    Z = D⁻¹ L⁻¹ + (I − Lᵀ) Z, from the last column to the first (Erisman and Tinney, 1975).
    """
    starts, rows, target_starts, targets = pattern
    inverse = np.zeros(len(factor))
    for column in range(len(starts) - 2, -1, -1):
        first, end, pair = starts[column], starts[column + 1], target_starts[column]
        diagonal = factor[first]
        for entry in range(first + 1, end):
            source, own = starts[rows[entry]], factor[entry]
            total = inverse[entry] - inverse[source] * own
            for other in range(entry + 1, end):
                pair += 1
                source = targets[pair] if end - first <= _SHORT else _seek(rows, source, other)
                total -= inverse[source] * factor[other]
                inverse[other] -= inverse[source] * own
            pair += 1
            inverse[entry] = total
            diagonal -= total * own
        inverse[first] = diagonal
    return inverse


@compiled
def _keep_targets(pattern: Pattern) -> None:
    starts, rows, target_starts, targets = pattern
    for column in range(len(starts) - 1):
        first, end, pair = starts[column], starts[column + 1], target_starts[column]
        for entry in range(first + 1, end if end - first <= _SHORT else 0):
            target = starts[rows[entry]]
            for other in range(entry, end):
                target = targets[pair] = _seek(rows, target, other)
                pair += 1


@compiled
def _seek(rows: Slots, slot: int, entry: int) -> int:
    """The first slot, from this one on, that is in the same row as `entry`."""
    while rows[slot] != rows[entry]:
        slot += 1
    return slot

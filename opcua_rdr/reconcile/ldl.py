"""Sparse LDLᵀ factorisation of a singular matrix in a fixed order, and its selected inverse.

Libraries offer the factorisation, but not the two things that reconciliation needs from it: zero
pivots that are dropped and reported (an unobservable variable, a dependent equation), and the
entries of the inverse on the factor's pattern (every variance, without a dense inverse).

A matrix is stored as its lower triangle by columns, diagonal first, on the pattern of its factor.
"""

import numpy as np

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.compiled import compiled

# A pivot is zero when this little is left of the terms that were summed to make it, those behind
# the earlier pivots included, whose rounding it inherits.
_CANCELLED = 1e-13


def fill_pattern(size: int, rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
    """The factor's column starts and row numbers, given the lower triangle's entries."""
    below: list[set[int]] = [{column} for column in range(size)]
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        below[column].add(row)
    starts, numbers = [0], []
    for entries in below:
        ordered = sorted(entries)
        if len(ordered) > 1:  # eliminating this column joins its rows in the first of them
            below[ordered[1]].update(ordered[1:])
        numbers += ordered
        starts.append(len(numbers))
    return np.array(starts, np.intp), np.array(numbers, np.intp)


@compiled
def factorise(starts: Indices, rows: Indices, values: Floats) -> None:
    """Overwrite the matrix with L, and its diagonal with 1/D. A zero pivot's column is zeroed."""
    size = len(starts) - 1
    summed = np.empty(size)
    for column in range(size):
        summed[column] = abs(values[starts[column]])
    for column in range(size):
        first, end = starts[column], starts[column + 1]
        pivot = values[first]
        inverse = 1 / pivot if abs(pivot) > _CANCELLED * summed[column] else 0.0
        values[first] = inverse
        for entry in range(first + 1, end):
            multiplier = values[entry] * inverse
            summed[rows[entry]] += multiplier**2 * summed[column]
            target = starts[rows[entry]]
            for other in range(entry, end):
                while rows[target] != rows[other]:
                    target += 1
                values[target] -= multiplier * values[other]
            values[entry] = multiplier


@compiled
def substitute_forward(starts: Indices, rows: Indices, factor: Floats, vector: Floats) -> None:
    """Overwrite `vector` with D⁻¹ L⁻¹ vector."""
    for column in range(len(starts) - 1):
        for entry in range(starts[column] + 1, starts[column + 1]):
            vector[rows[entry]] -= factor[entry] * vector[column]
        vector[column] *= factor[starts[column]]


@compiled
def substitute_back(starts: Indices, rows: Indices, factor: Floats, vector: Floats) -> None:
    """Overwrite `vector` with L⁻ᵀ vector."""
    for column in range(len(starts) - 2, -1, -1):
        for entry in range(starts[column] + 1, starts[column + 1]):
            vector[column] -= factor[entry] * vector[rows[entry]]


@compiled
def selected_inverse(starts: Indices, rows: Indices, factor: Floats) -> Floats:
    """A generalised inverse on the factor's pattern, by Takahashi's recurrence.

    Z = D⁻¹ L⁻¹ + (I − Lᵀ) Z, from the last column to the first (Erisman and Tinney, 1975).
    """
    inverse = np.zeros(len(factor))
    for column in range(len(starts) - 2, -1, -1):
        first, end = starts[column], starts[column + 1]
        diagonal = factor[first]
        for entry in range(first + 1, end):
            source = starts[rows[entry]]
            total = inverse[entry] - inverse[source] * factor[entry]
            for other in range(entry + 1, end):
                while rows[source] != rows[other]:
                    source += 1
                total -= inverse[source] * factor[other]
                inverse[other] -= inverse[source] * factor[entry]
            inverse[entry] = total
            diagonal -= total * factor[entry]
        inverse[first] = diagonal
    return inverse

"""Finding the linear equations that follow from others, or contradict them."""

from collections import defaultdict
from collections.abc import Sequence

from opcua_rdr.model.expression import Expression

_CONSTANT = -1  # the column that holds a row's constant
_CANCELLED = 1e-11  # a difference this small beside its operands is rounding error
_CONTRADICTION = 1e-7
_PIVOT_SHARE = 0.01
# Networks need a few updates per stream. Past this the rest is left to the solver, which copes.
_MAX_UPDATES = 3_000_000


def find_dependent(residuals: Sequence[Expression]) -> tuple[list[int], list[int]]:
    """The positions of the equations that earlier ones imply, and of those they contradict.

    Sparse Gaussian elimination in the given order.
    """
    rows = [each.coefficients | {_CONSTANT: each.constant} for each in residuals]
    sizes = [abs(each.constant) for each in residuals]  # of what was summed into each constant
    waiting: dict[int, set[int]] = defaultdict(set)  # by column, the rows still to come
    for position, row in enumerate(rows):
        for column in row:
            waiting[column].add(position)

    implied: list[int] = []
    contradicted: list[int] = []
    updates = 0
    for position, row in enumerate(rows):
        constant = row.pop(_CONSTANT)
        if not row:
            holds = abs(constant) <= _CONTRADICTION * sizes[position]
            (implied if holds else contradicted).append(position)
            continue
        for column in row:
            waiting[column].remove(position)
        pivot = _choose_pivot(row, waiting)
        updates += len(row) * (1 + len(waiting[pivot]))
        if updates > _MAX_UPDATES:
            break
        for other in list(waiting[pivot]):
            factor = rows[other][pivot] / row[pivot]
            _subtract(factor, row, rows[other], other, waiting)
            rows[other][_CONSTANT] -= factor * constant
            sizes[other] = max(sizes[other], abs(factor) * sizes[position])
    return implied, contradicted


def _choose_pivot(row: dict[int, float], waiting: dict[int, set[int]]) -> int:
    """The column that changes the fewest rows, and the latest: those are passed on least."""
    least = _PIVOT_SHARE * max(map(abs, row.values()))
    stable = [column for column, value in row.items() if abs(value) >= least]
    fewest = min(len(waiting[column]) for column in stable)
    sparsest = (column for column in stable if len(waiting[column]) == fewest)
    return max(sparsest, key=lambda column: min(waiting[column], default=0))


def _subtract(
    factor: float,
    row: dict[int, float],
    target: dict[int, float],
    target_position: int,
    waiting: dict[int, set[int]],
) -> None:
    for column, value in row.items():
        before = target.get(column, 0.0)
        after = before - factor * value
        if abs(after) > _CANCELLED * abs(before):
            target[column] = after
            waiting[column].add(target_position)
        else:
            target.pop(column, None)
            waiting[column].discard(target_position)

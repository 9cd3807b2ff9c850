"""The equations of a model, ready to be evaluated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from opcua_rdr.arrays import Floats, Slots
from opcua_rdr.compiled import compiled
from opcua_rdr.model.expression import Expression


@dataclass(frozen=True, slots=True, eq=False)
class Row:
    """One equation: `residual = 0`, give or take `sigma`."""

    name: str
    residual: Expression
    sigma: float = 0.0


class EquationSystem:
    """The `Equations` of a model. Linear rows come first, and never pass through CasADi."""

    def __init__(self, rows: Sequence[Row], variable_count: int) -> None:
        linear = [row for row in rows if row.residual.is_linear]
        nonlinear = [row for row in rows if not row.residual.is_linear]
        self.rows = (*linear, *nonlinear)
        self.names = tuple(row.name for row in self.rows)
        self.sigma = np.array([row.sigma for row in self.rows], dtype=float)
        self.is_linear = not nonlinear
        self._matrix = _coefficient_matrix(linear, variable_count)
        self._width = variable_count
        self._places = self._matrix.indptr.astype(np.uint32), self._matrix.indices.astype(np.uint32)
        self._constants = np.array([row.residual.constant for row in linear], dtype=float)
        self.pattern = self._matrix.copy()
        self.pattern.data[:] = 1.0
        if nonlinear:
            from opcua_rdr.model.derivatives import CompiledRows

            self._compiled = CompiledRows([row.residual for row in nonlinear], variable_count)
            self.pattern = sparse.vstack([self.pattern, self._compiled.pattern], format="csr")

    def linearise(self, x: Floats) -> tuple[Floats, Floats]:
        if len(x) != self._width:  # compiled code would read past its end
            raise ValueError(f"{len(x)} values for {self._width} variables")
        residuals = _affine(*self._places, self._matrix.data, self._constants, np.asarray(x, float))
        if self.is_linear:
            return residuals, self._matrix.data.copy()
        with self._compiled.lock:
            more_residuals, more_entries = self._compiled.evaluate(x)
            return (
                np.concatenate((residuals, more_residuals)),
                np.concatenate((self._matrix.data, more_entries)),
            )

    def symbolic(self) -> Any:
        from opcua_rdr.model.derivatives import residual_function

        return residual_function([row.residual for row in self.rows], self._width)

    def __reduce__(self) -> tuple[Any, ...]:
        # CasADi's buffers cannot be pickled, so another process compiles its own.
        return EquationSystem, (self.rows, self._width)


@compiled
def _affine(starts: Slots, columns: Slots, entries: Floats, constants: Floats, x: Floats) -> Floats:
    """For a small plant, SciPy's product spends nine tenths of its time checking its arguments."""
    result = constants.copy()
    for row in range(len(result)):
        for entry in range(starts[row], starts[row + 1]):
            result[row] += entries[entry] * x[columns[entry]]
    return result


def _coefficient_matrix(rows: Sequence[Row], variable_count: int) -> sparse.csr_array:
    starts, columns, values = [0], [], []
    for row in rows:
        for column, value in sorted(row.residual.coefficients.items()):
            columns.append(column)
            values.append(value)
        starts.append(len(columns))
    return sparse.csr_array(
        (np.array(values, float), np.array(columns, np.int32), np.array(starts, np.int32)),
        shape=(len(rows), variable_count),
    )

"""Nonlinear residuals and their exact sparse Jacobian, from CasADi."""

import operator
import threading
from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from opcua_rdr.arrays import Floats
from opcua_rdr.model.expression import Call, Expression


def _log_mean(a: Any, b: Any) -> Any:
    """(a - b) / log(a / b), by its series where a is so near b that the quotient is 0 / 0."""
    u = (a - b) / (a + b)
    series = (a + b) / 2 * (1 - u**2 / 3 - 4 * u**4 / 45)
    return casadi.if_else(casadi.fabs(u) < 1e-3, series, (a - b) / casadi.log(a / b))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "exp": casadi.exp,
    "log": casadi.log,
    "log10": casadi.log10,
    "sqrt": casadi.sqrt,
    "abs": casadi.fabs,
    "lmtd": _log_mean,
}


class CompiledRows:
    """Evaluates into arrays of its own, which spares CasADi's slow conversion of arguments."""

    def __init__(self, residuals: Sequence[Expression], variable_count: int) -> None:
        x, values = _translate(residuals, variable_count)
        # CasADi stores by column, so the transpose's entries are in the order of our rows.
        transpose = casadi.jacobian(values, x).T
        entries = casadi.vec(transpose.nz[:])
        self.pattern = sparse.csr_array(
            (np.ones(transpose.nnz()), np.int32(transpose.row()), np.int32(transpose.colind())),
            shape=(len(residuals), variable_count),
        )
        self.lock = threading.Lock()  # hold it from `evaluate` until its results are copied
        self._x = np.zeros(variable_count)
        self._results = np.zeros(len(residuals)), np.zeros(transpose.nnz())
        self._function = casadi.Function("linearise", [x], [_or_nan(values), _or_nan(entries)])
        self._buffer: Any  # CasADi's type stubs ask for sizes that its wrapper supplies
        self._buffer, self._run = self._function.buffer()
        self._buffer.set_arg(0, self._x.data)
        for index, result in enumerate(self._results):
            self._buffer.set_res(index, result.data)

    def evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        """The residuals and the Jacobian's entries, which the next call overwrites."""
        self._x[:] = x
        self._run()
        return self._results


def residual_function(residuals: Sequence[Expression], variable_count: int) -> Any:
    x, values = _translate(residuals, variable_count)
    return casadi.Function("residuals", [x], [values])


def _translate(residuals: Sequence[Expression], variable_count: int) -> tuple[Any, Any]:
    """The vector of variables, and the residuals in terms of it."""
    x = casadi.SX.sym("x", variable_count)
    known: dict[int | Call, Any] = dict(enumerate(casadi.vertsplit(x)))
    return x, casadi.vertcat(casadi.SX(0, 1), *(translate(each, known) for each in residuals))


def translate(expression: Expression, known: dict[int | Call, Any]) -> Any:
    """The expression in CasADi's terms. `known` holds its variables, and gains its calls."""
    result = casadi.SX(expression.constant)
    for term, coefficient in expression.terms.items():
        if isinstance(term, Call) and term not in known:
            arguments = (translate(argument, known) for argument in term.arguments)
            known[term] = _function(term.function)(*arguments)
        result += coefficient * known[term]
    return result


def _function(name: str) -> Callable[..., Any]:
    if name in _FUNCTIONS:
        return _FUNCTIONS[name]
    from opcua_rdr.model.steam import PROPERTIES

    return PROPERTIES[name]


def _or_nan(values: Any) -> Any:
    """Turns an infinity, as from log(0), into the NaN that marks the edge of a domain."""
    return casadi.densify(casadi.if_else(casadi.fabs(values) < np.inf, values, np.nan))

"""The state of a plant that is nearest to a wished one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from opcua_rdr.arrays import Floats
from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.model.plant import Equations, Sensor
from opcua_rdr.reconcile.estimator import solve_by_any_means
from opcua_rdr.reconcile.losses import LeastSquares
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.reconcile.solver import Objective


def closest_state(
    model: Model, target: Floats, scale: Floats, losses: Mapping[str, float] | None = None
) -> Floats:
    """All variables, within the equations and bounds, nearest to `target` in units of `scale`.

    A target of NaN leaves its variable free. `losses` gives a leak's flow by its balance's name.
    """
    problem = _every_variable_measured(model, tuple(sorted((losses or {}).items())))
    target, scale = np.asarray(target, float), np.asarray(scale, float)
    objective = Objective.of(LeastSquares(), target, scale, scale**2)
    solution = solve_by_any_means(problem, objective, target, [])
    if not solution.converged:
        raise InputError(
            f"{model.path or model.name}: the search for a consistent state {solution.outcome}. "
            "Check the equations and bounds, and give each variable a `guess` near its usual value."
        )
    return solution.x


@lru_cache(maxsize=4)
def _every_variable_measured(model: Model, losses: tuple[tuple[str, float], ...]) -> Problem:
    sensors = tuple(Sensor(v.name, index, 1.0) for index, v in enumerate(model.variables))
    equations = model.equations
    if losses:
        shift = np.zeros(len(equations.names))
        for name, loss in losses:
            shift[equations.names.index(name)] = loss
        equations = Leaking(equations, shift)
    return Problem(
        replace(model, sensors=sensors, balances=(), correlations=(), equations=equations)
    )


@dataclass(frozen=True)
class Leaking:
    """Equations whose residuals are to equal `losses` instead of zero."""

    tight: Equations
    losses: Floats

    @property
    def names(self) -> tuple[str, ...]:
        return self.tight.names

    @property
    def sigma(self) -> Floats:
        return self.tight.sigma

    @property
    def is_linear(self) -> bool:
        return self.tight.is_linear

    @property
    def pattern(self) -> sparse.csr_array:
        return self.tight.pattern

    def linearise(self, x: Floats) -> tuple[Floats, Floats]:
        residuals, jacobian = self.tight.linearise(x)
        return residuals - self.losses, jacobian

    def symbolic(self) -> Any:
        return lambda x: self.tight.symbolic()(x) - self.losses

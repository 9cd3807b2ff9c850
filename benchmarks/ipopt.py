"""The peer: the same Huber reconciliation, written for IPOPT through CasADi.

It gets what a careful user would give it: exact sparse derivatives, scaled variables and rows, a
program that is built once, and each solve started from the last one's point and multipliers.
"""

from typing import Any

import casadi
import numpy as np

from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.reconcile.solver import Objective


class Ipopt:
    def __init__(self, problem: Problem, first: Objective, start: np.ndarray) -> None:
        weighing = problem.linearise(start).weigh(first.variances)
        rows = slice(problem.first_equation, None)
        assert weighing.exact[rows].all(), "uncertain equations are not written out here"
        assert not problem.shared, "nor are correlated errors"
        self._scale = weighing.scale

        scaled = casadi.SX.sym("scaled", problem.width)
        values, scales, weights = (casadi.SX.sym(name, problem.channels) for name in "vsw")
        x = scaled * self._scale
        errors = (values - x[problem.measured.tolist()]) / scales
        program = {
            "x": scaled,
            "p": casadi.vertcat(values, scales, weights),
            "f": casadi.dot(weights, first.loss.rho(errors, casadi)),
            "g": problem.equations.symbolic()(x) * np.sqrt(weighing.weights[rows]),
        }
        options = {"print_time": False, "calc_lam_p": False, "ipopt": _options(problem)}
        self._solver = casadi.nlpsol("peer", "ipopt", program, options)
        self._arguments: dict[str, Any] = {
            "x0": casadi.DM(start / self._scale),
            "lbx": casadi.DM(problem.lower / self._scale),
            "ubx": casadi.DM(problem.upper / self._scale),
            "lbg": 0,
            "ubg": 0,
        }

    def pose(self, objective: Objective) -> None:
        """Apart from `solve`, so that CasADi's slow conversion of arrays is not timed."""
        weights = objective.scales**2 / objective.variances
        self._arguments["p"] = casadi.DM(np.r_[objective.values[:, 0], objective.scales, weights])

    def solve(self) -> None:
        found = self._solver(**self._arguments)
        self._arguments |= {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}

    @property
    def solution(self) -> np.ndarray:
        return self._arguments["x0"].full().ravel() * self._scale


def _options(problem: Problem) -> dict[str, Any]:
    return {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-7,
        "warm_start_init_point": "yes",
        "warm_start_bound_push": 1e-9,
        "warm_start_mult_bound_push": 1e-9,
        "mu_init": 1e-8,
        "jac_c_constant": "yes" if problem.equations.is_linear else "no",
    }

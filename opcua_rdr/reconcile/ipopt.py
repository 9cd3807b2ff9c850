"""The same problem handed to IPOPT, for when Newton's method fails."""

from functools import lru_cache
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.reconcile.losses import Loss
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.reconcile.solver import Objective

_OPTIONS: dict[str, Any] = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.max_iter": 300,
    "ipopt.bound_relax_factor": 0,  # a bound often guards a square root or a logarithm
}


def solve_with_ipopt(
    problem: Problem, objective: Objective, start: Floats, released: Indices | None = None
) -> Floats | None:
    """The minimum found from `start`, or None."""
    weighing = problem.linearise(start).weigh(objective.variances, released)
    rows = slice(problem.first_equation, None)
    exact, weights = weighing.exact[rows], np.nan_to_num(weighing.weights[rows], nan=1.0)
    scale = np.where(np.isfinite(weighing.scale), weighing.scale, 1.0)
    precision = 1 / (objective.variances * problem.own_share)
    scales = objective.scales * np.sqrt(problem.own_share)
    parameters = [
        objective.values.ravel("F"),
        (objective.shares * (precision * scales**2)[:, None]).ravel("F"),
        scales,
        np.sqrt(np.where(precision > 0, objective.variances, 0)),
        np.where(exact, 0, weights),
        np.sqrt(weights),
        scale,
    ]
    solver = _build(problem, objective.loss, objective.values.shape[1])
    slack = np.where(exact, 0, np.inf)
    found = solver(
        x0=start / scale,
        p=np.concatenate(parameters),
        lbx=problem.lower / scale,
        ubx=problem.upper / scale,
        lbg=-slack,
        ubg=slack,
    )
    return found["x"].full().ravel() * scale if solver.stats()["success"] else None


@lru_cache(maxsize=8)
def _build(problem: Problem, loss: Loss, samples: int) -> Any:
    symbol = casadi.SX.sym
    channels, equations = problem.channels, len(problem.equations.names)
    values, weights = symbol("values", channels, samples), symbol("weights", channels, samples)
    scales, sigma = symbol("scales", channels), symbol("sigma", channels)
    softness, row_scale = symbol("softness", equations), symbol("row_scale", equations)
    scale, scaled = symbol("scale", problem.width), symbol("scaled", problem.width)

    x = scaled * scale
    variables, shared = casadi.vertsplit(x, [0, problem.variables, problem.width])
    readings = casadi.vec(x[problem.measured.tolist()])
    if problem.shared:
        readings += sigma * casadi.mtimes(casadi.DM(sparse.csc_matrix(problem.loadings)), shared)
    errors = (values - casadi.repmat(readings, 1, samples)) / casadi.repmat(scales, 1, samples)
    residuals = problem.equations.symbolic()(variables)
    cost = casadi.dot(weights, loss.rho(errors, casadi))
    cost += (casadi.sumsqr(shared) + casadi.dot(softness, residuals**2)) / 2
    parameters = casadi.veccat(values, weights, scales, sigma, softness, row_scale, scale)
    program = {"x": scaled, "p": parameters, "f": cost, "g": casadi.densify(residuals * row_scale)}
    return casadi.nlpsol("reconcile", "ipopt", program, _OPTIONS)

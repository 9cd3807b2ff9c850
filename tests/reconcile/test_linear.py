"""Linear plants against dense algebra, an independent optimiser and published redundancies."""

import re

import casadi
import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import brentq

from benchmarks.networks import network_model
from opcua_rdr.model import parse_model
from opcua_rdr.reconcile import solver
from opcua_rdr.reconcile.location import biweight_location
from opcua_rdr.reconcile.losses import Huber
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.reconcile.structure import analyse
from tests.support.engine import Run, case, noisy

HUBER, BIWEIGHT = 1.37, 4.68  # the constants of Llanos, Sánchez and Maronna (2015)


def arrays(text):
    """The balances' matrix, the true flows and the sigmas of a fully metered network."""
    model = parse_model(text)
    incidence = np.zeros((len(model.balances), len(model.sensors)))
    for row, balance in zip(incidence, model.balances, strict=True):
        row[list(balance.inflows)], row[list(balance.outflows)] = 1, -1
    true = np.array([variable.guess for variable in model.variables])
    return incidence, true, np.array([sensor.sigma for sensor in model.sensors])


def plain(text, method, samples):
    window = f"[window]\nsamples = {samples}\n"
    text = re.sub(r"\[window\]\nsamples = 40\n.*\n", "", text)
    return f'{text}\n{window}[estimator]\nmethod = "{method}"\n[diagnosis]\nenabled = false'


def centre(values, sigma):
    def pull(location):
        u = (values - location) / (BIWEIGHT * sigma)
        return np.sum(u * np.maximum(1 - u**2, 0) ** 2)

    return brentq(pull, np.median(values) - sigma, np.median(values) + sigma, xtol=1e-13)


def huber_by_quadratic_programming(incidence, readings, sigma, lower):
    """Huber's loss is the least of u²/2 + c |r − u|, which qpOASES solves by active sets."""
    program = casadi.Opti("conic")
    x, inner, above, below = (program.variable(len(sigma)) for _ in range(4))
    program.minimize(casadi.sumsqr(inner) / 2 + HUBER * casadi.sum1(above + below))
    program.subject_to([incidence @ x == 0, (readings - x) / sigma == inner + above - below])
    program.subject_to([above >= 0, below >= 0, x >= lower])
    program.solver("qpoases", {"printLevel": "none"})
    return program.solve().value(x)


@pytest.mark.parametrize("seed", range(5))
def test_least_squares_matches_dense_algebra_whichever_readings_are_missing(seed):
    text = network_model(60, seed)
    incidence, true, sigma = arrays(text)
    readings = noisy(true, 1, sigma, seed)[0]
    present = np.random.default_rng(seed).random(len(true)) > 0.3
    (result,) = Run(plain(text, "least-squares", 1), [np.where(present, readings, np.nan)]).results

    basis = null_space(incidence)
    design = (basis / sigma[:, None])[present]
    gain = basis @ np.linalg.pinv(design, rcond=1e-10)
    known = abs(basis @ null_space(design, rcond=1e-10)).sum(axis=1) < 1e-8
    assert (np.isfinite(result.reconciled) == known).all()
    expected = gain @ (readings / sigma)[present]
    assert result.reconciled[known] == pytest.approx(expected[known], rel=1e-9)
    assert result.sigma[known] == pytest.approx(np.linalg.norm(gain, axis=1)[known], rel=1e-8)


@pytest.mark.parametrize("name", ["smn", "rosenberg", "tree20"])
@pytest.mark.parametrize("seed", range(3))
def test_the_simple_method_matches_an_independent_solution(name, seed):
    incidence, true, sigma = arrays(case(name))
    rng = np.random.default_rng(seed)
    readings = noisy(true, 15, sigma, seed) + 10 * sigma * (rng.random((15, len(true))) < 0.05)
    readings[:, rng.integers(len(true))] += 8 * sigma.mean()
    centres = np.array([centre(*each) for each in zip(readings.T, sigma, strict=True)])
    expected = huber_by_quadratic_programming(incidence, centres, sigma, lower=0)
    result = Run(plain(case(name), "simple", 15), readings).results[-1]
    assert result.reconciled == pytest.approx(expected, rel=1e-6)
    assert abs(incidence @ result.reconciled).max() < 1e-9 * true.max()


@pytest.mark.parametrize("seed", range(5))
def test_bounds_are_kept_at_the_optimum(seed):
    text = re.sub(r"guess = ([\d.]+)", r"guess = \1, lower = \1", network_model(30, seed))
    incidence, true, sigma = arrays(text)
    readings = noisy(true, 1, sigma, seed)
    expected = huber_by_quadratic_programming(incidence, readings[0], sigma, lower=true)
    (result,) = Run(plain(text, "simple", 1), readings).results
    assert np.isclose(expected, true).any()
    assert (result.reconciled >= true).all()
    assert result.reconciled == pytest.approx(expected, rel=1e-6)


def test_an_overall_balance_changes_nothing():
    overall = 'all = { in = ["F1"], out = ["F7"] }'
    readings = noisy(arrays(case("rosenberg"))[1], 30, 0.1)
    alone, beside = (Run(case("rosenberg", more), readings).results[-1] for more in ("", overall))
    assert beside.reconciled == pytest.approx(alone.reconciled)
    assert beside.global_test.degrees_of_freedom == alone.global_test.degrees_of_freedom == 4


def test_rosenberg_has_the_redundancies_of_llanos_tables_4_2_and_4_3():
    every = analyse(parse_model(case("rosenberg")))
    assert every.redundancy == pytest.approx([0.57, 0.84, 0.84, 0.15, 0.77, 0.26, 0.57], abs=0.005)
    four = analyse(parse_model(re.sub(r"F[235] = \{ sigma.*", "", case("rosenberg"))))
    assert four.redundancy == pytest.approx([0.5, 0, 0, 0.5], abs=0.005)


def test_a_window_with_no_scatter_or_no_readings_has_a_centre_or_none():
    windows = np.array([[5, 5, 5, 5, 90], [np.nan] * 5, [np.nan, np.nan, np.nan, np.nan, 2]])
    np.testing.assert_equal(biweight_location(windows, np.ones(3)), [5, np.nan, 2])


def test_a_large_plant_converges_from_cold_and_a_solve_that_gives_up_says_so(monkeypatch):
    model = parse_model(network_model(3000, seed=1))
    problem, sigma = Problem(model), np.array([sensor.sigma for sensor in model.sensors])
    readings = noisy(problem.guess, 1, sigma)[0]
    readings[::20] += 10 * sigma[::20]
    objective = solver.Objective.of(Huber(), readings, sigma, sigma**2)
    solution = solver.solve(problem, objective, readings)
    assert solution.converged
    assert solution.iterations < 40
    monkeypatch.setattr(solver, "MAX_ITERATIONS", 2)
    assert solver.solve(problem, objective, readings).outcome is solver.Outcome.ITERATION_LIMIT

"""The quick method against the safeguarded one, which other tests hold to independent solvers."""

import numpy as np
import pytest

from opcua_rdr import Engine, InputError
from opcua_rdr.model import parse_model
from opcua_rdr.reconcile.active_set import solve_quickly
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.losses import Huber
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.reconcile.solver import Objective, solve
from rdr_simulator.cases import load_case
from rdr_simulator.plant import Plant


def assert_agree(problem, objective, start, released=None):
    """Return the quick solution, or None if the method gave up."""
    quick = solve_quickly(problem, objective, start, released, None)
    if quick:
        safe = solve(problem, objective, start, released)
        costs = [objective.at(each.x[problem.measured]) for each in (quick, safe)]
        assert costs[0] == pytest.approx(costs[1], rel=1e-6)
        assert safe.weighing.is_closed(quick.weighing.at)
        assert np.array_equal(quick.x, problem.clip(quick.x))
    return quick


@pytest.mark.parametrize("case", ["smn", "network85", "hen", "biodiesel"])
def test_with_gross_errors_missing_readings_and_leaks_it_finds_the_same_minimum(case):
    model, rng = load_case(case), np.random.default_rng(0)
    problem = Problem(model)
    start = solve_from_the_truth(problem)
    truth = start[problem.measured]
    sigma, solved = Channels(model).sigma(truth), 0
    for trial in range(30):
        errors = rng.normal(size=len(truth)) / 6
        errors[rng.choice(len(truth), 2, replace=False)] += rng.choice([-8, 8], 2)
        errors[rng.integers(len(truth))] = np.nan
        objective = Objective.of(Huber(), truth + sigma * errors, sigma, sigma**2 / 40)
        released = np.array([0]) if trial % 3 == 0 else None
        solved += bool(assert_agree(problem, objective, start, released))
    assert solved >= 28


def solve_from_the_truth(problem):
    truth = Plant(problem.model).step().truth[problem.measured]
    sigma = Channels(problem.model).sigma(truth)
    return solve(problem, Objective.of(Huber(), truth, sigma, sigma**2), problem.start(truth)).x


def test_it_holds_a_variable_at_its_bound_and_lets_it_go():
    problem = Problem(load_case("bypass"))
    x, sigma = problem.guess, np.full(6, 0.5)
    for bypass, expected in [(-0.4, 0), (-0.2, 0), (0.6, 0.6)]:
        readings = np.array([64 + bypass, 64, bypass, 64, bypass, 64 + bypass])
        x = assert_agree(problem, Objective.of(Huber(), readings, sigma, sigma**2), x).x
        assert x[2] == pytest.approx(expected, abs=1e-6)


def test_it_gives_up_on_bounds_that_the_equations_cannot_meet():
    sensors = "[sensors]\na = { sigma = 1 }\nb = { sigma = 1 }\n"
    bounds = "[variables]\na = { upper = 1 }\nb = { lower = 2 }\n"
    problem = Problem(parse_model(sensors + bounds + '[equations]\nsame = "a * a = b * b + 9"'))
    ones = np.ones(2)
    assert not solve_quickly(
        problem, Objective.of(Huber(), ones, ones, ones), ones * [1, 2], None, None
    )


def test_a_balance_too_long_to_solve_is_refused_with_the_remedy():
    names = [f"F{number}" for number in range(5000)]
    sensors = "\n".join(f"{name} = {{ sigma = 1 }}" for name in names)
    model = parse_model(
        f'[sensors]\n{sensors}\n[balances]\nheader = {{ in = "F0", out = {names[1:]} }}'
    )
    with pytest.raises(InputError, match=r'"header", has 5,000\. Break long ones into subtotals'):
        Engine(model)

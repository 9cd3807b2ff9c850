"""A model's differential equations and formulas, compiled by CasADi and integrated by CVODES.

A *point* is a row of the states and then the inputs. An input is constant between two samples.
"""

import math
from functools import cached_property, lru_cache
from typing import Any

import casadi
import numpy as np
from scipy.linalg import expm
from scipy.sparse.csgraph import shortest_path

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.model.derivatives import translate
from opcua_rdr.model.expression import Call

_TOLERANCE = 1e-6  # relative, and as a share of each state's `sigma`
_LARGEST = 1e100  # so that squares are finite too
_MOST_STEPS = 2000  # of the solver in one interval, so that a hopeless one ends soon


class DomainError(ArithmeticError):
    """The equations have no finite value somewhere on the way."""


class Process:
    def __init__(self, model: Model) -> None:
        assert model.dynamics
        self.dynamics = dynamics = model.dynamics
        self.places = np.array([*(s.variable for s in dynamics.states), *dynamics.inputs], np.intp)
        self.size = len(self.places)
        moving = [model.variables[place] for place in self.places]
        self.guess = np.array([variable.guess for variable in moving], float)
        self.lower = np.array([variable.lower for variable in moving])
        self.upper = np.array([variable.upper for variable in moving])
        self.sigma = np.array([state.sigma for state in dynamics.states])
        # The rates are taken a hair within the bounds, since sqrt(level) has no slope at zero.
        hair = np.append(_TOLERANCE * self.sigma, np.zeros(len(dynamics.inputs)))
        hair = np.minimum(hair, (self.upper - self.lower) / 4)
        self._within = self.lower + hair, self.upper - hair

        point = casadi.SX.sym("point", self.size)
        known: dict[int | Call, Any] = dict(
            zip(self.places.tolist(), casadi.vertsplit(point), strict=True)
        )
        for formula in dynamics.formulas:
            known[formula.variable] = translate(formula.value, known)
        held = [0.0] * len(dynamics.inputs)
        rates = casadi.vertcat(*(translate(s.rate, known) for s in dynamics.states), *held)
        noise = casadi.vertcat(*(translate(s.noise, known) for s in dynamics.states), *held)
        published = casadi.vertcat(*(known[index] for index in range(len(model.variable_names))))
        self.is_linear = bool(casadi.is_linear(rates, point))
        self._rates = casadi.Function("rates", [point], [rates])
        self._variables = casadi.Function("variables", [point], [published])
        self._local = casadi.Function("local", [point], [casadi.jacobian(rates, point), noise])
        self._pace = casadi.Function("pace", [point], [casadi.jtimes(published, point, rates)])
        self._solver = lru_cache(self._make_solver)
        self._linear_step = lru_cache(self._make_linear_step)
        worked_out = casadi.vertcat(*(known[each.variable] for each in dynamics.formulas))
        parts = casadi.Function("parts", [point], [casadi.vertcat(worked_out, rates, noise)])
        _check_start(model, parts(self.guess).full().ravel())

    def variables(self, points: Floats) -> Floats:
        """The published variables at each point."""
        return _finite(self._variables(self.clip(points).T).full().T)

    def pace(self, point: Floats) -> Floats:
        """How much each published variable changes in a second."""
        return self._pace(np.clip(point, *self._within)).full().ravel() / self.dynamics.rates_per

    def clip(self, points: Floats) -> Floats:
        return np.clip(points, self.lower, self.upper)

    def flow(self, points: Floats, seconds: float) -> Floats:
        """Where each point is after `seconds`."""
        points, span = self.clip(points), seconds / self.dynamics.rates_per
        if self.is_linear:
            step = self._linear_step(span)
            return self.clip(_finite(points @ step[:-1, :-1].T + step[:-1, -1]))
        states = len(self.sigma)
        solver = self._solver(len(points))
        start, inputs = points[:, :states] / self.sigma, points[:, states:]
        try:
            end = solver(x0=start.ravel(), p=np.append(inputs, span))["xf"].full()
        except RuntimeError:
            raise DomainError from None
        return self.clip(_finite(np.hstack((end.reshape(-1, states) * self.sigma, inputs))))

    def noise(self, point: Floats, seconds: float) -> Floats:
        """The covariance that process noise builds up near `point`: ∫ e^(Jt) Q e^(Jᵀt) dt.

        Van Loan's (1978) exponential overflows on a stiff plant, so it is taken over a short
        time, which is then doubled.
        """
        local = self._local(np.clip(point, *self._within))
        jacobian, noise = (_finite(each.full()) for each in local)
        span, size = seconds / self.dynamics.rates_per, self.size
        doublings = math.ceil(math.log2(1 + span * abs(jacobian).sum(axis=1).max()))
        block = np.zeros((2 * size, 2 * size))
        block[:size, :size], block[size:, size:] = -jacobian, jacobian.T
        block[:size, size:] = np.diag(noise.ravel() ** 2)
        exponential = _small_exponential(block * (span * 0.5**doublings))
        transition = exponential[size:, size:].T
        covariance = transition @ exponential[:size, size:]
        for _ in range(doublings):
            covariance = covariance + transition @ covariance @ transition.T
            transition = transition @ transition
        return _finite(covariance)

    @cached_property
    def influences(self) -> Mask:
        """Variables × states: whether the state acts on the variable, at once or in time."""
        states = len(self.sigma)
        direct, rates = (
            casadi.DM(function.jac_sparsity(0, 0), 1).full()[:, :states]
            for function in (self._variables, self._rates)
        )
        return direct @ np.isfinite(shortest_path(rates[:states].copy(), unweighted=True)) > 0

    @property
    def related(self) -> Mask:
        """Variables × variables: whether some state acts on both."""
        return self.influences @ self.influences.T

    def _make_linear_step(self, span: float) -> Floats:
        """The exact solution for linear rates, as a matrix that acts on a point and a 1."""
        origin = np.zeros(self.size)
        rows = np.hstack((self._local(origin)[0].full(), self._rates(origin).full()))
        return expm(span * np.vstack((rows, np.zeros(self.size + 1))))

    def _make_solver(self, count: int) -> Any:
        """All points are one system, with a block-diagonal sparse Jacobian.

        They thus share the solver's steps, and its error cancels in their differences. Time runs
        from 0 to 1, and each state is in units of its `sigma`.
        """
        size = len(self.sigma)
        states = casadi.SX.sym("states", size, count)
        inputs = casadi.SX.sym("inputs", self.size - size, count)
        span = casadi.SX.sym("span")
        scales = casadi.repmat(self.sigma, 1, count)
        lower, upper = (casadi.repmat(bounds, 1, count) for bounds in self._within)
        points = casadi.fmin(casadi.fmax(casadi.vertcat(states * scales, inputs), lower), upper)
        rates = self._rates(points)[:size, :] / scales
        system = {
            "x": casadi.vec(states),
            "p": casadi.vertcat(casadi.vec(inputs), span),
            "ode": span * casadi.vec(rates),
        }
        options = {
            "reltol": _TOLERANCE,
            "abstol": _TOLERANCE,
            "max_num_steps": _MOST_STEPS,
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        return casadi.integrator("flow", "cvodes", system, 0, 1, options)


def _check_start(model: Model, values: Floats) -> None:
    """`values` are the formulas, then the rates, then the noises, at the guesses."""
    assert model.dynamics
    states = [model.variables[state.variable].name for state in model.dynamics.states]
    states += [""] * len(model.dynamics.inputs)
    places = [f"formulas.{model.variables[each.variable].name}" for each in model.dynamics.formulas]
    places += [f"states.{name}.{key}" for key in ("rate", "noise") for name in states]
    for place, value in zip(places, values, strict=True):
        if not abs(value) < _LARGEST:
            raise InputError(
                f"{model.path or model.name}: {place}: this has no value at the guesses. Check "
                "them for a division by zero, or the root or log of a negative number."
            )


def _small_exponential(matrix: Floats) -> Floats:
    """Taylor's series, for a norm up to 1. SciPy's wakes BLAS threads, which cost far more."""
    result = identity = np.eye(len(matrix))
    for order in range(18, 0, -1):
        result = identity + matrix @ result / order
    return result


def _finite(values: Floats) -> Floats:
    if not (abs(values) < _LARGEST).all():
        raise DomainError
    return values

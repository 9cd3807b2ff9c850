"""The state of the plant at which designs are compared: the paper's reference state."""

from dataclasses import replace

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.model import Model
from opcua_rdr.model.plant import Sensor
from opcua_rdr.offline.design.request import Request, input_error
from opcua_rdr.reconcile.closest import closest_state
from opcua_rdr.reconcile.problem import Problem

# The guess of what no sensor could measure, such as a UA, is a rough one, and gives way first.
_TRUST_MEASURABLE, _TRUST_OTHERS = 0.001, 1.0  # as a share of the guess
_MOVED = 0.05
_MOST_NAMES = 8


def operating_point(request: Request, model: Model) -> Floats:
    """The consistent state nearest the guesses. `model` has the candidates among its sensors."""
    guesses = _guesses(model)
    for balance in model.balances:
        if balance.tank:
            guesses[balance.tank.accumulation] = 0
    sizes = np.where(abs(guesses) > 0, abs(guesses), _TRUST_MEASURABLE)
    scale = sizes * np.where(_measurable(model), _TRUST_MEASURABLE, _TRUST_OTHERS)
    state = closest_state(model, guesses, scale)
    unknown = _left_open(model, state, np.where(np.isnan(guesses), np.inf, scale**2))
    if missing := np.flatnonzero(unknown & _size_matters(request, model)).tolist():
        names = ", ".join(model.variables[index].name for index in missing[:_MOST_NAMES])
        raise input_error(
            model,
            "variables",
            f"the design depends on the usual value of {names}"
            f"{', ...' * (len(missing) > _MOST_NAMES)}. Give each a `guess`.",
        )
    return state


def moved_guesses(model: Model, state: Floats) -> list[int]:
    """The measurable variables whose guesses the equations contradict."""
    guesses = _guesses(model)
    moved = abs(state - guesses) > _MOVED * np.maximum(abs(guesses), _TRUST_MEASURABLE)
    return np.flatnonzero(moved & _measurable(model)).tolist()


def _guesses(model: Model) -> Floats:
    return np.array([variable.guess for variable in model.variables], float)


def _measurable(model: Model) -> Mask:
    return np.isin(np.arange(len(model.variables)), [sensor.variable for sensor in model.sensors])


def _left_open(model: Model, state: Floats, variances: Floats) -> Mask:
    """The variables that neither have a guess nor follow from those that do."""
    sensors = tuple(Sensor(v.name, index, 1.0) for index, v in enumerate(model.variables))
    problem = Problem(replace(model, sensors=sensors, balances=(), correlations=()))
    return problem.linearise(state).weigh(variances).undetermined


def _size_matters(request: Request, model: Model) -> Mask:
    settings = request.settings
    matters = np.full(len(model.variables), not model.equations.is_linear)
    for index, name in zip(request.quantities, request.quantity_names, strict=True):
        matters[index] |= name not in settings.relative_to
    bias_share = settings.bias.share if settings.bias else 0
    for sensor in model.sensors:
        matters[sensor.variable] |= bool(
            sensor.sigma_share or sensor.systematic_share or bias_share
        )
    return matters & ~np.array([variable.hidden for variable in model.variables])

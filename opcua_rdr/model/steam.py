"""Water and steam from CoolProp (IAPWS-95), as functions that CasADi can differentiate.

Temperatures are in °C, pressures in bar absolute and enthalpies in kJ/kg.
"""

import math
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import casadi
import CoolProp

_ZERO_CELSIUS = 273.15
_BAR = 1e5

_WATER = CoolProp.AbstractState("HEOS", "Water")
_LOCK = threading.Lock()  # every evaluation changes _WATER

# Gives a property's value, and then its derivative by each argument.
_Evaluate = Callable[..., Sequence[float]]


def _enthalpy(phase: int, temperature: float, pressure: float) -> Sequence[float]:
    # Holding the phase keeps the function smooth when a noisy reading strays past boiling.
    if pressure * _BAR < _WATER.p_critical():
        _WATER.specify_phase(phase)
    _WATER.update(CoolProp.PT_INPUTS, pressure * _BAR, temperature + _ZERO_CELSIUS)
    by_pressure = _WATER.first_partial_deriv(CoolProp.iHmass, CoolProp.iP, CoolProp.iT)
    return _WATER.hmass() / 1e3, _WATER.cpmass() / 1e3, by_pressure * _BAR / 1e3


def _boiling_point(pressure: float) -> Sequence[float]:
    _WATER.update(CoolProp.PQ_INPUTS, pressure * _BAR, 0.0)
    slope = _WATER.first_saturation_deriv(CoolProp.iT, CoolProp.iP)
    return _WATER.T() - _ZERO_CELSIUS, slope * _BAR


def _value_and_gradient(evaluate: _Evaluate, point: Sequence[float]) -> Sequence[float]:
    with _LOCK:
        try:
            _WATER.unspecify_phase()
            return evaluate(*point)
        except (ValueError, RuntimeError):  # outside the tables
            return [math.nan] * (1 + len(point))


class _Gradient(casadi.Callback):
    """A property's Jacobian, in the form that CasADi asks for: of the point and the value."""

    def __init__(self, name: str, evaluate: _Evaluate, size: int) -> None:
        super().__init__()
        self._evaluate, self._size = evaluate, size
        # Only IPOPT's Hessian differentiates this, and differences serve it well enough.
        self.construct(name, {"enable_fd": True})

    def get_n_in(self) -> int:
        return 2

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity(1, 1) if index else casadi.Sparsity.dense(self._size)

    def get_sparsity_out(self, index: int) -> Any:
        return casadi.Sparsity.dense(1, self._size)

    def eval(self, arguments: Sequence[Any]) -> list[Any]:
        return [casadi.DM(_value_and_gradient(self._evaluate, arguments[0].nonzeros())[1:]).T]


class _Property(casadi.Callback):
    def __init__(self, name: str, evaluate: _Evaluate, size: int) -> None:
        super().__init__()
        self._evaluate, self._size = evaluate, size
        self._gradient = _Gradient(f"jac_{name}", evaluate, size)
        self.construct(name, {})

    def of(self, *arguments: Any) -> Any:
        return self(casadi.vertcat(*arguments))

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity.dense(self._size)

    def eval(self, arguments: Sequence[Any]) -> list[Any]:
        return [_value_and_gradient(self._evaluate, arguments[0].nonzeros())[0]]

    def has_jacobian(self) -> bool:
        return True

    def get_jacobian(self, *_: Any) -> Any:
        return self._gradient


PROPERTIES: dict[str, Callable[..., Any]] = {
    "h_water": _Property("h_water", partial(_enthalpy, CoolProp.iphase_liquid), 2).of,
    "h_steam": _Property("h_steam", partial(_enthalpy, CoolProp.iphase_gas), 2).of,
    "t_sat": _Property("t_sat", _boiling_point, 1).of,
}

"""What a study will try, and how often."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.model import Model
from opcua_rdr.model.loading import MAX_READINGS_IN_WINDOW
from opcua_rdr.model.schema import MAX_WINDOW, METHOD_ALIASES
from opcua_rdr.offline.study.trials import Errors
from opcua_rdr.offline.study.truth import Truth
from opcua_rdr.reconcile.estimator import METHODS

ERRORS = (Errors("clean"), Errors("wide", 10), Errors("fixed", 4), Errors("bias", 5))

_WINDOWS = (10, 20, 40, 80, 160)
_MOVE_EVERY = 200
_MOST_SEARCHES = 30
_EFFORTS = (0.1, 1000)


@dataclass(frozen=True, slots=True)
class Plan:
    model: Model
    windows: tuple[int, ...]
    methods: tuple[str, ...]
    searched: tuple[int, ...]  # the sensors whose smallest sudden bias is sought
    move_every: int
    effort: float
    seed: int

    def times(self, usual: int, least: int = 3) -> int:
        return max(least, round(usual * self.effort))


def make_plan(
    model: Model,
    windows: Collection[int] = (),
    methods: Collection[str] = (),
    sensors: Collection[str] = (),
    move_every: int | None = None,
    effort: float = 1.0,
    seed: int = 0,
) -> Plan:
    """Check the choices, and fill in the rest. The model's own setting is always tried."""
    model.require_steady_state("study")
    if not _EFFORTS[0] <= effort <= _EFFORTS[1]:
        raise InputError(
            f"--effort: {effort:g} is out of range. Choose from {_EFFORTS[0]} to {_EFFORTS[1]}."
        )
    methods = [METHOD_ALIASES.get(method, method) for method in methods]
    for method in methods:
        if method not in METHODS:
            advice = did_you_mean(method, METHODS)
            raise InputError(f"--method: {method!r} is not a method. {advice}")
    truth = Truth(model)
    if not truth.online.any():
        raise InputError(
            f"{model.path or model.name}: sensors: none is averaged over the window, so there is "
            "nothing to study. Add one that is not excluded, a tank's gauge or a laboratory's."
        )
    if move_every is None:
        move_every = 0 if model.diagnosis.assume_steady else _MOVE_EVERY
    return Plan(
        model,
        _windows(model, windows),
        tuple(name for name in METHODS if name in (*(methods or METHODS), model.method)),
        _searched(model, truth, sensors),
        move_every,
        effort,
        seed,
    )


def _windows(model: Model, chosen: Collection[int]) -> tuple[int, ...]:
    longest = min(MAX_WINDOW, MAX_READINGS_IN_WINDOW // len(model.sensors))
    for samples in chosen:
        if not 1 <= samples <= longest:
            raise InputError(f"--window: {samples} is out of range. Choose from 1 to {longest}.")
    usual = [samples for samples in _WINDOWS if samples <= longest]
    return tuple(sorted({*(chosen or usual), model.window.samples}))


def _searched(model: Model, truth: Truth, chosen: Collection[str]) -> tuple[int, ...]:
    """By default every sensor that can be diagnosed, or an even spread of them."""
    names: Sequence[str] = model.sensor_names
    judged = np.flatnonzero(truth.judged).tolist()
    for name in chosen:
        if name not in names:
            raise InputError(f'--sensor: there is no sensor "{name}". {did_you_mean(name, names)}')
        if names.index(name) not in judged:
            raise InputError(
                f"--sensor: {name} is never found biased: it is trusted, excluded, a tank's gauge "
                "or a laboratory's, or the diagnosis is off. Choose another."
            )
    if chosen:
        return tuple(sensor for sensor in judged if names[sensor] in chosen)
    count = min(len(judged), _MOST_SEARCHES)
    return tuple(judged[turn * len(judged) // count] for turn in range(count))

"""Choosing among settings that were tried on the same readings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.offline.study import intervals
from opcua_rdr.offline.study.campaigns import CampaignScores
from opcua_rdr.offline.study.intervals import Figure
from opcua_rdr.offline.study.trials import Errors, TrialScores

Setting = TypeVar("Setting")

WINDOW_TOLERANCE = 0.15  # of MSE: a shorter window costs less, and follows the plant sooner
METHOD_TOLERANCE = 0.05


@dataclass(frozen=True)
class Choice(Generic[Setting]):
    setting: Setting
    gain: Figure | None  # the share of MSE that it saves; None if it is the model's own


def choose_window(scores: Mapping[int, CampaignScores], own: int) -> Choice[int]:
    """The shortest that is nearly as good as the best, if it clearly beats the model's own."""
    errors = {window: each.squared_errors for window, each in sorted(scores.items())}
    means = {window: np.nan_to_num(each.mean(), nan=np.inf) for window, each in errors.items()}
    good = min(means.values()) * (1 + WINDOW_TOLERANCE)
    return _if_better(errors, next(w for w, mse in means.items() if mse <= good), own, 0.0)


def choose_method(scores: Mapping[Errors, Mapping[str, TrialScores]], own: str) -> Choice[str]:
    """The least MSE over all kinds of error, if it clearly beats the model's own.

    Each kind counts alike: its MSEs are taken relative to the best. A method that fails to solve
    more trials than the model's own is ruled out.
    """
    methods = list(next(iter(scores.values())))
    table = np.array([[by[method].squared_errors for method in methods] for by in scores.values()])
    unsolved = np.isnan(table).sum(axis=(0, 2))
    sound = np.flatnonzero(unsolved <= unsolved[methods.index(own)])
    table = table[:, sound]
    table = table[:, :, np.isfinite(table).all(axis=(0, 1))]
    if not table.size:
        return Choice(own, None)
    best = np.maximum(table.mean(axis=2).min(axis=1), np.finfo(float).tiny)
    relative = (table / best[:, None, None]).mean(axis=0)
    errors = {methods[index]: row for index, row in zip(sound, relative, strict=True)}
    return _if_better(errors, min(errors, key=lambda m: errors[m].mean()), own, METHOD_TOLERANCE)


def _if_better(
    errors: Mapping[Setting, Floats], rival: Setting, own: Setting, margin: float
) -> Choice[Setting]:
    """Comparing trial by trial cancels most of the chance."""
    with np.errstate(all="ignore"):
        gain = intervals.mean((errors[own] - errors[rival]) / errors[own].mean())
    return Choice(rival, gain) if gain.low > 0 and gain.value > margin else Choice(own, None)

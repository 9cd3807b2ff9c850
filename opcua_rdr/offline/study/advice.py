"""Choosing among settings that were tried on the same readings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from opcua_rdr.offline.study import intervals
from opcua_rdr.offline.study.campaigns import CampaignScores
from opcua_rdr.offline.study.intervals import Figure
from opcua_rdr.offline.study.trials import Errors, TrialScores

Setting = TypeVar("Setting")

WINDOW_TOLERANCE = 0.15  # of MSE: a shorter window costs less, and follows the plant sooner
LEAST_GAIN = 0.05  # of MSE: less is not worth a change


@dataclass(frozen=True)
class Choice(Generic[Setting]):
    setting: Setting
    gain: Figure | None  # the share of MSE that it saves; None if it is the model's own


def choose_window(scores: Mapping[int, CampaignScores], own: int) -> Choice[int]:
    """The shortest that is nearly as good as the best, if it clearly beats the model's own."""
    errors = {window: np.nan_to_num(each.mse.value, nan=np.inf) for window, each in scores.items()}
    good = min(errors.values()) * (1 + WINDOW_TOLERANCE)
    return if_better(scores, min(window for window in errors if errors[window] <= good), own)


def strongest_method(scores: Mapping[Errors, Mapping[str, TrialScores]], own: str) -> str:
    """The least MSE over all kinds of error, each taken relative to the best so as to count alike.

    A method that fails to solve more trials than the model's own is ruled out.
    """
    methods = list(next(iter(scores.values())))
    table = np.array([[by[method].squared_errors for method in methods] for by in scores.values()])
    unsolved = np.isnan(table).sum(axis=(0, 2))
    sound = np.flatnonzero(unsolved <= unsolved[methods.index(own)])
    table = table[:, sound]
    table = table[:, :, np.isfinite(table).all(axis=(0, 1))]
    if not table.size:
        return own
    errors = np.maximum(table.mean(axis=2), np.finfo(float).tiny)
    return methods[sound[np.argmin((errors / errors.min(axis=1, keepdims=True)).mean(axis=0))]]


def if_better(
    scores: Mapping[Setting, CampaignScores], rival: Setting, own: Setting
) -> Choice[Setting]:
    """The rival must save enough, beyond chance. Pairing the runs cancels most of the chance."""
    before, after = scores[own].squared_errors, scores[rival].squared_errors
    with np.errstate(all="ignore"):
        gain = intervals.mean((before - after) / before.mean())
    return Choice(rival, gain) if gain.low > 0 and gain.value > LEAST_GAIN else Choice(own, None)

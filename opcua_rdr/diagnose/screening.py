"""Which of the newest readings to hold back.

A reading is atypical if it is far from its own window, allowing for what the rest of the plant
did. The balances then arbitrate: it is let through at once if the other sensors confirm the move.
"""

from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.diagnose.common_move import common_move
from opcua_rdr.diagnose.limits import ATYPICAL
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.problem import Fit, Linearisation

_STILL_ATYPICAL = 2.0  # standard deviations that keep a run going
_INCONSISTENT = 5.0  # standard deviations from what the other sensors say
_AGREEING = 4.0
_CONFIRMED = -3.0  # log odds of a sensor's error against a real move
_PASSES = 8


@dataclass(frozen=True, slots=True)
class Forecast:
    """What each channel should read now if nothing has changed; NaN if that is not known."""

    values: Floats
    variances: Floats  # of a reading about its forecast
    sigma: Floats
    pace: Floats  # the last change, for a channel that is on the move


@dataclass(frozen=True, slots=True)
class Screening:
    held: Mask
    fit: Fit  # of this sample alone, without the readings that are held
    expected: Floats  # the forecast, moved along with the plant
    variances: Floats  # about `expected`
    atypical: Mask  # in time, not merely at odds with the others
    sides: Floats
    odds: Floats  # ln of: this reading is wrong, against: the plant moved
    power: Floats  # what `odds` would be on average if the reading were wrong


def screen(
    values: Floats,
    variances: Floats,
    forecast: Forecast,
    sides: Floats,
    at: Linearisation,
    released: Indices | None,
    channels: Channels,
    calibration: Floats,
) -> Screening:
    """`sides` is the side of each channel's current run, or 0. NaN in `values` is no reading."""
    steady = at.problem.model.diagnosis.assume_steady
    expected, spread = forecast.values, forecast.variances
    if not steady and (
        move := common_move(
            values - expected, spread, forecast.sigma, expected, channels.is_flow, 1.5
        )
    ):
        expected, spread = expected + move[0], spread + move[1]
    errors = values - expected
    beyond_pace = errors - np.clip(
        errors, np.minimum(forecast.pace, 0), np.maximum(forecast.pace, 0)
    )
    z = np.nan_to_num(beyond_pace / np.sqrt(spread)) * ~(channels.is_trusted | channels.is_gauge)
    atypical = (abs(z) > ATYPICAL) | (z * sides > _STILL_ATYPICAL)

    held = atypical & steady
    absent = np.isnan(values)
    odds, power, new_sides = np.zeros(len(z)), np.zeros(len(z)), np.sign(z)
    own = slice(len(z))
    for remaining in reversed(range(_PASSES)):
        weighing = at.weigh(np.where(held | absent, np.inf, variances), released)
        fit = weighing.fit(values - calibration)
        disagreement = fit.z[own] * ~channels.is_trusted
        if (pending := atypical & ~held).any():
            power = np.where(pending, errors**2 * fit.information[own] / 2, power)
            odds = np.where(pending, errors * fit.scores[own] - power, odds)
            doubtful = pending & ((odds > _CONFIRMED) | (abs(disagreement) > _AGREEING))
            if doubtful.any() and remaining:
                # A spike spoils its neighbours' confirmation, so the worst go first.
                worst = abs(disagreement[doubtful]).max()
                cutoff = 0.6 * worst if worst > _AGREEING and remaining > 2 else 0
                held = held | (doubtful & (abs(disagreement) >= cutoff))
                continue
        odd = (abs(disagreement) > _INCONSISTENT) | (disagreement * sides > _AGREEING - 1)
        if not (odd.any() and remaining):
            break
        rank = odd * (disagreement**2 + np.minimum(z**2, ATYPICAL**2) * (abs(z) > 2))
        worst_here = rank >= np.maximum(
            0.99 * at.problem.neighbourhood_maximum(rank), rank.max() / 3
        )
        new_sides = np.where(worst_here & ~atypical, np.sign(disagreement), new_sides)
        held = held | worst_here
    return Screening(held, fit, expected, spread, atypical & held, new_sides * held, odds, power)

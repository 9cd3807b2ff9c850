"""What the other sensors say that each channel should read."""

from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.reconcile.estimator import Estimate, Windows
from opcua_rdr.reconcile.problem import Weighing


@dataclass(frozen=True, slots=True)
class Testimony:
    values: Floats  # NaN if they cannot say
    variances: Floats  # from errors that change
    calibration: Floats  # one standard deviation of those that do not, the channel's own included


def hear_others(
    windows: Windows, estimate: Estimate, lasting: Floats, own_calibration: Floats
) -> Testimony:
    """`lasting` is the part of each window's variance that is the same from one day to the next."""
    weighing = estimate.weighing
    measured = weighing.problem.measured
    fit = weighing.fit(windows.locations)
    own = slice(len(measured))
    values = np.where(
        np.isfinite(weighing.variances),
        windows.locations - fit.scores[own] / fit.information[own],
        np.where(weighing.undetermined[measured], np.nan, estimate.x[measured] + fit.moves),
    )
    total = changing = _variances_without_each(weighing)
    if lasting.any():
        variances = np.maximum(weighing.variances - lasting, windows.noise_variance)
        variances = np.where(np.isfinite(weighing.variances), variances, np.inf)
        changing = _variances_without_each(weighing.at.weigh(variances, weighing.released))
    calibration = np.sqrt(np.maximum(total - changing, 0) + own_calibration**2)
    return Testimony(values, changing, calibration)


def _variances_without_each(weighing: Weighing) -> Floats:
    factor, measured = weighing.factor, weighing.problem.measured
    without_own = 1 / factor.information[: len(measured)] - 1 / weighing.weights[: len(measured)]
    heard = np.isfinite(weighing.variances)
    return np.maximum(np.where(heard, without_own, factor.variances[measured]), 0)

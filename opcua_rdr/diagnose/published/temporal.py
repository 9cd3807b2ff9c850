"""Tests of the newest sample against a window, from chapter 4 of Llanos' thesis.

They also work for a sensor that no equation checks, and take any move of the plant for an error.
"""

import numpy as np
from scipy.special import stdtrit

from opcua_rdr.arrays import Floats
from opcua_rdr.diagnose.published.finding import Finding, Observation, standardise
from opcua_rdr.diagnose.published.spatial import judge_adjustments, least_squares_values
from opcua_rdr.reconcile.location import MAD_TO_SIGMA
from opcua_rdr.reconcile.losses import Biweight

FEWEST_ADJUSTMENTS = 10  # from which a variance is estimated: the thesis' shortest window
_NO_SPREAD = 1e-3  # in sigmas


def window_test(seen: Observation, alpha: float) -> Finding:
    """The measurement test, with x̂ from least squares on the window's means (eq. 4.11)."""
    return judge_adjustments(seen, least_squares_values(seen.window_fit), seen.window_fit, alpha)


def robust_measurement_test(seen: Observation, alpha: float) -> Finding:
    """|a| / √Q̂ against Student's t with N − 1 degrees of freedom, sensor by sensor (eq. 4.19).

    a = y − x̂, and Q̂ comes from the sensor's last N adjustments, this one included.
    """
    adjustments = np.column_stack((seen.earlier_adjustments, seen.adjustments))
    counts = np.isfinite(adjustments).sum(axis=1)
    tested = (counts >= FEWEST_ADJUSTMENTS) & np.isfinite(seen.adjustments)
    variances = np.full(len(counts), np.nan)
    sigma = np.sqrt(seen.fit.weighing.variances)
    variances[tested] = _robust_variance(adjustments[tested], sigma[tested])
    statistics = standardise(seen.adjustments, variances)
    freedom = counts.max(initial=FEWEST_ADJUSTMENTS) - 1
    critical = float(stdtrit(freedom, 1 - alpha / 2))
    return Finding.of(seen.problem, 0, seen.adjustments, statistics).against(critical)


def _robust_variance(adjustments: Floats, sigma: Floats) -> Floats:
    """s² · mean(ψ²) / mean(ψ′)², for the biweight of a / s, where s is the MADN (eq. 4.18).

    A quantised signal can have a MADN of zero. There we use the declared sigma.
    """
    madn = MAD_TO_SIGMA * _median(abs(adjustments - _median(adjustments)[:, None]))
    scaled = adjustments / np.maximum(madn, _NO_SPREAD * sigma)[:, None]
    pull = np.nanmean(Biweight().psi(scaled) ** 2, axis=1)
    curvature = np.nanmean(Biweight().psi_deriv(scaled), axis=1)
    usable = (madn > _NO_SPREAD * sigma) & (curvature != 0)
    return np.where(usable, madn**2 * pull / np.where(usable, curvature, 1) ** 2, sigma**2)


def _median(rows: Floats) -> Floats:
    """Of each row's numbers; many times quicker than `nanmedian`."""
    ordered, counts = np.sort(rows, axis=1), np.isfinite(rows).sum(axis=1)
    each = np.arange(len(rows))
    return (ordered[each, (counts - 1) // 2] + ordered[each, counts // 2]) / 2

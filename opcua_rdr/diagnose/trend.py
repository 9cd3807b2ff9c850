"""A straight line through a few noisy points, unmoved by spikes."""

from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.reconcile.location import MAD_TO_SIGMA
from opcua_rdr.reconcile.losses import Biweight


@dataclass(frozen=True, slots=True)
class Trend:
    latest: float  # the line at the newest point
    slope: float  # per sample
    slope_error: float
    span: float  # samples from the first point to the last


def fit_trend(times: Floats, values: Floats, variances: Floats) -> Trend:
    """Biweight regression, started from the medians of the two halves (Llanos, ch. 5).

    The scale is the residuals' MADN, or what `variances` says if that is more.
    """
    half = len(times) // 2
    times = times - times[-1]
    slope = _median(values[half:] - values[: len(values) - half]) / (
        times[half:].mean() - times[: len(times) - half].mean()
    )
    latest = _median(values - slope * times)
    spread = np.sqrt(variances)
    for _ in range(3):
        residuals = (values - latest - slope * times) / spread
        scale = max(MAD_TO_SIGMA * _median(abs(residuals)), 1.0)
        weights = Biweight().weights(residuals / scale) / variances
        centre = weights @ times / weights.sum()
        leverage = weights @ (times - centre) ** 2
        slope = weights @ ((times - centre) * values) / leverage
        latest = weights @ values / weights.sum() - slope * centre
    return Trend(float(latest), float(slope), float(scale / np.sqrt(leverage)), float(-times[0]))


def _median(values: Floats) -> float:
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2

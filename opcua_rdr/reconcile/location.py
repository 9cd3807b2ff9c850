"""The robust centre of each sensor's window."""

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.compiled import compiled
from opcua_rdr.reconcile.losses import Biweight

MAD_TO_SIGMA = 1.482602218505602
BIWEIGHT_EFFICIENCY = 0.95
_TOLERANCE = 1e-9  # in units of the scale


def biweight_location(windows: Floats, sigma: Floats) -> Floats:
    """Minimise Σ ρ((y − m) / σ) over each row's numbers, from their median; NaN if it has none.

    Equation 6 of Llanos, Sánchez and Maronna (2015). The thesis scales by the window's own MADN,
    which is zero for a quantised signal, and costs efficiency in a short window.
    """
    return _locate(np.sort(windows, axis=1), Biweight.c * sigma)


@compiled
def _locate(ordered: Floats, reach: Floats) -> Floats:
    locations = np.full(len(ordered), np.nan)
    for row in range(len(ordered)):
        count = ordered.shape[1]
        while count and np.isnan(ordered[row, count - 1]):
            count -= 1
        if not count:
            continue
        centre = (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2
        per_unit = 1 / reach[row]
        for _ in range(100):
            pull = weight = curvature = 0.0
            for sample in range(count):
                u = (ordered[row, sample] - centre) * per_unit
                inside = max(1 - u * u, 0.0)
                pull += u * inside * inside
                weight += inside * inside
                curvature += inside * (5 * inside - 4)
            if weight == 0:
                break
            # Newton's step where the loss is well curved; else reweighting, which cannot overshoot.
            newton = curvature > weight / 2
            step = pull / (curvature if newton else weight)
            centre += step * reach[row]
            if (step * step if newton else abs(step)) < _TOLERANCE:
                break
        locations[row] = centre
    return locations

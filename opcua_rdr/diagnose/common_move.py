"""What most sensors did at once: the plant's doing, against which any one of them is judged."""

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.reconcile.location import MAD_TO_SIGMA

_QUORUM = 5


def common_move(
    changes: Floats, variances: Floats, sigma: Floats, levels: Floats, is_flow: Mask, beyond: float
) -> tuple[Floats, Floats] | None:
    """Each channel's share of a general move, and the variance of its own way about that.

    Flows follow the throughput in proportion; other channels only scatter. None if in neither
    group the median change is `beyond` so many standard deviations.
    """
    z = abs(changes) / np.sqrt(variances)
    expected, scatter = np.zeros(len(z)), np.zeros(len(z))
    moved = False
    for flows in (True, False):
        group = is_flow == flows
        heard = group & np.isfinite(z)
        count = np.count_nonzero(heard)
        if count < _QUORUM or 2 * np.count_nonzero(z[heard] > beyond) <= count:
            continue
        moved = True
        flowing = heard & (abs(levels) > 4 * sigma)
        if flows and np.count_nonzero(flowing) >= _QUORUM:
            expected[group] = (np.median((changes / levels)[flowing]) * levels)[group]
        spread = MAD_TO_SIGMA * np.median((abs(changes - expected) / sigma)[heard])
        own = max(spread**2 - np.median((variances / sigma**2)[heard]), 0)
        scatter[group] = own * sigma[group] ** 2
    return (np.nan_to_num(expected), scatter) if moved else None

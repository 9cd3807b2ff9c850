"""Bringing variables and equations of any unit to one size."""

import numpy as np

from opcua_rdr.arrays import Floats, Mask, Slots
from opcua_rdr.compiled import compiled


@compiled
def scale_and_weigh_equations(
    starts: Slots,
    columns: Slots,
    channels: int,
    entries: Floats,
    weights: Floats,
    exact: Mask,
    x: Floats,
) -> Floats:
    """A rough uncertainty for each variable, and from it a weight for each exact row.

    Uncertainty spreads from the sensors through the equations, so that pascals, mass fractions
    and megawatts all enter the factorisation at about the same size.
    """
    scale = np.full(len(x), np.inf)
    waiting = weights > 0
    sweep, progress = 0, True
    while progress or sweep < 2:
        known, progress = scale.copy(), False
        for row in range(len(weights) if sweep else channels):
            if not waiting[row]:
                continue
            own = 0.0 if exact[row] else 1 / weights[row]
            variance, unknowns = _row_variance(
                starts[row], starts[row + 1], columns, entries, own, known, x
            )
            if variance == 0:
                continue
            waiting[row], progress = False, True
            if exact[row]:
                weights[row] = 1 / variance
            for entry in range(starts[row], starts[row + 1] if unknowns else 0):
                if known[columns[entry]] == np.inf and entries[entry] != 0:
                    spread = np.sqrt(variance) / abs(entries[entry])
                    scale[columns[entry]] = min(scale[columns[entry]], spread)
        sweep += 1
        if sweep > 1 and not progress and np.isinf(scale).any():  # no sensor reaches these
            scale = np.where(np.isinf(scale), 0.01 * np.maximum(np.abs(x), 1.0), scale)
            progress = True
    return scale


@compiled
def _row_variance(
    first: int, end: int, columns: Slots, entries: Floats, own: float, known: Floats, x: Floats
) -> tuple[float, int]:
    """From the row's `own` and its variables' `known` uncertainties; and how many have none."""
    variance, unknowns = own, 0
    for entry in range(first, end):
        if known[columns[entry]] < np.inf:
            variance += (entries[entry] * known[columns[entry]]) ** 2
        else:
            unknowns += entries[entry] != 0
    if variance == 0 and unknowns == 1:  # this row fixes its variable outright
        for entry in range(first, end):
            variance += (entries[entry] * 1e-3 * max(abs(x[columns[entry]]), 1e-3)) ** 2
    return variance, unknowns

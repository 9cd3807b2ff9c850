"""Shortening the windows when the plant moves.

The mean of the last 1, 2, 4, ... samples is compared with that of the rest of the window. Only the
part of the difference that keeps the balances closed counts, so a faulty sensor moves little.
"""

from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.compiled import compiled
from opcua_rdr.diagnose.noise import Noise
from opcua_rdr.reconcile.problem import Linearisation

# A needless cut raises no alarm; it costs precision for a while. This limit wastes about 3%.
_MOVED = 4.1  # standard deviations
_WORTH_A_LOOK = 3.4
_ONE_VOICE = 3.0  # no channel counts for more standard deviations than this in a general move


@dataclass(frozen=True, slots=True)
class Cuts:
    lengths: Indices  # what each channel's window is cut to; 0 for no cut
    general: bool


def find_moves(
    window: Floats,
    levels: Floats,
    noise: Noise,
    at: Linearisation,
    released: Indices | None,
) -> Cuts | None:
    lengths = 2 ** np.arange(int(np.log2(window.shape[1] * 0.75)) + 1)
    changes, recent, earlier = _split(window, lengths)
    variances = noise.sigma(levels) ** 2 * (noise.shrinkage(recent) + noise.shrinkage(earlier))
    variances = np.where(np.isnan(changes), np.inf, variances)
    changes = np.nan_to_num(changes)
    flows = np.where(noise.channels.is_flow, np.nan_to_num(levels), 0)
    throughput = abs(changes / variances @ flows) / np.sqrt(1 / variances @ flows**2 + 1e-300)
    squares = changes**2 / variances
    general = np.fmax(throughput, _general(squares, np.isfinite(variances)))
    promising = (general > _WORTH_A_LOOK - 0.4) | (squares.max(axis=1) > _WORTH_A_LOOK**2)
    if not promising.any():
        return None

    local = np.zeros(squares.shape)
    general[~promising] = 0
    measured = at.problem.measured
    for row in np.flatnonzero(promising):
        weighing = at.weigh(variances[row], released)
        reconciled = weighing.factor.variances[measured]
        local[row] = weighing.fit_changes(changes[row]).moves ** 2 / reconciled
        local[row, weighing.undetermined[measured] | (reconciled == 0)] = 0
        general[row] = max(throughput[row], _general(local[row], reconciled / variances[row]))
    cuts = np.where(local.max(axis=0) > _MOVED**2, lengths[local.argmax(axis=0)], 0)
    if general.max() > _MOVED:
        # The clipped statistic saturates in a large move; the plain one still shows its onset.
        strength = np.where(general > _MOVED, np.minimum(local, 1e4).sum(axis=1), -1)
        length = lengths[strength.argmax()]
        return Cuts(np.where((cuts > 0) & (cuts < length), cuts, length), general=True)
    return Cuts(cuts, general=False) if cuts.any() else None


def _general(squares: Floats, shares: Floats | Mask) -> Floats:
    """A χ² test of many small changes, as a normal deviate (Wilson and Hilferty, 1931)."""
    freedom = shares.sum(axis=-1)
    mean = (np.minimum(squares, _ONE_VOICE**2) * shares).sum(axis=-1) / freedom
    return np.nan_to_num((np.cbrt(mean) - 1 + 2 / (9 * freedom)) / np.sqrt(2 / (9 * freedom)))


@compiled
def _split(window: Floats, lengths: Indices) -> Floats:
    """For each length and channel: newest mean less the mean of the rest, and the two counts."""
    channels, samples = window.shape
    split = np.empty((3, len(lengths), channels))
    for channel in range(channels):
        count = total = 0.0
        row = 0
        for age in range(1, samples + 1):
            if not np.isnan(window[channel, -age]):
                count += 1
                total += window[channel, -age]
            if row < len(lengths) and age == lengths[row]:
                split[0, row, channel], split[1, row, channel] = total, count
                row += 1
        for row in range(len(lengths)):
            newest, recent = split[0, row, channel], split[1, row, channel]
            difference = newest / recent - (total - newest) / (count - recent)
            split[0, row, channel] = difference if 0 < recent < count else np.nan
            split[2, row, channel] = count - recent
    return split

"""Setting aside the readings of one channel that say nothing of its noise."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.diagnose.limits import ATYPICAL
from opcua_rdr.reconcile.location import MAD_TO_SIGMA

_NEIGHBOURS = 9  # readings whose median is the local level
_FROZEN = 6  # times the length of the longest tenth of the runs of equal readings
_SHUT = 0.05  # of a flow's high level
_JUMP = 5.0  # usual steps
_COARSE = 0.05  # the share of repeated readings that shows rounding or a dead band
_ROUNDING = 1e-11  # of a value: a smaller difference comes from arithmetic


@dataclass(frozen=True, slots=True)
class Cleaned:
    """Per sample, but for the last two."""

    believable: Mask  # neither missing, frozen nor a spike
    lively: Mask  # ... nor from a shut line
    pieces: Indices  # a number that rises at each jump
    changes: int  # from one lively reading to the next
    resolution: float  # the least change of a signal that often repeats itself, or 0


def local_levels(values: Floats) -> Floats:
    levels, present = np.full(len(values), np.nan), np.isfinite(values)
    if present.any():
        levels[present] = median_filter(values[present], _NEIGHBOURS, mode="mirror")
    return levels


def shut_samples(levels: Floats) -> Mask:
    """Where a flow is next to nothing."""
    sizes = abs(levels[np.isfinite(levels)])
    return abs(levels) <= _SHUT * (np.quantile(sizes, 0.99) if len(sizes) else 0)


def clean(values: Floats, levels: Floats, sigma: Floats, shut: Mask) -> Cleaned:
    """`sigma` is the declared one at each level. Only the way in which it varies matters."""
    lively = np.isfinite(values) & ~shut
    lively[lively] = ~_frozen(values[lively])
    lively[lively] = ~_spikes(values[lively], levels[lively], sigma[lively])

    kept = np.flatnonzero(lively)
    steps = abs(difference(values[kept[1:]], values[kept[:-1]]))
    jumps = np.zeros(len(values), np.intp)
    jumps[kept[1:]] = ~typical(steps / sigma[kept[1:]], _JUMP)
    changes = steps[steps > 0]
    is_coarse = 0 < len(changes) < (1 - _COARSE) * len(steps)
    return Cleaned(
        believable=lively | (shut & np.isfinite(values)),
        lively=lively,
        pieces=np.cumsum(jumps),
        changes=len(changes),
        resolution=float(np.quantile(changes, 0.02)) if is_coarse else 0.0,
    )


def difference(these: Floats, those: Floats) -> Floats:
    gaps = these - those
    return np.where(abs(gaps) <= _ROUNDING * abs(these), 0, gaps)


def typical(deviations: Floats, limit: float = ATYPICAL) -> Mask:
    """Those within `limit` times the root mean square of the typical ones.

    Zeros are typical and set no scale, so that a rounded signal, whose MAD is 0, keeps its steps.
    """
    return abs(deviations) <= limit * _scale(deviations)


def _scale(deviations: Floats) -> float:
    nonzero = abs(deviations[deviations != 0])
    if not len(nonzero):
        return 0.0
    scale = MAD_TO_SIGMA * np.median(nonzero)
    for _ in range(3):
        scale = np.sqrt(np.mean(nonzero[nonzero <= ATYPICAL * scale] ** 2))
    return float(scale)


def _spikes(values: Floats, levels: Floats, sigma: Floats) -> Mask:
    """A median follows damped noise on a slope almost exactly, so the steps have a say too."""
    deviations = difference(values, levels) / sigma
    steps = difference(values[1:], values[:-1]) / sigma[1:]
    return abs(deviations) > ATYPICAL * max(_scale(deviations), _scale(steps) / np.sqrt(2))


def _frozen(values: Floats) -> Mask:
    """Runs of equal readings that are far longer than this sensor's usual ones."""
    if not len(values):
        return np.zeros(0, bool)
    runs = np.cumsum(np.r_[0, difference(values[1:], values[:-1]) != 0])
    lengths = np.bincount(runs)
    return lengths[runs] > _FROZEN * np.quantile(lengths, 0.9)

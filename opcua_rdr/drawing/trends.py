"""Long series in few points. Each bin keeps its extremes, so that no spike is lost."""

import math

import numpy as np
from numpy.typing import NDArray

from opcua_rdr.arrays import Floats

Codes = NDArray[np.uint8]

# The least grave first: a bin shows the gravest state of its samples.
STATES = (
    "ok",
    "estimated",
    "outlier",
    "unobservable",
    "missing",
    "shifted",
    "suspect",
    "imbalance",
    "stuck",
    "drift",
    "bias",
    "leak",
)
STATE_CODES = {state: code for code, state in enumerate(STATES)}
CURVES = ("raw_min", "reconciled_min", "band_min", "raw_max", "reconciled_max", "band_max")

_BAND = 1.96  # sigmas: 95%
_GAP = 2.5  # periods between samples that break a line


class Trends:
    """Bins for `series` series of `samples` samples each, which come in order, block by block.

    There are at most `bins` bins, and a quarter as many again that begin after a gap in time.
    """

    def __init__(self, series: int, samples: int, bins: int, period: float) -> None:
        self.samples_per_bin = max(1, math.ceil(samples / bins))
        self._period = period
        self._most_gaps = bins // 4
        size = min(samples, bins) + self._most_gaps
        self._starts, self._ends = np.full((2, size), np.nan)
        self._after_gap = np.zeros(size, bool)
        self._lows, self._highs = np.full((2, 3, size, series), np.nan)
        self._states = np.zeros((size, series), np.uint8)
        self._count = self._gaps = 0
        self._last_time = math.nan

    def add(
        self, times: Floats, raw: Floats, reconciled: Floats, sigma: Floats, states: Codes
    ) -> None:
        """`times` are in seconds; the others have a row for each time and a column a series."""
        after_gap = np.diff(times, prepend=self._last_time) > _GAP * self._period
        after_gap &= self._gaps + after_gap.cumsum() <= self._most_gaps
        numbers = self._count + np.arange(len(times))
        places = numbers // self.samples_per_bin + self._gaps + after_gap.cumsum()
        self._after_gap[places[after_gap]] = True
        self._count += len(times)
        self._gaps += int(after_gap.sum())
        self._last_time = times[-1]

        bins, firsts = np.unique(places, return_index=True)

        def merge(kept: NDArray, extreme: np.ufunc, values: NDArray) -> None:
            kept[bins] = extreme(kept[bins], extreme.reduceat(values, firsts))

        merge(self._starts, np.fmin, times)
        merge(self._ends, np.fmax, times)
        merge(self._states, np.maximum, states)
        for kept, extreme, side in ((self._lows, np.fmin, -1), (self._highs, np.fmax, 1)):
            edge = reconciled + side * _BAND * sigma
            for curve, values in zip(kept, (raw, reconciled, edge), strict=True):
                merge(curve, extreme, values)

    @property
    def starts(self) -> Floats:
        """The time of each bin's first sample."""
        return self._starts[self._used]

    @property
    def ends(self) -> Floats:
        return self._ends[self._used]

    @property
    def after_gap(self) -> list[bool]:
        return self._after_gap[self._used].tolist()

    def curves(self) -> Floats:
        """By series, by name in `CURVES`, and by bin."""
        return np.concatenate([self._lows, self._highs])[:, self._used].transpose(2, 0, 1)

    def states(self) -> Codes:
        """By series and by bin, as places in `STATES`."""
        return self._states[self._used].T

    @property
    def _used(self) -> NDArray[np.bool_]:
        return np.isfinite(self._starts)

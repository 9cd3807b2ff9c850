"""Finding the stretches of a server's history in which it recorded nothing because it was down."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from opcua_rdr.arrays import Floats

_LIVELY = 16  # samples in a row that each differ from the one before
_REPEATS = 3  # of a whole sample, that may still be chance or a late write

LOOK_BACK = _LIVELY + 1  # the samples that it takes to know a server as lively


class Outages:
    """An archive seldom marks its own downtime: the last values just hold, and would count as Good.

    So when a server that had news in every sample has none for any tag, its readings are missing
    until it has. One whose archive is sparse anyway is not judged.
    """

    def __init__(self) -> None:
        self._last: Floats | None = None
        self._lively_for = 0
        self._still_for = 0

    def blank(self, block: Floats) -> Floats:
        """Takes consecutive blocks, with a row for each sample."""
        earlier = np.vstack([block[:1] if self._last is None else self._last, block[:-1]])
        is_still = ((block == earlier) | (np.isnan(block) & np.isnan(earlier))).all(axis=1)
        self._last = block[-1:]
        is_down = np.array([self._follow(still) for still in is_still.tolist()])
        # The repeats that led to the verdict were no readings either.
        ahead = sliding_window_view(np.pad(is_down, (0, _REPEATS)), _REPEATS + 1)
        return np.where(ahead.any(axis=1, keepdims=True), np.nan, block)

    def _follow(self, is_still: bool) -> bool:
        if is_still:
            self._still_for += 1
        else:
            is_sparse = self._still_for and not self._is_down
            self._lively_for, self._still_for = 1 if is_sparse else self._lively_for + 1, 0
        return self._is_down

    @property
    def _is_down(self) -> bool:
        return self._lively_for >= _LIVELY and self._still_for > _REPEATS

"""Finding the stretches of a server's history in which it recorded nothing because it was down."""

import numpy as np

from opcua_rdr.arrays import Floats

_LIVELY = 8  # samples in a row that each differ from the one before
_REPEATS = 2  # of a whole sample, that may still be chance or a late write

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
        return np.where(is_down[:, None], np.nan, block)

    def _follow(self, is_still: bool) -> bool:
        if is_still:
            self._still_for += 1
            return self._lively_for >= _LIVELY and self._still_for > _REPEATS
        was_down = self._lively_for >= _LIVELY and self._still_for > _REPEATS
        self._lively_for = self._lively_for + 1 if was_down or not self._still_for else 1
        self._still_for = 0
        return False

"""The last few samples of many series."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Tape:
    """A sliding window that is always one contiguous view: series × samples, newest last."""

    def __init__(self, series: int, length: int, blank: float, dtype: DTypeLike = float) -> None:
        self.length = length
        self.blank = blank
        self._buffer = np.full((series, length + max(length // 4, 8)), blank, dtype)
        self._end = length

    def push(self, sample: NDArray[Any] | float) -> None:
        if self._end == self._buffer.shape[1]:
            self._buffer[:, : self.length] = self._buffer[:, -self.length :]
            self._end = self.length
        self._buffer[:, self._end] = sample
        self._end += 1

    def last(self, count: int | None = None, skip: int = 0) -> NDArray[Any]:
        """A writable view of the `count` samples that come before the newest `skip`."""
        reach = self.length if count is None else min(skip + count, self.length)
        return self._buffer[:, self._end - reach : self._end - min(skip, reach)]

    def clear(self) -> None:
        self._buffer[:] = self.blank

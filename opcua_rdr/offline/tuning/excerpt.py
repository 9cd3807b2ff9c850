"""As much of a recording as the estimates need: all of a short one, stretches of a long one."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.records import Sample

STRETCH = 1024  # samples
_FEWEST_STRETCHES, _MOST_STRETCHES = 2, 32
_MOST_VALUES = 8_000_000


@dataclass(frozen=True, slots=True)
class Excerpt:
    values: Floats  # channels × samples, in the variables' units; NaN where there is none
    ticks: Indices  # each sample's time, in periods


def take_excerpt(
    samples: Iterable[Sample], count: int, period: float, channels: Channels
) -> Excerpt:
    """From `count` samples that are mostly `period` seconds apart."""
    width = len(channels.names)
    stretches = min(max(_MOST_VALUES // (STRETCH * width), _FEWEST_STRETCHES), _MOST_STRETCHES)
    size = min(count, stretches * STRETCH)
    starts = np.linspace(0, count - STRETCH, stretches).round() if count > size else np.zeros(1)
    wanted = set((starts[:, None] + np.arange(size // len(starts))).astype(int).ravel().tolist())

    values, ticks = np.empty((width, size)), np.empty(size, np.intp)
    taken, tick, before = 0, 0, None
    for index, sample in enumerate(samples):
        seconds = (sample.time - before).total_seconds() if before else period
        before, tick = sample.time, tick + max(1, round(seconds / period))
        if index in wanted or index + 1 in wanted:  # a rate needs the reading before
            row = channels.read(np.asarray(sample.readings, float), seconds)
            if index in wanted:
                values[:, taken], ticks[taken] = row, tick
                taken += 1
    return Excerpt(values, ticks)

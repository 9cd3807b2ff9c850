"""How much a signal varies over each span of time, blind to its level and its slope.

With b = y[t−k] − 2 y[t] + y[t+k], the *bend* at lag k, the variogram is V(k) = E b² / 6. For noise
of variance s² and autocorrelation ρ, V(k) = s² (1 − 4 ρ(k) / 3 + ρ(2k) / 3). A ramp adds nothing.

Let d be how far a reading is from what the other sensors imply. It holds the sensor's own error
once, and nothing of the plant. So the mean product of y's bends and d's is the variogram of that
error alone, however the plant moves. For two meters on one pipe this is Grubbs' estimator.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.offline.tuning.cleaning import difference, typical

_LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_FEWEST_BENDS, _BENDS_PER_LAG = 40, 10
_WHITE = 35 / 9  # n times the relative variance of V(k) from n samples of white noise
# The share of the plant's movement that unequal calibrations may leave in the balances.
_GAIN_ERROR = 0.05


@dataclass(frozen=True, slots=True)
class Variogram:
    """In units of the declared variance."""

    lags: Floats
    values: Floats
    errors: Floats  # standard
    holds_plant: bool  # or else the sensor's own error alone

    def first(self, count: int) -> Self:
        lags, values, errors = self.lags[:count], self.values[:count], self.errors[:count]
        return replace(self, lags=lags, values=values, errors=errors)


class Spans:
    """For each lag, the samples that have another so long before them and so long after."""

    def __init__(self, ticks: Indices) -> None:
        self._triples = {}
        for lag in _LAGS:
            wanted = ticks + np.array([[-lag], [0], [lag]])
            found = np.minimum(ticks.searchsorted(wanted), len(ticks) - 1)
            self._triples[lag] = found[:, (ticks[found] == wanted).all(axis=0)]

    def variogram(
        self, values: Floats, sigma: Floats, pieces: Indices, disagreements: Floats | None = None
    ) -> Variogram:
        """Of the whole signal; or, given its `disagreements`, of the sensor's own error."""
        rows: list[tuple[float, float, float]] = []
        first: Floats | None = None
        for lag, triples in self._triples.items():
            before, here, after = triples[:, pieces[triples[0]] == pieces[triples[2]]]
            series = np.array([values, values if disagreements is None else disagreements])
            bends = 2 * difference((series[:, before] + series[:, after]) / 2, series[:, here])
            bends = (bends / sigma[here])[:, np.isfinite(bends).all(axis=0)] / np.sqrt(6)
            own, other = bends[:, typical(bends[0]) & typical(bends[1])]
            if len(own) < max(_FEWEST_BENDS, _BENDS_PER_LAG * lag):
                continue
            squares, value = np.array([own @ own, other @ other]) / len(own), np.mean(own * other)
            if not squares.all():
                continue
            first = squares if first is None else first
            # Slow signals have fewer independent bends, and a variogram that rises with the lag.
            alike = max(1, min(lag, *(squares / first)) / 2)
            least = _WHITE * alike * (squares.prod() + value**2) / 2 / len(own)
            variance = max(least, _variance_of_mean(own * other, max(32, 3 * lag)))
            rows.append((lag, value, np.hypot(variance**0.5, _GAIN_ERROR * (squares[0] - value))))
        lags, means, errors = np.reshape(rows, (-1, 3)).T
        return Variogram(lags, means, errors, holds_plant=disagreements is None)


def _variance_of_mean(series: Floats, batch: int) -> float:
    """From the sums of batches, which are about independent."""
    sums = np.add.reduceat(series - series.mean(), np.arange(0, len(series), batch))
    return float(sums @ sums) / len(series) ** 2

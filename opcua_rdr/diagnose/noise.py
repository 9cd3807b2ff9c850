"""Each channel's noise as the data show it: its autocorrelation, and any excess over its sigma.

Both come from the variogram V(k) = E (y[t] − y[t−k])² / 2, which for first-order autoregressive
noise is s² (1 − φᵏ). Only pairs of readings with no move between them are counted.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from opcua_rdr.arrays import Floats
from opcua_rdr.compiled import compiled
from opcua_rdr.diagnose.history import History, Use
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.location import MAD_TO_SIGMA

_LAGS = np.array([1, 4, 16])
_MEMORY = 2000  # samples
_MOST_CORRELATED = 0.995
_SIGNIFICANT = 2.5  # standard errors by which data must differ from white noise of the given sigma
_LARGEST_STEP = 8.0  # sigmas; a wild one would be remembered for years
_UPSET = 100.0  # times both the declared variance and the recent one
_RECENT = 64  # samples whose median step shows a sigma that is far too small


class Noise:
    SAVED = ("variogram", "pairs", "excess", "autocorrelation", "cautious")

    def __init__(self, channels: Channels) -> None:
        count = len(channels.names)
        self.channels = channels
        self.variogram = np.zeros((count, len(_LAGS)))  # sums, in units of the declared variance
        self.pairs = np.zeros((count, len(_LAGS)))
        self.excess = np.ones(count)  # true sigma / declared sigma, if that is above 1
        self.autocorrelation = np.nan_to_num(channels.autocorrelation)
        self.cautious = self.autocorrelation.copy()  # on the high side, for tests

    def sigma(self, levels: Floats) -> Floats:
        return self.channels.sigma(levels) * self.excess

    def shrinkage(self, counts: Floats | float) -> Floats:
        """The variance of a mean of `counts` readings as a share of one's, for use in tests."""
        return self.channels.shrinkage(counts, self.cautious)

    def inflation(self, counts: float) -> Floats:
        """How many times that variance is what it would be for white noise."""
        return np.maximum(self.shrinkage(counts) * counts, 1)

    @property
    def run_inflation(self) -> Floats:
        """The same, over a run of held readings."""
        return self.inflation(8)

    def observe(self, history: History, noisy: NDArray[Any], levels: Floats) -> None:
        """Count the newest reading of the channels that are `noisy`: neither frozen nor shut."""
        reach = _LAGS[-1] + 1
        _accumulate(
            history.readings.last(reach),
            history.uses.last(reach),
            history.steady_for * noisy,
            self.channels.sigma(levels),
            _LARGEST_STEP * self.excess,
            self.variogram,
            self.pairs,
        )

    def revise(self, history: History, levels: Floats, redundancy: Floats) -> None:
        self._forget_upsets(history, levels)
        variogram = self.variogram / self.pairs
        estimates = [self._fit(variogram, margin) for margin in (0.0, 1.0)]
        given = self.channels.autocorrelation
        self.autocorrelation, self.cautious = (
            np.where(np.isnan(given), e, given) for e in estimates
        )
        # Few independent pairs stand behind the longest lag when the noise is slow.
        error = np.sqrt(3 * (1 + self.cautious) / (1 - self.cautious) / self.pairs[:, -1])
        slow = np.where(np.log(variogram[:, -1]) > _SIGNIFICANT * error, variogram[:, -1], 1)
        excess = np.sqrt(np.maximum(slow, self._jitter(history, levels, redundancy)))
        # What was let through as far wider noise must not now be tested as a fault.
        history.sound_for[excess**2 * _UPSET < self.excess**2] = 0
        self.excess = excess

    def _forget_upsets(self, history: History, levels: Floats) -> None:
        """A spell of wild readings says nothing of the noise once it is over."""
        learned = self.variogram[:, 0] / self.pairs[:, 0]
        if (wild := np.flatnonzero(learned > _UPSET)).size:
            steps = np.diff(history.readings.last(_RECENT)[wild])
            recent = np.nansum(steps**2, axis=1) / np.isfinite(steps).sum(axis=1) / 2
            over = wild[learned[wild] > _UPSET * recent / self.channels.sigma(levels)[wild] ** 2]
            self.variogram[over] = self.pairs[over] = 0

    def _fit(self, variogram: Floats, margin: float) -> Floats:
        """φ from each of the short lags; the larger also covers slow noise under white noise."""
        far, far_pairs = variogram[:, -1], self.pairs[:, -1]
        whole = np.fmax(far, 1)
        best = np.zeros(len(far))
        for column, lag in enumerate(_LAGS[:-1]):
            near, error = variogram[:, column], np.sqrt(3 / self.pairs[:, column])
            # Steps that are small beside the sigma mean slow noise, or a generous sigma ...
            from_sigma = 1 - near * np.exp(-margin * error) / whole
            shown = near / whole < np.exp(-_SIGNIFICANT * error * np.sqrt(lag))
            # ... and only slow noise makes the variogram rise with the lag.
            rise = far / near
            rise_error = np.sqrt((1 + 2 * np.minimum(rise, 8)) / far_pairs)
            from_rise = _correlation_of(rise * np.exp((1 + margin) * rise_error), _LAGS[-1] // lag)
            flat = (far_pairs >= 30) & (np.log(rise) < _SIGNIFICANT * rise_error)
            correlation = np.where(shown & ~flat, np.fmin(from_sigma, from_rise), 0)
            best = np.maximum(best, np.maximum(correlation, 0) ** (1 / lag))
        return np.minimum(best, _MOST_CORRELATED)

    def _jitter(self, history: History, levels: Floats, redundancy: Floats) -> Floats:
        """The variance of fast noise, in declared units, from readings whether typical or not.

        A restless plant jitters too, but leaves the adjustments alone: they set the upper limit.
        """
        sizes = history.stretch(_RECENT).sizes  # a sigma in % was larger before the flow fell
        declared = np.fmax(self.channels.sigma(levels), self.channels.sigma(sizes)) ** 2
        readings = history.readings.last(_RECENT)
        own, steps = _median_step(readings)
        error = 3 / np.sqrt(steps)
        own = np.where(np.log(own / declared) > _SIGNIFICANT * error, own / declared, 1)
        if (own > 1).any():
            adjustments = np.where(np.isnan(readings), np.nan, history.adjustments.last(_RECENT))
            adjusted = _median_step(adjustments)[0] / declared
            own = np.fmin(own, np.where(redundancy > 0, adjusted * np.exp(error) / redundancy, own))
        return np.maximum(own, 1)


def _correlation_of(rise: Floats, lags: int) -> Floats:
    """Solve rise = (1 − ρ^lags) / (1 − ρ) for ρ."""
    grid = np.linspace(0, 1, 101)
    return np.interp(rise, np.polyval(np.ones(lags), grid), grid)


def _median_step(series: Floats) -> tuple[Floats, Floats]:
    """The variance of white noise with the same median step, and how many steps there are."""
    steps = np.sort(abs(np.diff(series, axis=1)), axis=1)
    counts = np.isfinite(steps).sum(axis=1)
    median = steps[np.arange(len(steps)), np.maximum(counts - 1, 0) // 2]
    return (MAD_TO_SIGMA * median) ** 2 / 2, counts.astype(float)


@compiled
def _accumulate(
    readings: Floats,
    uses: NDArray[Any],
    steady_for: NDArray[Any],
    sigma: Floats,
    largest: Floats,
    variogram: Floats,
    pairs: Floats,
) -> None:
    for channel in range(len(readings)):
        if uses[channel, -1] != Use.AVERAGING:
            continue
        for column in range(len(_LAGS)):
            earlier = -1 - _LAGS[column]
            if _LAGS[column] < steady_for[channel] and uses[channel, earlier] == Use.AVERAGING:
                step = (readings[channel, -1] - readings[channel, earlier]) / sigma[channel]
                step = min(abs(step), largest[channel])
                keep = 1 - 1 / _MEMORY
                variogram[channel, column] = keep * variogram[channel, column] + step**2 / 2
                pairs[channel, column] = keep * pairs[channel, column] + 1

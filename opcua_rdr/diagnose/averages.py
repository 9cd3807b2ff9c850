"""Each channel's window: how long it is, where its centre lies, and what it foretells."""

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.diagnose.history import History, Use
from opcua_rdr.diagnose.limits import Limits
from opcua_rdr.diagnose.moves import find_moves
from opcua_rdr.diagnose.noise import Noise
from opcua_rdr.diagnose.screening import Forecast
from opcua_rdr.reconcile.estimator import Estimate, Windows
from opcua_rdr.reconcile.location import biweight_location
from opcua_rdr.reconcile.problem import Linearisation

_ON_THE_MOVE = 4  # samples after a cut in which a channel may keep up its pace
_RAMP_OVER = 12  # samples without a cut
_UNSTEADY_SHARE = 0.1  # of the channels


class Averages:
    SAVED = ("levels", "doubts", "counts", "calibration", "moved_for", "stirred_for", "lag")

    def __init__(self, history: History, noise: Noise, limits: Limits, samples: int) -> None:
        self._history, self._noise, self._limits = history, noise, limits
        self._samples = samples
        self._reach = max(samples, limits.span)  # a short window still needs a past to judge by
        count = len(noise.excess)
        self.levels = np.full(count, np.nan)  # the centres; the last estimate for an empty window
        self.doubts = np.zeros(count)  # their variances
        self.counts = np.zeros(count)
        self.calibration = np.zeros(count)  # the systematic errors, as far as the balances show
        self.moved_for = np.full(count, np.inf)  # samples since the window was last cut
        self.stirred_for = np.full(count, np.inf)  # ... and since the plant as a whole moved
        self.lag = np.zeros(count)  # squared lag behind a ramp, as a share of the variance

    @property
    def steady(self) -> bool:
        moved = np.count_nonzero(self.moved_for < self._limits.span // 2)
        return bool(moved <= _UNSTEADY_SHARE * len(self.moved_for))

    def forecast(self) -> Forecast:
        """Call this once at the start of each sample."""
        self.moved_for += 1
        self.stirred_for += 1
        sigma = self._noise.sigma(self.levels)
        pace = np.zeros(len(sigma))
        if (moving := self.moved_for <= _ON_THE_MOVE).any():
            before, last = self._history.readings.last(2).T
            moving &= (self._history.uses.last(2) == Use.AVERAGING).all(axis=1)
            pace[moving] = (last - before)[moving]
        return Forecast(self.levels, sigma**2 + self.doubts, sigma, pace)

    def cut(self, channels: Mask | int, lengths: Indices | int) -> None:
        # Cuts in quick succession mean a ramp. Its lag stays about as large as the noise, because
        # the next cut comes when it is larger.
        self.lag[channels] = self.moved_for[channels] < self._limits.span // 2
        self._history.steady_for[channels], self.moved_for[channels] = lengths, 0

    def follow_moves(self, offsets: Floats, at: Linearisation, released: Indices | None) -> None:
        history = self._history
        self.lag[self.moved_for > _RAMP_OVER] *= 0.8
        window = history.window(self._reach, offsets)
        if cuts := find_moves(window, self.levels, self._noise, at, released):
            shorter = (cuts.lengths > 0) & (cuts.lengths < history.steady_for)
            self.cut(shorter, cuts.lengths[shorter])
            if cuts.general:
                self.stirred_for[:] = 0

    def windows(self, offsets: Floats, newest: Floats) -> Windows:
        """What each channel has to say now, without its `fixed_variance`."""
        history, noise, channels = self._history, self._noise, self._noise.channels
        history.steady_for[channels.is_gauge] = 1  # an inventory is expected to move
        values = history.window(self._reach, offsets)
        stale = np.isnan(self.levels) | (self.moved_for == 0)
        sigma = noise.sigma(np.where(stale & np.isfinite(newest), newest, self.levels))
        self.counts = counts = np.isfinite(values).sum(axis=1).astype(float)
        self.levels = locations = biweight_location(values, sigma)
        sigma = noise.sigma(locations)
        self.doubts = sigma**2 * noise.shrinkage(counts) * (1 + self.lag)
        if self._samples < self._reach:
            values = values[:, -self._samples :]
            counts = np.isfinite(values).sum(axis=1).astype(float)
            locations = biweight_location(values, sigma)
            sigma = (noise if self._samples > 1 else channels).sigma(locations)
        shares = channels.shrinkage(counts, noise.autocorrelation) * (1 + self.lag * (counts > 1))
        nothing = np.zeros(len(counts))
        return Windows(values, locations.copy(), counts, sigma, sigma**2 * shares, nothing)

    def learn(self, windows: Windows, estimate: Estimate) -> None:
        measured = estimate.weighing.problem.measured
        reconciled = np.where(estimate.unknown, np.nan, estimate.x)[measured]
        fixed = windows.fixed_variance
        if fixed.any() or self.calibration.any():
            share = fixed / (fixed + windows.noise_variance)
            self.calibration = np.nan_to_num(share * (windows.locations - reconciled))
        if (empty := self.counts == 0).any():
            systematic = self._noise.channels.systematic(reconciled)
            self.levels[empty] = reconciled[empty]
            self.doubts[empty] = (2 * estimate.sigma[measured] ** 2 + systematic**2)[empty]

    def forget(self, channels: int | slice) -> None:
        self.levels[channels], self.counts[channels], self.calibration[channels] = np.nan, 0, 0

"""One sensor's noise: first from its own readings, then as the balances correct that."""

import math
from dataclasses import dataclass, replace

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.offline.tuning.cleaning import Cleaned
from opcua_rdr.offline.tuning.fitting import FEWEST_LAGS, POOR_FIT, Noise, fit_noise
from opcua_rdr.offline.tuning.variogram import Spans, Variogram

FEWEST_READINGS = 100
_FEWEST_CHANGES = 30
_SLOW = 8.0  # samples: a slower wander under white noise is more likely the plant's
_SETTLED = 1.5  # times its own time, over which damped noise must have been seen
_REFUTED = 4.5  # standard errors, at any lag
_ROUGHEST = 0.25  # the largest relative error of a sigma that is worth stating
_AROUND_ZERO = 4.0  # sigmas


@dataclass(frozen=True, slots=True)
class Estimate:
    factor: float  # the sigma that the data show, over the declared one
    error: float  # standard, as a share of it
    autocorrelation: float
    wander: float = 0.0  # a slow movement that is taken for the plant's, in declared sigmas
    is_confirmed: bool = False  # the balances show that none of it is the plant's
    is_coarse: bool = False  # the sigma is that of the signal's rounding or dead band

    @property
    def margin(self) -> float:
        """Two standard errors, and something for what the method assumes."""
        return math.hypot(2 * self.error, 0.03)


@dataclass(frozen=True, slots=True)
class Unknown:
    reason: str


_RESTLESS = Unknown("its noise cannot be told from the plant's movement in this recording")


class Signal:
    def __init__(
        self, values: Floats, sigma: Floats, cleaned: Cleaned, spans: Spans, window: int
    ) -> None:
        """`sigma` is the declared one, per sample; `window`, the samples that are averaged."""
        self._values, self._sigma, self._cleaned = values, sigma, cleaned
        self._spans, self._window = spans, window
        self._count = int(cleaned.lively.sum())
        self._noise: Noise | None = None

    def alone(self, is_flow: bool) -> Estimate | Unknown:
        if obstacle := self._obstacle():
            return Unknown(obstacle)
        variogram = self._variogram()
        if len(variogram.lags) < FEWEST_LAGS:
            return Unknown("too few of its readings follow one another without a gap")
        fitted = fit_noise(variogram)
        # A transmitter's damping smooths all of its noise. What lies on top can only be rounding.
        is_plant = fitted.time > _SLOW and fitted.white > 3 * self._rounding()
        self._noise = noise = _fast_part(variogram) if is_plant or _is_unsettled(fitted) else fitted
        estimate = self._estimate(noise, variogram)
        if isinstance(estimate, Unknown):
            return estimate
        sizes = abs(self._values / self._sigma)[self._cleaned.lively]
        if is_flow and np.quantile(sizes, 0.9) < _AROUND_ZERO * estimate.factor:
            self._noise = None
            return Unknown("it reads about zero throughout, as a shut line does")
        if is_plant and not _is_unsettled(fitted):
            return replace(estimate, wander=math.sqrt(fitted.damped))
        return estimate

    def arbitrated(self, alone: Estimate | Unknown, disagreements: Floats) -> Estimate | Unknown:
        """The estimate from the signal `alone` stands, unless the balances refute it."""
        if self._noise is None:
            return alone
        variogram = self._variogram(disagreements)
        if len(variogram.lags) < FEWEST_LAGS:
            return alone
        misses = abs(variogram.values - self._noise.variogram(variogram.lags)) / variogram.errors
        if isinstance(alone, Unknown) or misses.max() > _REFUTED:
            return self._own_error(variogram)
        if np.mean(misses**2) > POOR_FIT:  # this can be chance, so only a sharp estimate overrules
            own = self._own_error(variogram)
            if isinstance(own, Estimate) and own.error < 2 * alone.error:
                return own
        slow = variogram.lags >= self._noise.time
        is_sharp = variogram.errors[slow].min(initial=np.inf) < _ROUGHEST * self._noise.variance
        return replace(alone, wander=0.0, is_confirmed=True) if is_sharp else alone

    def _own_error(self, variogram: Variogram) -> Estimate | Unknown:
        estimate = self._estimate(fit_noise(variogram), variogram)
        return estimate if isinstance(estimate, Unknown) else replace(estimate, is_confirmed=True)

    def _obstacle(self) -> str:
        present, changes = self._values[np.isfinite(self._values)], self._cleaned.changes
        if len(present) < FEWEST_READINGS:
            return f"it has {len(present)} readings, and {FEWEST_READINGS} are needed"
        if present.min() == present.max():
            return "it never changes"
        if self._count < FEWEST_READINGS:
            return "it is frozen, or its line is shut, nearly throughout"
        if changes < _FEWEST_CHANGES:
            return f"it changes only {changes} times, so rounding or a dead band hides its noise"
        return ""

    def _variogram(self, disagreements: Floats | None = None) -> Variogram:
        values = np.where(self._cleaned.lively, self._values, np.nan)
        return self._spans.variogram(values, self._sigma, self._cleaned.pieces, disagreements)

    def _rounding(self) -> float:
        """The variance of an error that is uniform over the signal's resolution."""
        return (self._cleaned.resolution / np.median(self._sigma[self._cleaned.lively])) ** 2 / 12

    def _estimate(self, noise: Noise, variogram: Variogram) -> Estimate | Unknown:
        if noise.variance <= 0:
            return _RESTLESS
        autocorrelation = noise.autocorrelation(self._window)
        independent = self._count * (1 - autocorrelation**2) / (1 + autocorrelation**2)
        # No lag shows the noise better than the one at which it stands out most.
        clearest = (variogram.errors / noise.variogram(variogram.lags)).min() / 2
        # What was left to the plant, at the lag where the noise has settled, may be partly noise.
        settled = np.array(3 * noise.time if noise.damped else 1.0)
        left = np.interp(settled, variogram.lags, variogram.values) - noise.variogram(settled)
        error = math.hypot(max(clearest, independent**-0.5), left / noise.variance / 6)
        if error > _ROUGHEST:
            return _RESTLESS
        rounding = self._rounding()
        factor = math.sqrt(max(noise.variance, rounding))
        return Estimate(factor, error, autocorrelation, is_coarse=rounding > noise.variance)


def _fast_part(variogram: Variogram) -> Noise:
    noise = fit_noise(variogram, _SLOW)
    # A time near the limit is the slow part again.
    return replace(noise, damped=0.0) if noise.time > _SLOW / 2 else noise


def _is_unsettled(noise: Noise) -> bool:
    return _SETTLED * noise.time > noise.reach

"""Explaining a variogram by as few parts as will do: white noise, damped noise, and a wander."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from opcua_rdr.arrays import Floats
from opcua_rdr.offline.tuning.variogram import Variogram

FEWEST_LAGS = 4
POOR_FIT = 2.5  # χ² per lag
_TIMES = np.geomspace(0.25, 1024, 25)  # in samples, each √2 times the last
_REFINEMENTS = (2 ** (np.arange(-4, 5) / 8), 2 ** (np.arange(-3, 4) / 40))
_ORDERS = (1, 2)  # of the filter that damps the noise
_WANDER_POWERS = (1, 3, 4)  # of the lag: steps and random walks, corners of ramps, smooth swings
_MISFIT = 0.015  # the share by which real noise may differ from any of these shapes
_PENALTY = 5.0  # the fall in χ² that another parameter must bring
_DROWNED = 6.0  # times the variance of the noise
_SHORTEST_FIT = 6  # lags


@dataclass(frozen=True, slots=True)
class Noise:
    """Variances are in the variogram's units."""

    white: float
    damped: float = 0.0
    time: float = 1.0  # the area under the damped part's autocorrelation, in samples
    order: int = 1
    reach: float = 0.0  # the longest lag that was fitted

    @property
    def variance(self) -> float:
        return self.white + self.damped

    def variogram(self, lags: Floats) -> Floats:
        return self.white + self.damped * _shape(lags, self.time, self.order)

    def autocorrelation(self, samples: int) -> float:
        """That of first-order noise whose mean over so many samples would be as uncertain."""
        lags, grid = np.arange(1.0, samples), np.linspace(0, 0.995, 996)
        own = _correlation(lags, self.time, self.order) * self.damped / self.variance
        pairs = samples - lags
        return float(np.interp(own @ pairs, grid[:, None] ** lags @ pairs, grid))


class _Fit(NamedTuple):
    noise: Noise
    chi_square: float
    score: float  # with a penalty for each parameter


def fit_noise(variogram: Variogram, slowest: float = np.inf) -> Noise:
    """With a damping of at most the time `slowest`.

    Long lags are given up until the rest fit, and so are those at which the plant drowns the noise.
    """
    while True:
        count, reach = len(variogram.lags), variogram.lags[-1]
        fit = _best_fit(variogram, min(slowest, reach * (4 if variogram.holds_plant else 0.5)))
        drowned = np.flatnonzero(variogram.values > _DROWNED * fit.noise.variance)
        kept = drowned.min(initial=count - 2 * (fit.chi_square > POOR_FIT * count))
        if (kept := max(kept, _SHORTEST_FIT)) >= count:
            return replace(fit.noise, reach=reach)
        variogram = variogram.first(kept)


def _best_fit(variogram: Variogram, slowest: float) -> _Fit:
    by_score = attrgetter("score")
    plain = min(_fits(variogram, [None]), key=by_score)
    if plain.score < 2 * _PENALTY:  # no damped fit can score less
        return plain
    times = _TIMES[slowest >= _TIMES]
    damped = min(_fits(variogram, product(times, _ORDERS)), key=by_score)
    for steps in _REFINEMENTS:
        nearby = product(np.minimum(damped.noise.time * steps, slowest), [damped.noise.order])
        damped = min(_fits(variogram, nearby), key=by_score)
    return min(plain, damped, key=by_score)


def _fits(variogram: Variogram, dampings: Iterable[tuple[float, int] | None]) -> Iterator[_Fit]:
    """For each time and order: with and without white noise, with and without a wander."""
    lags = variogram.lags
    weights = 1 / np.hypot(variogram.errors, _MISFIT * variogram.values)
    parts = np.c_[np.ones(len(lags)), np.zeros(len(lags)), lags[:, None] ** _WANDER_POWERS]
    parts *= weights[:, None]
    for damping in dampings:
        parts[:, 1] = _shape(lags, *damping) * weights if damping else 0
        for has_white, has_wander in product((True, False), {False, variogram.holds_plant}):
            used = [has_white, True, *[has_wander] * len(_WANDER_POWERS)]
            sizes, distance = nnls(parts * used, variogram.values * weights, maxiter=100)
            parameters = (sizes[0] > 0) + 2 * bool(damping) + sizes[2:].any()
            noise = Noise(sizes[0], sizes[1], *damping or ())
            yield _Fit(noise, distance**2, distance**2 + _PENALTY * parameters)


def _correlation(lags: Floats, time: float, order: int) -> Floats:
    ages = order * lags / time
    return np.exp(-ages) * (1 + ages * (order - 1))


def _shape(lags: Floats, time: float, order: int) -> Floats:
    near, far = (_correlation(each, time, order) for each in (lags, 2 * lags))
    return 1 - 4 * near / 3 + far / 3

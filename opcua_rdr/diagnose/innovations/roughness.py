"""How much worse than declared a sensor's noise is: slower, or larger.

With the plant's motion taken out, the variogram V(k) = E (d[t] − d[t−k])² / 2 of first-order
autoregressive noise is s² (1 − φᵏ). In a long mean it is as bad as white noise of variance
s² (1 + φ) / (1 − φ). A fault raises V at long lags, so s is never taken from those alone.
"""

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.limits import ATYPICAL, Limits
from opcua_rdr.reconcile.tape import Tape

_LAGS = np.array([1, 16])
_MEMORY = 1000  # samples
_SIGNIFICANT = 2.5  # standard errors by which data must differ from the declared noise
_FEWEST = 16  # pairs, before the long lag is believed


class Roughness:
    """Sums are in units of the declared variance."""

    SAVED = ("deviations", "squares", "pairs", "doubts", "factors")

    def __init__(self, sensors: int, limits: Limits) -> None:
        self._span = limits.span
        self.deviations = Tape(sensors, _LAGS[-1] + 1, np.nan)
        self.squares, self.pairs = np.zeros((2, sensors, len(_LAGS)))
        self.doubts = np.zeros(sensors)
        self.factors = np.ones(sensors)  # by which to multiply the declared variances

    def observe(self, deviations: Floats, doubts: Floats, declared: Floats) -> None:
        """`doubts` and `declared` are variances. A deviation that is NaN teaches nothing."""
        self.deviations.push(deviations)
        earlier = self.deviations.last()[:, -1 - _LAGS]
        squares = (deviations[:, None] - earlier) ** 2 / (2 * declared[:, None])
        counted = squares < ATYPICAL**2 * self._excess()[:, None]  # or it is a spike or a jump
        keep = 1 - counted / _MEMORY
        self.squares = keep * self.squares + np.where(counted, squares, 0)
        self.pairs = keep * self.pairs + counted
        self.doubts = keep[:, 0] * self.doubts + np.where(counted[:, 0], doubts / declared, 0)
        self.factors = self._factors()

    def forget(self, sensors: Mask) -> None:
        self.deviations.last()[sensors] = np.nan
        self.squares[sensors] = self.pairs[sensors] = self.doubts[sensors] = 0
        self.factors[sensors] = 1

    def _margin(self) -> Floats:
        """The ratio by which V(1) may be off by chance."""
        return np.exp(_SIGNIFICANT * np.sqrt(3 / self.pairs[:, 0]))

    def _excess(self) -> Floats:
        """The variance of the fast noise, if it is clearly more than was declared; or else 1."""
        own = (self.squares[:, 0] - self.doubts) / self.pairs[:, 0]
        return np.where(own > self._margin(), own, 1)

    def _factors(self) -> Floats:
        near, far = (self.squares / self.pairs).T
        excess = self._excess()
        whole = np.where(self.pairs[:, 1] < _FEWEST, excess, np.minimum(far, excess))
        inflation = np.minimum(2 * whole / near - 1, self._span)
        return np.where(whole > near * self._margin(), np.fmax(whole * inflation, excess), excess)

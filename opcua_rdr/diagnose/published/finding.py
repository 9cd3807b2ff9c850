"""What a test is given, and what it finds."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.reconcile.problem import Fit, Problem

_ROUNDING = 1e-9


def sidak(alpha: float, tests: int) -> float:
    """The level β = 1 − (1 − α)^(1/m) for each of m tests, so that any errs with a chance of α."""
    return -math.expm1(math.log1p(-alpha) / max(tests, 1))


@dataclass(frozen=True, slots=True)
class Observation:
    """The newest sample. Arrays run over channels, with NaN where there is no reading."""

    readings: Floats
    reconciled: Floats  # by the model's method, over the window that ends with this sample
    fit: Fit  # least squares on this sample alone
    window_fit: Fit  # least squares on the window's means
    earlier_adjustments: Floats  # channels × samples

    @property
    def problem(self) -> Problem:
        return self.fit.weighing.problem

    @property
    def adjustments(self) -> Floats:
        return self.readings - self.reconciled


@dataclass(frozen=True, slots=True)
class Finding:
    """Arrays over the problem's rows, and one last place for the plant as a whole."""

    statistics: Floats  # NaN where nothing could be tested
    sizes: Floats  # how far too high a channel reads, or what an equation loses
    critical: float
    flagged: Mask

    @classmethod
    def of(cls, problem: Problem, first: int, sizes: Floats, statistics: Floats) -> Self:
        """With results for the rows from `first` on, and nothing flagged yet."""
        padded = np.full((2, problem.pattern.shape[0] + 1), np.nan)
        padded[:, first : first + len(sizes)] = abs(statistics), sizes
        return cls(padded[0], padded[1], math.inf, np.zeros(padded.shape[1], bool))

    def against(self, critical: float) -> Self:
        return replace(self, critical=critical, flagged=self.statistics > critical)

    def against_normal(self, alpha: float) -> Self:
        """Two-sided tests of standard normal statistics, with Šidák's correction."""
        tests = int(np.isfinite(self.statistics).sum())
        return self.against(float(-ndtri(sidak(alpha, tests) / 2)))

    def only(self, allowed: Mask) -> Self:
        return replace(self, flagged=self.flagged & allowed)

    def only_the_worst(self) -> Self:
        """Of rows that cannot be told apart, the first: so a sensor comes before a leak."""
        statistics = np.nan_to_num(self.statistics)
        worst = np.argmax(statistics >= statistics.max() * (1 - _ROUNDING))
        return self.only(np.arange(len(statistics)) == worst)


def standardise(values: Floats, variances: Floats, scale: Floats | float = 0.0) -> Floats:
    """NaN where the variance is infinite, or is only rounding error beside `scale`."""
    usable = np.isfinite(variances) & (variances > _ROUNDING * scale)
    return values / np.sqrt(np.where(usable, variances, np.nan))

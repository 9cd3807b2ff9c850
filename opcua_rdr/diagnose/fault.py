"""One faulty sensor: what kind of fault it has, and when it is over.

A sensor that is left out stays testable: each sample adds its *deviation*, its reading less what
the other sensors say it should be.
"""

import math
from dataclasses import dataclass, field
from statistics import fmean, median

import numpy as np

from opcua_rdr.diagnose.limits import CALIBRATION_WANDER, NEGLIGIBLE, Limits
from opcua_rdr.diagnose.trend import Trend, fit_trend
from opcua_rdr.reconcile.location import biweight_location
from opcua_rdr.records import Event, Status

_BACK = 6.0  # log odds that an offset is gone, against that it is still there
_SLOPE = 4.0  # standard errors; a verdict is reviewed many times, so the thesis' 5% is too lax
_GROWTH = 0.25  # the least share of an offset that a drift must have added while it was watched
_GAIN_ERROR = 0.05  # the share of a bias that may change with the operating point


def is_back(value: float, variance: float, normal: float, size: float, calibration: float) -> bool:
    """Whether an offset that went from `normal` to `size`, and is now `value`, has ended."""
    variance += (CALIBRATION_WANDER * calibration) ** 2
    near = (value - normal) ** 2 < 2.5**2 * (variance + calibration**2)
    return near and ((value - size) ** 2 - (value - normal) ** 2) / (2 * variance) > _BACK


@dataclass(frozen=True, slots=True)
class Errors:
    """The standard errors of one deviation."""

    noise: float  # the sensor's own
    inflation: float  # of the variance of a mean, by autocorrelation
    calibration: float  # its own and the others'


@dataclass(slots=True)
class Fault:
    status: Status
    event: Event
    size: float = 0.0  # how far too high it reads
    normal: float = 0.0  # its deviation when it was healthy
    sigma: float = 0.0  # of a bias
    slope: float = 0.0  # of a drift, per sample
    reference: list[float] | None = None  # on a steady plant: its healthy value, and the variance
    age: int = 0
    untestable: int = 0  # samples in a row
    times: list[int] = field(default_factory=list)
    deviations: list[float] = field(default_factory=list)
    doubts: list[float] = field(default_factory=list)  # variance of what the others say

    def observe(self, deviation: float, doubt: float, limits: Limits) -> None:
        testable = math.isfinite(deviation + doubt)
        self.untestable = 0 if testable else self.untestable + 1
        if testable:
            self.times.append(self.age)
            self.deviations.append(deviation)
            self.doubts.append(doubt)
            self._keep(limits.history)

    def samples_back(self, errors: Errors, limits: Limits) -> int:
        """For how long the sensor has been right again; 0 if it is not."""
        for count in (7, 15, 31):
            if count > min(len(self.deviations), limits.span) or self.untestable:
                break
            value, variance = self._recent(count, errors)
            if is_back(value, variance, self.normal, self.size, errors.calibration):
                return count // 2
        return 0

    def classify(self, errors: Errors, limits: Limits) -> Status:
        """Review the verdict and the size. `OK` if the fault cannot be upheld."""
        if len(self.deviations) < limits.span // 2:
            return self.status
        whole = self._trend(len(self.deviations), errors)
        if self.status is Status.DRIFT and not self._has_levelled(whole, errors, limits):
            self.size = whole.latest
            self.slope = whole.slope if self._is_sloping(whole, errors) else self.slope
            value, variance = self._recent(limits.span // 2, errors)
            lost = (
                max(abs(value - self.normal), abs(self.slope) * limits.span) < 1.5 * variance**0.5
            )
            return Status.OK if lost else Status.DRIFT
        if self.status is not Status.DRIFT and self._is_sloping(whole, errors):
            self.size, self.slope = whole.latest, whole.slope
            return Status.DRIFT
        variance = self._measure_bias(errors, limits)
        needed = 1.5 if self.status is Status.BIAS else 3.0
        upheld = abs(self.size - self.normal) > needed * variance**0.5
        least = max(errors.calibration / 2, 1.5 * variance**0.5)
        return Status.BIAS if upheld and abs(self.size) > least else Status.OK

    def _measure_bias(self, errors: Errors, limits: Limits) -> float:
        """Set `size` and `sigma`, and return the variance that is not due to calibration."""
        deviations = np.array(self.deviations[-2 * limits.span :])
        doubts = np.array(self.doubts[-2 * limits.span :])
        variances = errors.noise**2 + doubts
        sharp = variances <= 2 * np.median(variances)  # not while the others could say little
        scale = np.sqrt(variances[sharp].mean(keepdims=True))
        self.size = float(biweight_location(deviations[None, sharp], scale)[0])
        own = errors.noise**2 * (min(errors.inflation / sharp.sum(), 1) + NEGLIGIBLE**2)
        variance = own + doubts[sharp].mean() + (CALIBRATION_WANDER * errors.calibration) ** 2
        self.sigma = math.hypot(variance**0.5, errors.calibration, _GAIN_ERROR * self.size)
        return float(variance)

    def _is_sloping(self, trend: Trend, errors: Errors) -> bool:
        grown = abs(trend.slope) * trend.span > _GROWTH * abs(trend.latest - self.normal)
        return grown and abs(trend.slope) > _SLOPE * self._slope_error(trend, errors)

    def _has_levelled(self, whole: Trend, errors: Errors, limits: Limits) -> bool:
        for count in (limits.span, len(self.deviations)):
            trend = whole if count >= len(self.deviations) else self._trend(count, errors)
            slowed = abs(trend.slope - self.slope) > _SLOPE * self._slope_error(trend, errors)
            if slowed and abs(trend.slope) < 0.3 * abs(self.slope):
                self._keep(count // 2)
                return True
        return False

    def _slope_error(self, trend: Trend, errors: Errors) -> float:
        """What the others say has a slow error too, which may differ between the two ends."""
        slow = 2 * median(self.doubts) + (CALIBRATION_WANDER * errors.calibration) ** 2
        return math.sqrt(trend.slope_error**2 * errors.inflation + slow / trend.span**2)

    def _trend(self, count: int, errors: Errors) -> Trend:
        variances = errors.noise**2 + np.array(self.doubts[-count:])
        times = np.array(self.times[-count:], float)
        return fit_trend(times, np.array(self.deviations[-count:]), variances)

    def _recent(self, count: int, errors: Errors) -> tuple[float, float]:
        """The median of the latest deviations, and its variance."""
        own = errors.noise**2 * min(math.pi / 2 * errors.inflation / count, 1)
        return median(self.deviations[-count:]), own + fmean(self.doubts[-count:])

    def _keep(self, count: int) -> None:
        del self.times[:-count], self.deviations[:-count], self.doubts[:-count]

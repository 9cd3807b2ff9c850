"""Figures with their 95% confidence intervals."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, betaincinv, gammaincinv, stdtrit

_TAIL = 0.025


class Figure(NamedTuple):
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def mean(values: ArrayLike) -> Figure:
    """Of independent values, ignoring NaN, by Student's t."""
    numbers = np.asarray(values, float)
    numbers = numbers[np.isfinite(numbers)]
    if len(numbers) < 2:
        return Figure(*numbers.tolist())
    centre, error = numbers.mean(), numbers.std(ddof=1) / math.sqrt(len(numbers))
    margin = stdtrit(len(numbers) - 1, 1 - _TAIL) * error
    return Figure(float(centre), float(centre - margin), float(centre + margin))


def mean_square(values: ArrayLike) -> Figure:
    """The mean of values that cannot be negative and have a long tail: symmetric on a log scale."""
    centre, _, high = mean(values)
    factor = math.exp(min(high / centre - 1, 10)) if centre > 0 else 1.0
    return Figure(centre, centre / factor, centre * factor)


def share(hits: int, total: int) -> Figure:
    """By Clopper and Pearson, which holds for none or all of a few."""
    if not total:
        return Figure()
    low = betaincinv(hits, total - hits + 1, _TAIL) if hits else 0.0
    high = betaincinv(hits + 1, total - hits, 1 - _TAIL) if hits < total else 1.0
    return Figure(hits / total, float(low), float(high))


def rate(counts: ArrayLike, exposure: float = 1.0) -> Figure:
    """Events per unit, from the counts in trials of `exposure` units each.

    The interval is Poisson's, widened to that of the counts' mean if events come in bunches.
    """
    numbers = np.asarray(counts, float)
    total, trials, bunched = numbers.sum(), len(numbers), mean(numbers)
    if not trials:
        return Figure()
    low = np.fmin(gammaincinv(total, _TAIL) / trials if total else 0.0, bunched.low)
    high = np.fmax(gammaincinv(total + 1, 1 - _TAIL) / trials, bunched.high)
    return Figure(*(float(each / exposure) for each in (total / trials, max(low, 0), high)))


def median(values: ArrayLike) -> Figure:
    """Between order statistics. Fewer than six values give no interval."""
    ordered = np.sort(np.asarray(values, float))
    count = len(ordered)
    outside = int((bdtr(np.arange(count), count, 0.5) <= _TAIL).sum())
    if not outside:
        return Figure(float(np.median(ordered))) if count else Figure()
    return Figure(float(np.median(ordered)), float(ordered[outside - 1]), float(ordered[-outside]))


def ratio(hits: ArrayLike, totals: ArrayLike) -> Figure:
    """A share from each trial's counts, widened if a trial's cases tend to go the same way."""
    hit, total = np.asarray(hits, float), np.asarray(totals, float)
    value, low, high = share(int(hit.sum()), int(total.sum()))
    if total.any():
        bunched = mean(value + (hit - value * total) / total.mean())
        low, high = np.clip([np.fmin(low, bunched.low), np.fmax(high, bunched.high)], 0, 1).tolist()
    return Figure(value, low, high)

"""Independent trials of the estimators alone, as in Llanos, Sánchez and Maronna (2015).

A trial is one window on a steady plant. Every method sees the same readings.
"""

from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.monitor import Monitor
from opcua_rdr.model import Model
from opcua_rdr.offline.study import intervals
from opcua_rdr.offline.study.intervals import Figure
from opcua_rdr.offline.study.truth import Truth
from opcua_rdr.reconcile.estimator import METHODS, Estimator, Windows

_CONTAMINATED = 0.1  # the share of readings with a gross error
_CLEAN_TYPE_I = 0.05  # errors per trial
_TRIALS_PER_JOB = 25


@dataclass(frozen=True, slots=True)
class Errors:
    """`wide` and `fixed` are the paper's models 2 and 3. A `bias` lasts the whole window."""

    kind: Literal["clean", "wide", "fixed", "bias"]
    size: float = 0.0  # in sigmas
    most: int | None = None  # gross errors in one sensor's window, if they are limited

    def __str__(self) -> str:
        return self.kind if self.kind == "clean" else f"{self.kind} {self.size:g}σ"

    def spoil(
        self, noise: Floats, online: Mask, random: np.random.Generator
    ) -> tuple[Floats, Mask]:
        """The errors in sigmas, and which of them are gross."""
        if self.kind == "clean":
            return noise, np.zeros(noise.shape, bool)
        if self.kind == "bias":
            gross = np.zeros(noise.shape, bool)
            gross[random.choice(np.flatnonzero(online))] = True
            return noise + random.choice((-1, 1)) * self.size * gross, gross
        gross = (random.random(noise.shape) < _CONTAMINATED) & online[:, None]
        if self.most is not None:
            gross &= gross.cumsum(axis=1) <= self.most
        return np.where(gross, self.size * (noise if self.kind == "wide" else 1), noise), gross


@dataclass(frozen=True, slots=True)
class TrialJob:
    model: Model
    methods: tuple[str, ...]
    errors: Errors
    seed: tuple[int, ...]
    trials: range
    cutoffs: tuple[float, ...] | None = None  # in sigmas, by method; else see `_cutoff`

    def split(self) -> Iterator["TrialJob"]:
        for start in self.trials[::_TRIALS_PER_JOB]:
            part = range(start, min(start + _TRIALS_PER_JOB, self.trials.stop))
            yield replace(self, trials=part)


@dataclass(frozen=True, slots=True)
class TrialScores:
    """One method's results, trial by trial. A trial that it could not solve has an MSE of NaN."""

    squared_errors: Floats  # the mean over sensors, in sigmas
    simulated: Floats  # counts of gross errors
    found: Floats
    wrongly_flagged: Floats

    @classmethod
    def pooled(cls, parts: Iterable[Self]) -> Self:
        return cls(*np.concatenate([astuple(part) for part in parts], axis=1))

    @property
    def mse(self) -> Figure:
        return intervals.mean_square(self.squared_errors)

    @property
    def power(self) -> Figure:
        return intervals.ratio(self.found, self.simulated)

    @property
    def type_i(self) -> Figure:
        return intervals.rate(self.wrongly_flagged)

    @property
    def selectivity(self) -> Figure:
        if not self.simulated.any():
            return Figure()
        return intervals.ratio(self.found, self.found + self.wrongly_flagged)

    @property
    def unsolved(self) -> int:
        return int(np.isnan(self.squared_errors).sum())


def run_trials(job: TrialJob) -> Floats:
    """Methods × the fields of `TrialScores` × trials."""
    truth = Truth(job.model)
    cutoffs = job.cutoffs or [_cutoff(truth)] * len(job.methods)
    estimators = [Estimator(truth.problem) for _ in job.methods]
    for estimator, method in zip(estimators, job.methods, strict=True):
        estimator.stages = METHODS[method]
    scores = np.empty((len(job.methods), 4, len(job.trials)))
    for column, trial in enumerate(job.trials):
        windows, gross = _draw(truth, job.errors, np.random.default_rng([*job.seed, trial]))
        for row, estimator in enumerate(estimators):
            values = estimator.estimate(windows).x[truth.problem.measured]
            errors = ((values - truth.levels) / truth.sigma)[truth.online]
            flagged = abs(windows.values - values[:, None]) > cutoffs[row] * truth.sigma[:, None]
            flagged &= truth.online[:, None]
            counts = gross.sum(), (flagged & gross).sum(), (flagged & ~gross).sum()
            scores[row, :, column] = np.mean(errors**2), *counts
    return scores


def collect(job: TrialJob, answers: Iterable[Floats]) -> dict[str, TrialScores]:
    """By method, from the answers to `job.split()`."""
    scores = np.concatenate(list(answers), axis=2)
    return {method: TrialScores(*scores[row]) for row, method in enumerate(job.methods)}


def _draw(truth: Truth, errors: Errors, random: np.random.Generator) -> tuple[Windows, Mask]:
    channels, samples = truth.channels, truth.problem.model.window.samples
    means = truth.draw_means(random)
    in_sigmas, gross = errors.spoil(truth.draw_noise(random, samples), truth.online, random)
    values = means[:, None] + truth.sigma[:, None] * in_sigmas
    values[channels.is_excluded] = values[channels.is_laboratory, :-1] = np.nan
    monitor = Monitor(truth.problem, channels)
    monitor.readings.last()[:, 1:] = values[:, :-1]
    with np.errstate(all="ignore"):
        windows = monitor.review(values[:, -1], truth.levels)
    return windows, gross & np.isfinite(windows.values)


def _cutoff(truth: Truth) -> float:
    """The adjustment, in sigmas, that least squares on clean data passes 0.05 times in a trial."""
    samples, problem = truth.problem.model.window.samples, truth.problem
    reconciled = truth.weigh(samples).factor.variances[problem.measured]
    shares = (truth.sigma**2 + truth.systematic**2 - reconciled) / truth.sigma**2
    spread = np.sqrt(shares[truth.online & (shares > 1e-9)])

    def excess(cutoff: float) -> float:
        return samples * np.sum(2 * ndtr(-cutoff / spread)) - _CLEAN_TYPE_I

    return brentq(excess, 0, 10 * spread.max()) if len(spread) else np.inf

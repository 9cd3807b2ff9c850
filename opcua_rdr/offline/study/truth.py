"""The true state that a study simulates, and its sensors' errors there."""

from dataclasses import replace

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.model import Model
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.closest import closest_state
from opcua_rdr.reconcile.problem import Problem, Weighing
from rdr_simulator.plant import Plant


def with_settings(model: Model, window: int | None = None, method: str | None = None) -> Model:
    samples = window or model.window.samples
    return replace(
        model, window=replace(model.window, samples=samples), method=method or model.method
    )


class Truth:
    """The simulator's nominal state. Arrays run over channels, in the variables' units."""

    def __init__(self, model: Model) -> None:
        self.problem, self.channels = Problem(model), Channels(model)
        target = np.full(len(model.variables), np.nan)
        target[: len(model.variable_names)] = Plant(model).step().truth
        scale = np.where(abs(target) > 0, abs(target), 1.0)
        self._state = np.r_[closest_state(model, target, scale), np.zeros(self.problem.shared)]
        self.levels = self._state[self.problem.measured]
        self.channels.note_levels(self.levels)
        self.sigma = self.channels.sigma(self.levels)
        self.systematic = self.channels.systematic(self.levels)
        self.autocorrelation = np.nan_to_num(self.channels.autocorrelation)
        # Only sensors whose readings are averaged over the window are scored or given faults.
        channels = self.channels
        self.online = ~(
            channels.is_rate | channels.is_gauge | channels.is_laboratory | channels.is_excluded
        )
        self.judged = self.online & ~channels.is_trusted & model.diagnosis.enabled

    def weigh(self, samples: int, extra_share: float = 0.0) -> Weighing:
        """Least squares on the means of `samples`, with a further share of the noise's variance."""
        channels = self.channels
        counts = np.where(channels.is_gauge | channels.is_laboratory, 1, samples)
        shares = channels.shrinkage(counts, self.autocorrelation) + extra_share
        variances = self.sigma**2 * shares + self.systematic**2
        at = self.problem.linearise(self._state)
        return at.weigh(np.where(channels.is_excluded, np.inf, variances))

    def draw_noise(self, random: np.random.Generator, samples: int) -> Floats:
        """Channels × samples, in sigmas, with the declared correlations in space and time."""
        noise = self._correlated(random, samples + 1)
        phi, rates = self.autocorrelation, self.channels.is_rate
        if phi.any():
            for t in range(1, samples + 1):
                noise[:, t] = phi * noise[:, t - 1] + np.sqrt(1 - phi**2) * noise[:, t]
        noise[rates, 1:] = np.diff(noise[rates]) / np.sqrt(2)
        return noise[:, 1:]

    def draw_means(self, random: np.random.Generator) -> Floats:
        """What each channel reads on average, with a calibration error of the declared size."""
        return self.levels + self.systematic * self._correlated(random, 1)[:, 0]

    def _correlated(self, random: np.random.Generator, samples: int) -> Floats:
        problem = self.problem
        errors = random.standard_normal((problem.channels, samples))
        if problem.shared:
            errors *= np.sqrt(problem.own_share)[:, None]
            errors += problem.loadings @ random.standard_normal((problem.shared, samples))
        return errors

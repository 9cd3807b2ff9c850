"""What the balances say about a stretch of the past. These tests are blind to plant moves."""

from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.diagnose.history import History, Stretch, Use
from opcua_rdr.diagnose.limits import CALIBRATION_WANDER, NEGLIGIBLE, SHORTEST_RUN
from opcua_rdr.diagnose.noise import Noise
from opcua_rdr.reconcile.problem import Fit, Linearisation

_PRESENT = 0.6  # the share of a stretch that a channel must cover, to be heard


def lengths_due(step: int, longest: int) -> list[int]:
    """4, 8, 16, ... samples, each tested four times in its own length, on different steps."""
    lengths = [SHORTEST_RUN << power for power in range(int(longest // SHORTEST_RUN).bit_length())]
    return [n for n in lengths if n <= step and step % (n // 4) == n // 8]


@dataclass(frozen=True, slots=True)
class Evidence:
    """The history, read with the sensors, corrections and leaks that are accepted now."""

    history: History
    noise: Noise
    at: Linearisation
    released: Indices | None
    reach: Indices  # how many samples back each channel may be heard; 0 if it is left out
    offsets: Floats  # corrections of known biases
    offset_sigmas: Floats
    allowances: Floats  # room for open imbalances
    calibration: Floats  # the usual adjustment: the systematic error, as far as it is known

    @property
    def known(self) -> int:
        """How many samples there are to read."""
        return min(int(self.reach.max()), self.history.length)

    @property
    def has_calibration(self) -> bool:
        """Whether a new fault could hide within errors that are already allowed for."""
        sizes = self.history.readings.last(1)[:, 0]
        return bool(self.noise.channels.systematic(sizes).any() or self.allowances.any())

    @property
    def extra(self) -> Floats:
        return np.hypot(self.offset_sigmas, self.allowances)

    def offset(self, row: int, samples: int) -> tuple[float, float, float]:
        """A row's recent disagreement, its variance from noise, and its calibration error."""
        fit = self.level(samples)
        total = noise = 1 / fit.information[row]
        if self.has_calibration:
            variances = self._noise_variance(self.history.stretch(samples))
            heard = np.isfinite(fit.weighing.variances)
            weighing = self.at.weigh(np.where(heard, variances, np.inf), self.released)
            noise = 1 / weighing.factor.information[row]
        value = fit.scores[row] * total if np.isfinite(total) else np.nan
        return float(value), float(noise), float(np.sqrt(max(total - noise, 0)))

    def level(self, samples: int) -> Fit:
        """How far the readings have been from closing the balances, of late."""
        stretch = self.history.stretch(samples)
        fixed = np.hypot(self.noise.channels.systematic(stretch.sizes), self.extra)
        variances = self._noise_variance(stretch) + fixed**2
        heard = self._heard(stretch, samples)
        weighing = self.at.weigh(np.where(heard, variances, np.inf), self.released)
        return weighing.fit_changes(self._adjustments(stretch), -stretch.residuals)

    def change(self, after: Stretch, before: Stretch, oldest: int) -> Fit:
        """How that has changed between two stretches, which cancels most of a calibration error."""
        fixed = np.hypot(self.noise.channels.systematic(after.sizes), self.extra)
        moved = abs(after.sizes - before.sizes) / np.maximum(abs(after.sizes), abs(before.sizes))
        wander = fixed * np.fmin(CALIBRATION_WANDER + np.nan_to_num(moved), 1)
        variances = self._noise_variance(after) + self._noise_variance(before) + wander**2
        heard = self._heard(after, oldest) & self._heard(before, oldest)
        weighing = self.at.weigh(np.where(heard, variances, np.inf), self.released)
        changes = self._adjustments(after) - self._adjustments(before)
        return weighing.fit_changes(changes, before.residuals - after.residuals)

    def series(self, influence: Fit, samples: int) -> Floats:
        """One row's disagreement in each sample, given the fit of a unit error in that row."""
        history, problem = self.history, self.at.problem
        weights = influence.scores[: problem.channels]
        involved = np.flatnonzero(abs(weights) * np.sqrt(influence.weighing.variances) > 1e-12)
        usable = history.uses.last(samples)[involved] != Use.NOTHING
        adjustments = history.adjustments.last(samples)[involved] - self.offsets[involved, None]
        adjustments = np.where(usable, adjustments, self.calibration[involved, None])
        residuals = history.residuals.last(samples)
        return (
            weights[involved] @ adjustments + influence.scores[problem.first_equation :] @ residuals
        )

    def _adjustments(self, stretch: Stretch) -> Floats:
        """Where there was no reading, the channel is taken to have agreed with the others."""
        share = stretch.counts / stretch.samples
        return share * (stretch.adjustments - self.offsets) + (1 - share) * self.calibration

    def _noise_variance(self, stretch: Stretch) -> Floats:
        shares = self.noise.shrinkage(stretch.samples) + NEGLIGIBLE**2
        return self.noise.sigma(stretch.sizes) ** 2 * shares

    def _heard(self, stretch: Stretch, oldest: int) -> Mask:
        return (self.reach >= oldest) & (stretch.counts >= _PRESENT * stretch.samples)


def influence(fit: Fit, row: int) -> Fit:
    """The fit of a unit error in one channel, or of a unit loss in one equation."""
    problem = fit.weighing.problem
    unit = np.zeros(len(fit.scores))
    unit[row] = 1
    return fit.weighing.fit_changes(unit[: problem.channels], -unit[problem.first_equation :])

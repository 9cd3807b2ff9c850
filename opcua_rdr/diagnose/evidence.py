"""What the balances say about a stretch of the past. These tests are blind to plant moves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.diagnose.history import History, Stretch, Use
from opcua_rdr.diagnose.limits import NEGLIGIBLE, SHORTEST_RUN, calibration_wander
from opcua_rdr.diagnose.noise import Noise
from opcua_rdr.reconcile.problem import Fit, Linearisation, Weighing

_PRESENT = 0.6  # the share of a stretch that a channel must cover, to be heard


def lengths_due(step: int, longest: int) -> list[int]:
    """4, 8, 16, ... samples, each tested four times in its own length, on different steps."""
    lengths = [SHORTEST_RUN << power for power in range((longest // SHORTEST_RUN).bit_length())]
    return [n for n in lengths if n <= step and step % (n // 4) == n // 8 % (n // 4)]


@dataclass(frozen=True)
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

    @cached_property
    def known(self) -> int:
        """How many samples there are to read."""
        return int(self.reach.max())

    @cached_property
    def has_calibration(self) -> bool:
        """Whether a new fault could hide within errors that are already allowed for."""
        return self.noise.channels.has_systematic or bool(self.allowances.any())

    @cached_property
    def extra(self) -> Floats:
        """The lasting errors that are allowed for, beyond the declared ones."""
        return np.hypot(self.offset_sigmas, self.allowances)

    def test(self, samples: int, relative: bool) -> Fit:
        """The `level` of the last samples, or their `change` from those before."""
        if not relative:
            return self.level(samples)
        history = self.history
        before = max(min(4 * samples, self.known - samples, history.length // 4), 1)
        return self.change(
            history.stretch(samples), history.stretch(before, samples), samples + before
        )

    def level(self, samples: int) -> Fit:
        """How far the readings have been from closing the balances, of late."""
        stretch = self.history.stretch(samples)
        variances = self._noise_variance(stretch) + self._fixed_variance(stretch)
        weighing = self._weigh(variances, samples)
        return weighing.fit_changes(self._adjustments(stretch), -stretch.residuals)

    def change(self, after: Stretch, before: Stretch, oldest: int) -> Fit:
        """How that has changed between two stretches, which cancels most of a calibration error."""
        wander = self._fixed_variance(after) * calibration_wander(before.sizes, after.sizes) ** 2
        variances = self._noise_variance(after) + self._noise_variance(before) + wander
        changes = self._adjustments(after) - self._adjustments(before)
        return self._weigh(variances, oldest).fit_changes(
            changes, before.residuals - after.residuals
        )

    def offset(self, row: int, samples: int) -> tuple[float, float, float]:
        """A row's recent disagreement, its variance from noise, and its calibration error."""
        fit = self.level(samples)
        total = noise = 1 / fit.information[row]
        if self.has_calibration:
            variances = self._noise_variance(self.history.stretch(samples))
            noise = 1 / self._weigh(variances, samples).factor.information[row]
        value = fit.scores[row] * total if np.isfinite(total) else np.nan
        return float(value), float(noise), float(np.sqrt(max(total - noise, 0)))

    def series(self, influence: Fit, samples: int) -> Floats:
        """One row's score in each sample, given the fit of a unit error in that row."""
        history, problem = self.history, self.at.problem
        weights, multipliers = np.split(influence.scores, [problem.first_equation])
        weights = weights[: problem.channels]
        pull = abs(weights) * np.sqrt(influence.weighing.variances)
        involved = np.flatnonzero(pull > 1e-6 * np.nanmax(pull, initial=0))
        usable = history.uses.last(samples)[involved] != Use.NOTHING
        adjustments = history.adjustments.last(samples)[involved] - self.offsets[involved, None]
        adjustments = np.where(usable, adjustments, self.calibration[involved, None])
        return weights[involved] @ adjustments + multipliers @ history.residuals.last(samples)

    def _weigh(self, variances: Floats, oldest: int) -> Weighing:
        """Leave out the channels and equations that were at fault at any time since `oldest`."""
        released = np.flatnonzero(self.history.tight_for < oldest)
        if self.released is not None:
            released = np.append(released, self.released)
        heard = (self.reach >= oldest) & np.isfinite(variances)
        return self.at.weigh(np.where(heard, variances, np.inf), released)

    def _adjustments(self, stretch: Stretch) -> Floats:
        """Where there was no reading, the channel is taken to have agreed with the others."""
        share = stretch.counts / stretch.samples
        return share * (stretch.adjustments - self.offsets) + (1 - share) * self.calibration

    def _noise_variance(self, stretch: Stretch) -> Floats:
        shares = self.noise.shrinkage(stretch.samples) + NEGLIGIBLE**2
        covered = stretch.counts >= _PRESENT * stretch.samples
        return np.where(covered, self.noise.sigma(stretch.sizes) ** 2 * shares, np.inf)

    def _fixed_variance(self, stretch: Stretch) -> Floats:
        return self.noise.channels.systematic(stretch.sizes) ** 2 + self.extra**2


def influence(fit: Fit, row: int) -> Fit:
    """The fit of a unit error in one channel, or of a unit loss in one equation."""
    problem = fit.weighing.problem
    unit = np.zeros(len(fit.scores))
    unit[row] = 1
    return fit.weighing.fit_changes(unit[: problem.channels], -unit[problem.first_equation :])

"""Which readings moved when an imbalance began: the evidence that the balances do not have.

Each explanation of an imbalance implies what the plant really did. A faulty meter implies that
nothing need have moved but its reading; a leak, that flows changed all round it. Real moves are
rare, so the explanation that leaves the least of them unaccounted for is the likeliest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.common_move import common_move
from opcua_rdr.diagnose.evidence import Evidence
from opcua_rdr.diagnose.history import Stretch
from opcua_rdr.reconcile.problem import Fit

_SPANS = (4, 12, 40, 128)  # samples compared on either side
_LONE_MOVE = 0.01  # the chance that a channel really moved on its own at any such time
_WANDER = 0.3  # sigmas by which a steady plant wanders over the longer spans
_STEP_RATE = 2e-4  # per sample compared: that a steady plant makes a general move at the very onset
_USUAL_STEP = 0.1  # of the throughput
_JUMPED = 4.0  # standard deviations
_STILL_GROWING = 5.5


@dataclass(frozen=True, slots=True)
class Regime:
    """One account of what the plant as a whole did, and what that leaves of each change."""

    changes: Floats
    variances: Floats
    chance: float
    chance_with_a_leak: float


@dataclass(frozen=True)
class Motion:
    fit: Fit  # of the change in the imbalance, over the same two stretches
    regimes: tuple[Regime, ...]  # standing still first, and the likeliest general move last
    sigma: Floats
    levels: Floats

    @property
    def jumps(self) -> Floats:
        """How far each channel moved apart from the plant; NaN unless it clearly did."""
        regime = self.regimes[-1]
        return np.where(regime.changes**2 > _JUMPED**2 * regime.variances, regime.changes, np.nan)

    def log_likelihood(self, involved: Mask, explained: Floats, doubt: Floats, leak: bool) -> float:
        """That the `involved` channels changed by `explained` ± √`doubt`, and no others did.

        Each row of `explained` is an equally likely way for that to happen.
        """
        totals = []
        for regime, still in zip(self.regimes, self._still, strict=True):
            left, variances = regime.changes[involved] - explained, regime.variances[involved]
            gain = self._log_density(left, variances + doubt, involved) - still[involved]
            chance = regime.chance_with_a_leak if leak else regime.chance
            totals.append(np.log(chance / len(explained)) + still.sum() + gain.sum(axis=1))
        return float(np.logaddexp.reduce(totals, axis=None))

    @cached_property
    def _still(self) -> list[Floats]:
        return [self._log_density(r.changes, r.variances, slice(None)) for r in self.regimes]

    def _log_density(self, changes: Floats, variances: Floats, channels: Mask | slice) -> Floats:
        """Of noise, or now and then a real move of any size; 0 for a change that is not known.

        Real moves keep the balances, so the room that is allowed for them beyond the noise thins
        the density in only the share h of each channel that the balances leave free.
        """
        core = np.exp(-(changes**2) / variances / 2) / np.sqrt(2 * np.pi * variances)
        core *= (variances / self.regimes[0].variances[channels]) ** (self._tied[channels] / 2)
        width = 5 * self.sigma[channels] + 3 * np.sqrt(variances)
        tail = width / (np.pi * (width**2 + changes**2))
        density = np.log((1 - _LONE_MOVE) * core + _LONE_MOVE * tail)
        return np.where(np.isnan(density), 0, density)

    @cached_property
    def _tied(self) -> Floats:
        return self.fit.redundancy


@dataclass(frozen=True, slots=True)
class Course:
    """How one row's imbalance has gone."""

    row: int
    deviations: Floats  # in each past sample
    age: int
    whole: bool  # if not, it began earlier than `age` samples ago


def find_motion(evidence: Evidence, course: Course) -> Motion | None:
    """Compare the two stretches that show the imbalance's growth best against the plant's moves."""
    history, newest_first = evidence.history, course.deviations[::-1]
    options = []
    for skip, count, span, of_onset in _comparisons(course):
        after, before = history.stretch(count, skip), history.stretch(span, skip + count)
        comparison = _Comparison(evidence, after, before)
        growth = newest_first[skip:][:count].mean() - newest_first[skip + count :][:span].mean()
        blur = 1 / count + 1 / span + comparison.unrest + _wander(span) ** 2
        options.append((np.nan_to_num(growth**2 / blur), comparison, skip + count + span, of_onset))
    for _, comparison, oldest, of_onset in sorted(options, key=lambda option: -option[0]):
        after, before = comparison.after, comparison.before
        fit = evidence.change(after, before, oldest)
        # An old imbalance is looked at again and again, so noise would in time seem to move it.
        if of_onset or abs(fit.z[course.row]) > _STILL_GROWING:
            earlier = _Comparison(evidence, before, history.stretch(before.samples, oldest))
            regimes = comparison.regimes(earlier, of_onset)
            return Motion(fit, regimes, comparison.sigma, before.readings)
    return None


def _comparisons(course: Course) -> Iterator[tuple[int, int, int, bool]]:
    """Each as: newest samples to skip, samples after, samples before, whether across the onset."""
    age, known = course.age, len(course.deviations)
    for span in _SPANS:
        if span > max(4 * age, _SPANS[1]):
            return
        if course.whole and age + min(span, _SPANS[1]) <= known:
            yield age - min(age, span), min(age, span), min(span, known - age), True
        if (span < age or not course.whole) and 2 * span <= known:
            yield 0, span, span, False


class _Comparison:
    def __init__(self, evidence: Evidence, after: Stretch, before: Stretch) -> None:
        noise = evidence.noise
        self.after, self.before, self.is_flow = after, before, noise.channels.is_flow
        self.sigma = noise.sigma(np.fmax(abs(after.sizes), abs(before.sizes)))
        shares = noise.shrinkage(after.counts) + noise.shrinkage(before.counts)
        self.variances = self.sigma**2 * (shares + _wander(before.samples) ** 2)
        self.changes = after.readings - before.readings
        self.move = common_move(
            self.changes, self.variances, self.sigma, before.readings, self.is_flow, beyond=1.0
        )

    @property
    def unrest(self) -> float:
        """The scatter of the plant's own moves, in variances of one reading."""
        return float(np.nanmean(self.move[1] / self.sigma**2)) if self.move else 0.0

    def regimes(self, earlier: "_Comparison", of_onset: bool) -> tuple[Regime, ...]:
        samples = self.after.samples + self.before.samples
        chance = 0.5 if earlier.move else _STEP_RATE * samples
        regimes = [Regime(self.changes, self.variances, 1.0, 1.0)]
        if earlier.move and of_onset:  # a ramp goes on as it went before the imbalance
            further = samples / 2 / self.before.samples
            variances = self.variances + further**2 * earlier.variances
            regimes.append(Regime(self.changes - further * earlier.changes, variances, 0.5, 0.5))
        if self.move:
            expected, scatter = self.move
            if (others := scatter * ~self.is_flow).any():  # a leak does move pressures and the like
                regimes.append(Regime(self.changes, self.variances + others, chance, 0.5))
            if expected.any():  # its size was fitted, and could have been any of so many
                usual = (_USUAL_STEP * self.before.readings) ** 2 / (self.variances + scatter)
                chance /= np.sqrt(1 + np.nansum(usual[self.is_flow]))
            # A few channels give the scatter only roughly, and streams are rerouted as they move.
            for room, share in ((3 * scatter + (expected / 2) ** 2, 0.2), (scatter, 0.8)):
                likely = share * chance
                regimes.append(
                    Regime(self.changes - expected, self.variances + room, likely, likely)
                )
        return tuple(regimes)


def _wander(span: int) -> float:
    return _WANDER * min(span / _SPANS[2], 1)

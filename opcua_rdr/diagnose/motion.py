"""Which readings moved when an imbalance began: the evidence that the balances do not have.

Each explanation of an imbalance implies what the plant really did. A faulty meter implies that
nothing need have moved but its reading; a leak, that flows changed all round it. Real moves are
rare, so the explanation that leaves the least of them unaccounted for is the likeliest.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.diagnose.common_move import common_move
from opcua_rdr.diagnose.evidence import Evidence
from opcua_rdr.diagnose.history import Stretch
from opcua_rdr.reconcile.problem import Fit

_SPANS = (4, 12, 40, 128)  # samples compared on either side
_LONE_MOVE = 0.01  # the chance that a channel really moved on its own at any such time
_WANDER = 0.3  # sigmas by which a steady plant wanders over the longer spans
_STEP_RATE = 0.0025  # per sample: how often a steady plant makes a general move


@dataclass(frozen=True, slots=True)
class Regime:
    """One account of what the plant as a whole did, and what that leaves of each change."""

    changes: Floats
    variances: Floats
    log_prior: float


@dataclass(frozen=True, slots=True)
class Motion:
    fit: Fit  # of the change in the imbalance, over the same two stretches
    regimes: tuple[Regime, ...]  # standing still; then, if many channels moved, moving
    sigma: Floats
    levels: Floats

    def log_densities(self, regime: Regime, explained: Floats, doubt: Floats) -> Floats:
        """Of what is left of each change, once `explained` ± √`doubt` is taken from it."""
        left, variances = regime.changes - explained, regime.variances + doubt
        core = np.exp(-(left**2) / variances / 2) / np.sqrt(2 * np.pi * variances)
        width = 5 * self.sigma + 3 * np.sqrt(variances)
        tail = width / (np.pi * (width**2 + left**2))
        return np.nan_to_num(np.log((1 - _LONE_MOVE) * core + _LONE_MOVE * tail))

    def log_likelihood(self, explained: Floats, doubt: Floats) -> float:
        totals = [r.log_prior + self.log_densities(r, explained, doubt).sum() for r in self.regimes]
        return float(np.logaddexp.reduce(totals))

    @property
    def z(self) -> Floats:
        """How far each channel moved apart from the plant."""
        regime = self.regimes[-1]
        return np.nan_to_num(regime.changes / np.sqrt(regime.variances))


def find_motion(evidence: Evidence, deviations: Floats, variance: float, age: int) -> Motion | None:
    """Compare the two stretches that show the imbalance's growth best against the plant's moves.

    `deviations` is the imbalance in each past sample, with that `variance`; it began `age` ago.
    """
    history = evidence.history
    best, best_power = None, 0.0
    for after_count, skip, span in _comparisons(age, len(deviations)):
        newer = deviations[len(deviations) - skip - after_count : len(deviations) - skip]
        older = deviations[: len(deviations) - skip - after_count][-span:]
        after, before = (
            history.stretch(after_count, skip),
            history.stretch(span, skip + after_count),
        )
        changes, variances, sigma = _changes(evidence, after, before)
        move = common_move(changes, variances, sigma, before.readings, _flows(evidence), 1.0)
        unrest = np.nan_to_num(np.nanmax(move[1] / sigma**2)) if move else 0.0
        blur = variance * (1 / after_count + 1 / len(older) + unrest + _wander(span) ** 2)
        if (power := (newer.mean() - older.mean()) ** 2 / blur) > best_power:
            best, best_power = (after, before, skip + after_count + len(older), move), power
    if best is None:
        return None

    after, before, oldest, move = best
    changes, variances, sigma = _changes(evidence, after, before)
    regimes = [Regime(changes, variances, 0.0)]
    if move:
        earlier = history.stretch(before.samples, oldest)
        was_moving = common_move(
            *_changes(evidence, before, earlier), before.readings, _flows(evidence), 1.0
        )
        chance = 0.5 if was_moving else min(_STEP_RATE * (after.samples + before.samples), 0.5)
        regimes.append(Regime(changes - move[0], variances + move[1], np.log(chance)))
    return Motion(evidence.change(after, before, oldest), tuple(regimes), sigma, before.readings)


def _comparisons(age: int, known: int) -> Iterator[tuple[int, int, int]]:
    """Each as: samples after, newest samples to skip, samples before."""
    for span in _SPANS:
        if span > max(4 * age, _SPANS[1]):
            return
        if age + min(span, _SPANS[1]) <= known:  # across the onset
            yield min(age, span), age - min(age, span), min(span, known - age)
        if span < age and 2 * span <= known:  # of late, in case it is still growing
            yield span, 0, span


def _changes(evidence: Evidence, after: Stretch, before: Stretch) -> tuple[Floats, Floats, Floats]:
    noise = evidence.noise
    sigma = noise.sigma(np.fmax(abs(after.sizes), abs(before.sizes)))
    shares = noise.shrinkage(after.counts) + noise.shrinkage(before.counts)
    variances = sigma**2 * (shares + _wander(before.samples) ** 2)
    return after.readings - before.readings, variances, sigma


def _wander(span: int) -> float:
    return _WANDER * min(span / _SPANS[2], 1)


def _flows(evidence: Evidence) -> np.ndarray:
    return evidence.noise.channels.is_flow

"""On a plant that never moves, a lasting change of any one reading is that sensor's fault."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.compiled import compiled
from opcua_rdr.diagnose.evidence import Evidence, lengths_due
from opcua_rdr.diagnose.history import Use
from opcua_rdr.diagnose.limits import NEGLIGIBLE, Limits
from opcua_rdr.reconcile.location import biweight_location

_LONGEST_JUMP = 12  # samples; slower changes are found from plain means
_FEWEST_BEFORE = 8
_SPIKE = 6.2  # −ln of how likely one reading is to be a spike of a given size


@dataclass(frozen=True, slots=True)
class Jump:
    channel: int
    age: int
    size: float


def find_jumps(
    evidence: Evidence, limits: Limits, levels: Floats, watched: Mask, shortest: int, step: int
) -> list[Jump]:
    """`levels` are the windows' centres, and `shortest` the length of a run that is not chance."""
    found = {jump.channel: jump for jump in _slow(evidence, limits, watched, step)}
    found |= {jump.channel: jump for jump in _sudden(evidence, limits, levels, watched, shortest)}
    return list(found.values())


def _sudden(
    evidence: Evidence, limits: Limits, levels: Floats, watched: Mask, shortest: int
) -> Iterator[Jump]:
    history, noise = evidence.history, evidence.noise
    sigma = noise.sigma(levels)
    newest = history.readings.last(1)[:, 0] - evidence.offsets - levels
    for channel in np.flatnonzero(watched & (abs(newest) > 2.5 * sigma)).tolist():
        reach = min(max(_LONGEST_JUMP, shortest), history.sound_for[channel] - _FEWEST_BEFORE)
        if reach < shortest:
            continue
        errors = history.readings.last(reach)[channel] - evidence.offsets[channel] - levels[channel]
        spread = sigma[channel] * np.sqrt(1.1 * noise.inflation(shortest)[channel])
        surprise, age = _best_onset(errors / spread, shortest, _SPIKE)
        if surprise > limits.surprise:
            yield Jump(channel, age, float(np.nanmedian(errors[-age:])))


def _slow(evidence: Evidence, limits: Limits, watched: Mask, step: int) -> Iterator[Jump]:
    history, noise = evidence.history, evidence.noise
    for length in lengths_due(step, history.length // 2):
        after, before = history.stretch(length), history.stretch(history.length, length)
        shares = noise.shrinkage(after.counts) + noise.shrinkage(before.counts) + NEGLIGIBLE**2
        changes = after.readings - before.readings
        sigma = noise.sigma(before.sizes)
        spread = np.sqrt(sigma**2 * shares + evidence.extra**2)
        enough = (before.counts >= _FEWEST_BEFORE) & (2 * after.counts > length)
        for channel in np.flatnonzero(watched & enough & (abs(changes) > limits.z * spread)):
            usable = history.uses.last()[channel] != Use.NOTHING
            readings = np.where(usable, history.readings.last()[channel], np.nan)[None]
            # A spike that came while the window was empty was let through, and sways a plain mean.
            now, then = (
                biweight_location(part, sigma[[channel]])[0]
                for part in (readings[:, -length:], readings[:, :-length])
            )
            if usable[-1] and abs(now - then) > (limits.z - 0.5) * spread[channel]:
                yield Jump(int(channel), length, now - then)


@compiled
def _best_onset(errors: Floats, shortest: int, spike: float) -> tuple[float, int]:
    """The log likelihood ratio of the step or ramp that best fits the last errors, and its age.

    Any one error may be a spike, under either hypothesis, so none counts for more than `spike`.
    """
    best, best_age = 0.0, 0
    for age in range(shortest, len(errors) + 1):
        for slope in (0, 1):
            cross = norm = 0.0
            for place in range(age):
                if not np.isnan(errors[place - age]):
                    cross += errors[place - age] * (1 + slope * place)
                    norm += (1 + slope * place) ** 2
            ratio, support = 0.0, 0
            for place in range(age):
                error = errors[place - age]
                if not np.isnan(error):
                    misfit = error - cross / norm * (1 + slope * place)
                    gain = min(error**2 / 2, spike) - min(misfit**2 / 2, spike)
                    ratio += gain
                    support += gain > 0.5
            if ratio > best and support >= shortest:
                best, best_age = ratio, age
    return best, best_age

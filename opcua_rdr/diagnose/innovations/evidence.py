"""The witnesses' recent testimony: which sensors it accuses, and which of them is to blame."""

from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.innovations.witnesses import Testimony
from opcua_rdr.diagnose.limits import ATYPICAL, SHORTEST_RUN, Limits
from opcua_rdr.reconcile.tape import Tape

_FEWEST = 8  # deviations behind a median, which a few spikes must not sway
_MARGIN = 8.0  # of χ², by which the culprit must lead: odds of 50 to 1


@dataclass(frozen=True, slots=True)
class Charges:
    """Per sensor, the strongest sign of a lasting offset."""

    z: Floats
    sizes: Floats
    samples: Floats


class Evidence:
    SAVED_WHOLE = ("deviations", "doubts", "misfits", "held")

    def __init__(self, is_input: Mask, limits: Limits) -> None:
        self._is_input, self._limits, sensors = is_input, limits, len(is_input)
        self.deviations = Tape(sensors, limits.span, np.nan)
        self.doubts = Tape(sensors, limits.span, np.nan)
        self.misfits = Tape(sensors, limits.span // 2, 0.0)
        self.held = Tape(sensors, limits.history, False, bool)

    def record(self, testimony: Testimony, held: Mask) -> None:
        self.deviations.push(testimony.deviations)
        self.doubts.push(testimony.doubts)
        self.misfits.push(testimony.misfits)
        self.held.push(held)

    def clear(self) -> None:
        self.deviations.clear()
        self.misfits.clear()

    def forget(self, sensors: Mask | int) -> None:
        self.deviations.last()[sensors] = np.nan

    def charges(self, noise: Floats) -> Charges:
        """`noise` is each sensor's variance. A witness' error is slow, so no mean shrinks it."""
        span = self._limits.span
        tests = np.array([self._run(noise), *(self._median(span // k, noise) for k in (3, 2, 1))])
        strongest = np.nan_to_num(tests[:, 0]).argmax(axis=0)
        z, sizes, samples = tests[strongest, :, np.arange(len(noise))].T
        return Charges(np.nan_to_num(z), sizes, samples)

    def candidates(self, heard: Mask) -> list[int]:
        """The sensors whose absence best reconciles the rest, the likeliest first.

        Two whose readings are both held back cannot excuse each other. An input that is free to
        wander fits some noise too, up to a degree of freedom a sample, so it must lead by more.
        """
        misfits = np.where(heard, self.misfits.last().sum(axis=1), np.inf)
        best, *others = np.argsort(misfits).tolist()
        held = self.held.last(1)[:, 0]
        margin = _MARGIN + self._is_input[best] * self.misfits.length
        close = (misfits < misfits[best] + margin) & ~(held & held[best])
        return [best, *(sensor for sensor in others if close[sensor])]

    def explains_all(self, sensor: int) -> bool:
        """Whether the latest readings of the rest look ordinary without this sensor."""
        misfits = self.misfits.last(SHORTEST_RUN + 1)[sensor]
        return bool(np.median(misfits) < ATYPICAL**2 / 2)

    def _run(self, noise: Floats) -> Floats:
        """A string of atypical readings on one side, too long to be spikes."""
        count = self._limits.run(float(np.median(self.held.last().mean(axis=1))))
        deviations, doubts = self.deviations.last(count), self.doubts.last(count)
        sizes = deviations.mean(axis=1)
        least = (deviations * np.sign(sizes)[:, None] / np.sqrt(doubts + noise[:, None])).min(
            axis=1
        )
        z = abs(sizes) / np.sqrt(noise / count + doubts.mean(axis=1))
        return np.array([z * (least > ATYPICAL), sizes, np.full(len(noise), count)])

    def _median(self, length: int, noise: Floats) -> Floats:
        deviations = self.deviations.last(length)
        present = np.isfinite(deviations)
        counts = present.sum(axis=1)
        ordered, rows = np.sort(deviations, axis=1), np.arange(len(noise))
        sizes = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
        doubts = self.doubts.last(length).sum(axis=1, where=present)
        z = abs(sizes) / np.sqrt((np.pi / 2 * noise + doubts) / counts)
        return np.array([z * (counts >= _FEWEST), sizes, counts])

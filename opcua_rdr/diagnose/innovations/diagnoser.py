"""The diagnosis of a dynamic model's sensors: what happens to each sample, in order.

1. A sensor that repeats one number is set aside, and known biases are corrected (`faults`).
2. A reading far from its prediction is held back.
3. Each sensor is compared with a filter that has never heard it (`witnesses`), which also
   shows what its noise is like (`roughness`).
4. A lasting offset is placed, and the filter goes on from the culprit's witness (`evidence`).
5. Known faults are named or cleared, by the engine's own classifier (`faults`, `stillness`).
"""

from dataclasses import replace
from typing import Any

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.innovations.evidence import Evidence
from opcua_rdr.diagnose.innovations.faults import Faults
from opcua_rdr.diagnose.innovations.monitor import FilterMonitor, Standing
from opcua_rdr.diagnose.innovations.roughness import Roughness
from opcua_rdr.diagnose.innovations.witnesses import Testimony, Witnesses
from opcua_rdr.diagnose.limits import ATYPICAL, Limits
from opcua_rdr.diagnose.monitor import CODE, Verdicts
from opcua_rdr.diagnose.narrator import Narrator
from opcua_rdr.dynamic.filter import Comparison, Filter, Forecast, Readings
from opcua_rdr.dynamic.unscented import Belief
from opcua_rdr.records import Event, Status


class FilterDiagnoser(FilterMonitor):
    def __init__(self, steps: Filter, limits: Limits, narrator: Narrator) -> None:
        count = len(steps.measured)
        super().__init__(count)
        self._filter, self._limits, self._channels = steps, limits, narrator.channels
        self._faults = Faults(limits, narrator)
        self._witnesses = Witnesses(steps)
        self._evidence = Evidence(steps.is_input, limits)
        self._roughness = Roughness(count, limits)
        variables = [narrator.model.variables[index] for index in steps.measured]
        lower, upper = [each.lower for each in variables], [each.upper for each in variables]
        self._rests = np.array([self._channels.offset, lower, upper])
        self._raw = Readings(*np.zeros((3, count)))
        self._offsets = np.zeros(count)

    def correct(self, readings: Readings) -> Readings:
        self._raw = replace(readings, variances=readings.variances * self._roughness.factors)
        self.held[:], self.disputed = False, []
        # At zero or at a bound, a healthy sensor may have no noise.
        room = abs(readings.values - self._rests).min(axis=0)
        resting = room <= 3 * np.sqrt(readings.variances)
        self._faults.watch_for_repeats(readings.values, resting | self._channels.is_trusted)
        self.left_out = self._faults.having(Status.SUSPECT, Status.DRIFT, Status.STUCK)

        self._offsets, errors = np.zeros((2, len(self.held)))
        for sensor, fault in self._faults.open.items():
            if fault.status is Status.BIAS:
                self._offsets[sensor], errors[sensor] = fault.size, fault.sigma
        # The error of a correction lasts, and so must not shrink as the filter averages.
        variances = self._raw.variances + self._limits.span * errors**2
        return Readings(readings.values - self._offsets, variances, readings.systematic)

    def predicted(self, forecast: Forecast, readings: Readings) -> None:
        # An input wanders as fast as ever, though its readings may now be corrected.
        self._witnesses.predict(forecast, replace(readings, variances=self._raw.variances))

    def started(self) -> None:
        self._witnesses.reset()
        self._evidence.clear()

    def screen(self, comparison: Comparison, heard: Mask) -> Mask:
        self.held = heard & (abs(comparison.z) > ATYPICAL) & ~self._channels.is_trusted
        return heard & ~self.held

    def review(
        self, comparison: Comparison, posterior: Belief, heard: Mask, standing: Standing
    ) -> Belief:
        testimony = self._witnesses.hear(comparison, posterior, heard)
        self._evidence.record(testimony, self.held)
        self._learn_noise(testimony)
        if standing is not Standing.UPSET and heard.any():
            self._follow_faults(testimony)
        culprit = self._place_blame(heard, standing)
        if culprit is None:
            return posterior
        belief = self._filter.settle(*self._witnesses.belief(culprit, posterior))
        self.started()
        return belief

    def verdicts(self, values: Floats) -> Verdicts:
        verdicts = Verdicts.of_presence(values)
        verdicts.codes[self.held] = CODE[Status.OUTLIER]
        for sensor, fault in self._faults.open.items():
            verdicts.offsets[sensor] = fault.size
            if np.isfinite(values[sensor]):
                verdicts.codes[sensor] = CODE[fault.status]
        return verdicts

    def forget(self, sensors: Mask) -> None:
        self._evidence.forget(sensors)
        self._roughness.forget(sensors)
        for sensor in np.flatnonzero(sensors).tolist():
            self._faults.forget(sensor)

    def open_events(self) -> tuple[Event, ...]:
        return tuple(fault.event for fault in self._faults.open.values())

    def parts(self) -> dict[str, Any]:
        return {
            "witnesses": self._witnesses,
            "evidence": self._evidence,
            "roughness": self._roughness,
            "freeze": self._faults.freeze,
            "stillness": self._faults.stillness,
        }

    def notes(self) -> dict[str, Any]:
        return self._faults.notes()

    def resume(self, notes: dict[str, Any], kept: Mask) -> None:
        self._faults.resume(notes, kept & ~self._channels.is_trusted & ~self._channels.is_excluded)

    def _learn_noise(self, testimony: Testimony) -> None:
        """An input's own steps are used, since its witness lags. They may all be real moves."""
        raw, is_input = self._raw, self._filter.is_input
        wanted = np.isnan(self._channels.autocorrelation) & ~self._faults.having(*Status)
        series = np.where(is_input, raw.values, testimony.deviations)
        declared = raw.variances / self._roughness.factors
        doubts = np.where(is_input, np.inf, testimony.doubts)
        self._roughness.observe(np.where(wanted, series, np.nan), doubts, declared)

    def _follow_faults(self, testimony: Testimony) -> None:
        deviations, noise = testimony.deviations + self._offsets, np.sqrt(self._raw.variances)
        for sensor in self._faults.follow(self._raw.values, deviations, testimony.doubts, noise):
            self._evidence.forget(sensor)

    def _place_blame(self, heard: Mask, standing: Standing) -> int | None:
        """Make a sensor suspect, or else list the candidates, if any has a lasting offset.

        The sensor whose offset shows first is often the culprit's neighbour. An input that really
        moves leaves its witness behind, so an input's own offset starts no inquiry.
        """
        is_input, faulty = self._filter.is_input, self._faults.having(*Status)
        charges = self._evidence.charges(self._raw.variances)
        accused = heard & ~faulty & (charges.z > self._limits.z)
        inputs = is_input & np.isfinite(self._raw.values) & ~self.left_out
        blamable = (heard | inputs) & ~self._channels.is_trusted
        upset = self.held if standing is Standing.UPSET else accused
        if not (upset.any() and blamable.any()):
            return None
        first, *rivals = candidates = self._evidence.candidates(blamable)
        # If most sensors seem wrong, it is the model that is.
        lost = faulty & ~is_input
        outvoted = 2 * (lost.sum() + 1) > (lost | heard).sum()
        self.is_explicable = not outvoted and self._evidence.explains_all(first)
        convincing = {
            Standing.SOUND: accused[first] or self.is_explicable,
            Standing.RESTARTED: self.is_explicable,
            Standing.UPSET: self.is_explicable and is_input[first],
        }[standing]
        stands_out = charges.z[first] > ATYPICAL and not (rivals or outvoted or faulty[first])
        if not (convincing and stands_out):
            self.disputed = [] if standing is Standing.UPSET else candidates
            return None
        size, samples = float(charges.sizes[first]), int(charges.samples[first])
        self._faults.suspect(first, size, samples, charges.z[first])
        return first

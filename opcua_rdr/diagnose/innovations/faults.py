"""The faulty sensors of a dynamic model, and every change of their status.

ok ──► suspect ──► bias ◄──► drift          any of them ──► ok, when it agrees or moves again
 └───────┴──────────┴──────────┴──► stuck
"""

import numpy as np
from pydantic import TypeAdapter

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.fault import Errors, Fault
from opcua_rdr.diagnose.freeze import FreezeWatch
from opcua_rdr.diagnose.innovations.stillness import Stillness
from opcua_rdr.diagnose.limits import Limits
from opcua_rdr.diagnose.narrator import Narrator
from opcua_rdr.diagnose.trend import fit_trend
from opcua_rdr.records import EventKind, Status

_REVIEW_EVERY = 5  # samples
_HINT = 3.0  # standard errors of a slope, for which the naming of a bias waits
_GROWTH = 0.2  # the least share of the offset that such a slope must have added
_WITNESS = "the model and the other sensors"
_BY_NAME = TypeAdapter(dict[str, Fault])


class Faults:
    def __init__(self, limits: Limits, narrator: Narrator) -> None:
        self._limits, self._narrator = limits, narrator
        self._names = narrator.model.sensor_names
        self.open: dict[int, Fault] = {}
        self.freeze = FreezeWatch(len(self._names))
        self.stillness = Stillness(len(self._names), limits)

    def having(self, *statuses: Status) -> Mask:
        chosen = np.zeros(len(self._names), bool)
        chosen[[sensor for sensor, fault in self.open.items() if fault.status in statuses]] = True
        return chosen

    def suspect(self, sensor: int, size: float, samples: int, z: float) -> None:
        evidence = f"{z:.0f} standard deviations from {_WITNESS}"
        event = self._narrator.suspect(sensor, size, samples, evidence)
        self.open[sensor] = Fault(Status.SUSPECT, event, size)

    def watch_for_repeats(self, values: Floats, excused: Mask) -> None:
        """The freeze that repeats one number, which needs no model to be seen."""
        watch, stuck = self.freeze, self.having(Status.STUCK)
        watch.observe(values, self._narrator.channels.sigma(values), excused | stuck)
        for sensor in np.flatnonzero(stuck & np.isnan(self.stillness.levels)).tolist():
            if not watch.run[sensor]:
                self._recover(sensor, "is changing again")
        frozen = watch.frozen(self._limits.surprise) & np.isfinite(values) & ~excused & ~stuck
        for sensor in np.flatnonzero(frozen).tolist():
            event = self._narrator.stuck(sensor, watch.last[sensor], int(watch.run[sensor]) + 1)
            self.open[sensor] = Fault(Status.STUCK, event)

    def follow(
        self, values: Floats, deviations: Floats, doubts: Floats, noise: Floats
    ) -> list[int]:
        """Add a sample's deviations, and return the sensors that are taken back."""
        self.stillness.record(values, values - deviations, doubts)
        before = list(self.open)
        for sensor, fault in list(self.open.items()):
            fault.age += 1
            if not np.isfinite(deviations[sensor]):
                continue
            if fault.status is Status.STUCK:
                fault.size = float(deviations[sensor])
                self._watch_for_thaw(sensor, noise[sensor])
                continue
            fault.observe(float(deviations[sensor]), float(doubts[sensor]), self._limits)
            errors = Errors(float(noise[sensor]), inflation=1.0, calibration=0.0)
            if fault.samples_back(errors, self._limits):
                self._recover(sensor, f"agrees with {_WITNESS} again")
            elif len(fault.times) >= self._limits.span // 2 and fault.age % _REVIEW_EVERY == 0:
                self._review(sensor, fault, errors)
        return [sensor for sensor in before if sensor not in self.open]

    def forget(self, sensor: int) -> None:
        self.open.pop(sensor, None)
        self.stillness.forget(sensor)
        self.freeze.forget(sensor)

    def notes(self) -> dict[str, object]:
        named = {self._names[sensor]: fault for sensor, fault in self.open.items()}
        return _BY_NAME.dump_python(named, mode="json")

    def resume(self, notes: dict[str, object], kept: Mask) -> None:
        saved = _BY_NAME.validate_python(notes)
        for sensor in np.flatnonzero(kept).tolist():
            if self._names[sensor] in saved:
                self.open[sensor] = saved[self._names[sensor]]

    def _watch_for_thaw(self, sensor: int, noise: float) -> None:
        if np.isnan(self.stillness.levels[sensor]):  # it repeats one number
            return
        if self.stillness.has_thawed(sensor, noise):
            self._recover(sensor, "is moving again")
        elif self.stillness.is_right_again(sensor, noise):
            self._recover(sensor, f"agrees with {_WITNESS} again")

    def _review(self, sensor: int, fault: Fault, errors: Errors) -> None:
        if samples := self.stillness.find_freeze(sensor, errors.noise):
            self._name_freeze(sensor, samples, fault.deviations[-1])
            return
        narrator, samples = self._narrator, len(fault.times)
        status = fault.classify(errors, self._limits)
        if (
            status is Status.BIAS
            and fault.status is Status.SUSPECT
            and self._may_grow(fault, errors)
        ):
            return
        if status is Status.OK:
            self._recover(sensor, f"does not clearly differ from {_WITNESS}")
        elif status is Status.BIAS and fault.status is not status:
            fault.event = narrator.bias(sensor, fault.size, fault.sigma, samples, _WITNESS)
        elif status is Status.DRIFT and fault.status is not status:
            fault.event = narrator.drift(sensor, fault.size, fault.slope, samples, _WITNESS)
        fault.status = status

    def _may_grow(self, fault: Fault, errors: Errors) -> bool:
        """A slope that noise cannot explain, though the witness' own error still might."""
        times = np.array(fault.times, float)
        if len(times) > 2 * self._limits.span:
            return False
        trend = fit_trend(times, np.array(fault.deviations), np.full(len(times), errors.noise**2))
        outwards = trend.slope * np.sign(trend.latest)
        return outwards > max(_HINT * trend.slope_error, _GROWTH * abs(trend.latest) / trend.span)

    def _name_freeze(self, sensor: int, samples: int, size: float) -> None:
        meter = self._narrator.model.sensors[sensor]
        reading = (self.stillness.levels[sensor] - meter.offset) / meter.scale
        message = (
            f"{meter.name} has stayed near {f'{reading:.4g} {meter.unit}'.strip()} for {samples} "
            f"samples, noise aside, while {_WITNESS} say that it should have moved. It now reads "
            f"{self._narrator.too(sensor, size)}, and is left out."
        )
        event = self._narrator.say(meter.name, EventKind.STUCK, reading, message)
        self.open[sensor] = Fault(Status.STUCK, event, size)

    def _recover(self, sensor: int, why: str) -> None:
        del self.open[sensor]
        self.stillness.forget(sensor)
        self._narrator.recovered(sensor, why)

"""One step: a sample in, a result out. No I/O, no clock and no randomness."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np

from opcua_rdr import saved_state
from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.assembly import Assembler
from opcua_rdr.diagnose.diagnoser import Diagnoser
from opcua_rdr.diagnose.gaps import Gaps
from opcua_rdr.diagnose.monitor import CODE, Monitor
from opcua_rdr.diagnose.narrator import Narrator
from opcua_rdr.diagnose.published.monitor import PublishedMonitor
from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.estimators.interface import StepEstimator
from opcua_rdr.estimators.steady_state import SteadyState
from opcua_rdr.model import Model
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.records import Event, EventKind, Result, Sample, Status

_FAULT_CODES = np.array([status.is_fault for status in Status])


class Engine:
    """Reconciles and diagnoses one plant unit, sample after sample.

    The same samples give the same results, whether or not the engine was saved and restored in
    between. An engine is not safe to share between threads.
    """

    SAVED = ("_set_aside",)

    def __init__(self, model: Model) -> None:
        self.model = model
        self._channels = channels = Channels(model)
        self._narrator = Narrator(model, channels)
        self._estimator = _choose_estimator(model, channels, self._narrator)
        self._gaps = Gaps(len(channels.names), self._narrator)
        self._assembler = Assembler(model, channels)
        self._places = {name: place for place, name in enumerate(model.sensor_names)}
        self._set_aside = np.zeros(len(channels.names), bool)  # by `exclude`
        self._orders: list[tuple[str, EventKind, str]] = []
        self._time: datetime | None = None
        self._interval = math.inf  # seconds between the last two samples

    def step(self, sample: Sample) -> Result:
        """Take the next sample, and return what is known from it and the earlier ones."""
        readings = self._readings(sample)
        seconds = self._advance(sample.time)
        excluded = self._set_aside | self._channels.is_excluded
        with np.errstate(all="ignore"):  # NaN stands for "unknown" throughout
            measured = self._channels.read(readings, seconds)
            values = np.where(excluded, np.nan, measured)
            findings = self._estimator.step(values, seconds)
            codes = findings.verdicts.codes
            missing = (codes == CODE[Status.MISSING]) & ~self._channels.is_rate
            self._gaps.watch(
                np.where(excluded | self._channels.is_laboratory, self._gaps.reported, missing),
                _FAULT_CODES[codes],
            )
            events = self._narrator.collect()
            return self._assembler.assemble(
                sample.time, readings, measured, findings, events, excluded
            )

    def exclude(self, sensor: str, by: str = "") -> None:
        """Leave a sensor out, for example while it is being calibrated."""
        self._set_aside |= self._start_afresh(sensor, EventKind.EXCLUDED, by)

    def include(self, sensor: str, by: str = "") -> None:
        """Undo `exclude`."""
        if sensor in self._places and self.model.sensors[self._places[sensor]].mode == "excluded":
            raise InputError(f'{sensor} has mode = "excluded" in the model file. Change it there.')
        self._set_aside &= ~self._start_afresh(sensor, EventKind.INCLUDED, by)

    def mark_repaired(self, sensor: str, by: str = "") -> None:
        """Drop a sensor's fault and correction. If it is still wrong, it will be found again."""
        self._set_aside &= ~self._start_afresh(sensor, EventKind.REPAIRED, by)

    def open_events(self) -> tuple[Event, ...]:
        """The latest event of each fault, leak and imbalance that lasts."""
        return self._estimator.open_events()

    def save(self) -> bytes:
        """All that the engine has learned, for `restore`."""
        notes = {
            "time": self._time and self._time.isoformat(),
            "interval": self._interval,
            "orders": self._orders,
            **self._estimator.notes(),
        }
        return saved_state.pack(self._parts(), self._identities(), self.model.version, notes)

    @classmethod
    def restore(cls, model: Model, data: bytes) -> Self:
        """Go on from `save`. If the model has changed, keep what is known of the same sensors."""
        engine = cls(model)
        notes, kept, same_model = saved_state.unpack(
            data, engine._parts(), engine._identities(), model.version
        )
        engine._time = notes["time"] and datetime.fromisoformat(notes["time"])
        engine._interval = notes["interval"]
        engine._orders = [(name, EventKind(kind), by) for name, kind, by in notes["orders"]]
        engine._estimator.resume(notes, kept, same_model)
        return engine

    def _readings(self, sample: Sample) -> Floats:
        if sample.time.utcoffset() is None:
            raise InputError(f"the sample's time, {sample.time}, has no time zone. Give it one.")
        given = sample.readings
        if isinstance(given, Mapping):
            for name in given.keys() - self._places.keys():
                self._place(name)
            return np.array([given.get(name) for name in self._places], float)
        readings = np.array(given, float)
        if readings.shape != (len(self._places),):
            raise InputError(
                f"the sample has {readings.size} readings, and the model {len(self._places)} "
                "sensors. Give one for each, in the model's order, or map names to readings."
            )
        return readings

    def _advance(self, time: datetime) -> float:
        """The seconds since the last sample; NaN if there was none, or the clock was set back."""
        time = time.astimezone(UTC)
        seconds = (time - self._time).total_seconds() if self._time else math.nan
        self._time = self._narrator.time = time
        for sensor, kind, by in self._orders:
            done = "marked as repaired" if kind is EventKind.REPAIRED else kind
            self._narrator.say(sensor, kind, None, f"{sensor} was {done}{by and f' by {by}'}.")
        self._orders = []
        if not seconds > 0:
            return math.nan
        window = self.model.window
        if seconds > max(window.samples, 2) * max(self._interval, window.period):
            self._estimator.forget_readings()
        self._narrator.seconds = min(seconds, self._interval)
        self._interval = seconds
        return seconds

    def _start_afresh(self, sensor: str, kind: EventKind, by: str) -> Mask:
        channels = self._channels.sensors == self._place(sensor)
        self._estimator.forget_channels(channels)
        self._orders.append((sensor, kind, by))
        return channels

    def _place(self, sensor: str) -> int:
        if sensor not in self._places:
            raise InputError(f'there is no sensor "{sensor}". {did_you_mean(sensor, self._places)}')
        return self._places[sensor]

    def _parts(self) -> dict[str, Any]:
        own = {"engine": self, "channels": self._channels, "gaps": self._gaps}
        return own | self._estimator.parts()

    def _identities(self) -> list[str]:
        """What must stay the same for a channel's past to apply to it."""
        model, channels = self.model, self._channels
        sensors = [model.sensors[index] for index in channels.sensors]
        return [
            f"{name}|{model.variables[sensor.variable].name}|{sensor.scale:.9g}|{sensor.offset:.9g}"
            for name, sensor in zip(channels.names, sensors, strict=True)
        ]


def _choose_estimator(model: Model, channels: Channels, narrator: Narrator) -> StepEstimator:
    if model.dynamics:
        from opcua_rdr.estimators.filtering import Filtering  # CasADi takes a while to load

        return Filtering(model, channels, narrator)
    problem = Problem(model)
    return SteadyState(problem, channels, _choose_monitor(problem, channels, narrator))


def _choose_monitor(problem: Problem, channels: Channels, narrator: Narrator) -> Monitor:
    if not problem.model.diagnosis.enabled:
        return Monitor(problem, channels)
    if test := problem.model.diagnosis.test:
        return PublishedMonitor(problem, channels, narrator, test)
    return Diagnoser(problem, channels, narrator)

"""The sensors that are known to be faulty, and every change of their status.

ok ──► suspect ──► bias ◄──► drift          any of them ──► ok, when it agrees again
 └───────┴───────► stuck
"""

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.fault import Errors, Fault
from opcua_rdr.diagnose.freeze import FreezeWatch
from opcua_rdr.diagnose.history import History, Use
from opcua_rdr.diagnose.limits import Limits
from opcua_rdr.diagnose.narrator import Narrator
from opcua_rdr.diagnose.noise import Noise
from opcua_rdr.diagnose.testimony import Testimony
from opcua_rdr.reconcile.location import BIWEIGHT_EFFICIENCY, biweight_location
from opcua_rdr.records import Status

_REVIEW_EVERY = 5  # samples


class Faults:
    def __init__(self, history: History, noise: Noise, limits: Limits, narrator: Narrator) -> None:
        self._history, self._noise, self._limits, self._narrator = history, noise, limits, narrator
        self._steady = narrator.model.diagnosis.assume_steady
        self.open: dict[int, Fault] = {}
        count = len(noise.excess)
        self.left_out = np.zeros(count, bool)
        self.offsets = np.zeros(count)  # corrections of the biased ones
        self.sigmas = np.zeros(count)

    def suspect(self, channel: int, age: int, size: float, normal: float, evidence: str) -> None:
        """`size` is of the reading as it was used, so beyond any correction."""
        known = self.open.get(channel)
        size += self.offsets[channel]
        if known and abs(size - known.normal) < 0.4 * abs(known.size - known.normal):
            self._recover(channel, age, "agrees with the other evidence again")
            return
        noise = self._noise.sigma(self._history.readings.last(1)[:, 0])[channel]
        if known and abs(size - known.size) < 1.5 * noise:  # the correction was a little off
            known.size = size
            self._history.sound_for[channel] = 0
            self.set(channel, known)
            return
        event = self._narrator.suspect(channel, size, age, evidence)
        reference = known.reference if known else self._reference(channel, age)
        fault = Fault(Status.SUSPECT, event, size, known.normal if known else normal)
        fault.reference = reference
        if reference:
            fault.normal = 0.0
        self._history.set_use(channel, self._history.length if known else age, Use.NOTHING)
        self.set(channel, fault)

    def freeze(self, channel: int, watch: FreezeWatch) -> None:
        known = self.open.get(channel)
        if known and known.status is Status.STUCK:
            return
        samples = int(watch.run[channel]) + 1
        event = self._narrator.stuck(channel, watch.last[channel], samples)
        reference = known.reference if known else self._reference(channel, samples)
        self._history.set_use(channel, self._history.length if known else samples, Use.NOTHING)
        self.set(channel, Fault(Status.STUCK, event, reference=reference))

    def follow(self, values: Floats, others: Testimony, watch: FreezeWatch) -> None:
        """Add this sample's deviations, and change the statuses that they call for."""
        sigma = self._noise.sigma(np.where(np.isnan(others.values), values, others.values))
        inflation = self._noise.inflation(self._limits.span)
        for channel, fault in list(self.open.items()):
            fault.age += 1
            if np.isnan(values[channel]):
                continue
            if fault.status is Status.STUCK:
                fault.size = values[channel] - others.values[channel]
                if not watch.run[channel]:
                    self._recover(channel, 1, "is changing again")
                continue
            should, doubt = fault.reference or (others.values[channel], others.variances[channel])
            fault.observe(float(values[channel] - should), float(doubt), self._limits)
            calibration = 0.0 if fault.reference else others.calibration[channel]
            errors = Errors(sigma[channel], inflation[channel], calibration)
            if back := fault.samples_back(errors, self._limits):
                self._recover(channel, back, f"agrees with {_witness(fault)} again")
            elif fault.untestable > self._limits.span // 2 and fault.status is not Status.BIAS:
                self._recover(channel, 1, "can no longer be checked by any other sensor")
            elif watch.run[channel] >= 8 and watch.doubtful[channel]:
                self.freeze(channel, watch)
            elif fault.age % _REVIEW_EVERY == 0:
                self._review(channel, fault, errors)

    def set(self, channel: int, fault: Fault | None) -> None:
        if fault:
            self.open[channel] = fault
        else:
            self.open.pop(channel, None)
        biased = fault if fault and fault.status is Status.BIAS else None
        self.left_out[channel] = bool(fault and not biased)
        self.offsets[channel], self.sigmas[channel] = (
            (biased.size, biased.sigma) if biased else (0, 0)
        )

    @property
    def corrected(self) -> Mask:
        return self.sigmas > 0

    def _review(self, channel: int, fault: Fault, errors: Errors) -> None:
        status = fault.classify(errors, self._limits)
        samples = len(fault.deviations)
        if status is Status.OK:
            self._recover(channel, 1, f"does not clearly differ from {_witness(fault)}")
            return
        if status is Status.BIAS and fault.status is not status:
            fault.event = self._narrator.bias(
                channel, fault.size, fault.sigma, samples, _witness(fault)
            )
            self._history.uses.last()[channel] = Use.NOTHING
            self._readmit(channel, min(samples, fault.age), fault.size)
        elif status is Status.DRIFT and fault.status is not status:
            fault.event = self._narrator.drift(
                channel, fault.size, fault.slope, samples, _witness(fault)
            )
            if fault.status is Status.BIAS:
                self._history.uses.last()[channel] = Use.NOTHING
        fault.status = status
        self.set(channel, fault)

    def _recover(self, channel: int, samples: int, why: str) -> None:
        fault = self.open[channel]
        if fault.status is Status.BIAS:
            self._history.uses.last()[channel] = Use.NOTHING
        self._narrator.recovered(channel, why)
        self.set(channel, None)
        self._readmit(channel, samples, 0.0)

    def _readmit(self, channel: int, samples: int, offset: float) -> None:
        """Average the latest readings again, but for the spikes among them."""
        history = self._history
        readings = history.readings.last(samples)[channel]
        sigma = self._noise.sigma(history.readings.last(1)[:, 0] - offset)[channel]
        window = min(samples, history.steady_for[channel])
        typical = abs(readings - np.nanmedian(readings[-window:])) < 3.5 * sigma
        history.uses.last(samples)[channel] = np.where(typical, Use.AVERAGING, Use.NOTHING)
        history.sound_for[channel] = 0

    def _reference(self, channel: int, age: int) -> list[float] | None:
        """On a plant that never moves, a sensor's value before its fault is still its true one."""
        history = self._history
        skip = age + age // 2  # a slow fault began before it shows
        readings = history.readings.last(skip=skip)[channel]
        healthy = readings[history.uses.last(skip=skip)[channel] == Use.AVERAGING]
        healthy = healthy[-max(self._narrator.model.window.samples, self._limits.span) :]
        if not self._steady or len(healthy) < 4:
            return None
        sigma = self._noise.sigma(np.full(len(self.offsets), np.median(healthy)))[[channel]]
        variance = sigma**2 * self._noise.shrinkage(len(healthy))[channel] / BIWEIGHT_EFFICIENCY
        return [biweight_location(healthy[None], sigma).item(), variance.item()]


def _witness(fault: Fault) -> str:
    return "its earlier steady value" if fault.reference else "the other sensors"

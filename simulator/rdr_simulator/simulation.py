"""What a simulated plant and a replayed recording share: samples in turn, and injections."""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.model import Model
from opcua_rdr.records import Sample
from rdr_simulator.injections import (
    Bias,
    Drift,
    Dropout,
    Fault,
    Freeze,
    Injection,
    Leak,
    Outliers,
    SensorFault,
)
from rdr_simulator.instruments import Calibration


@dataclass(frozen=True, slots=True, eq=False)
class Snapshot:
    """One sample, and what lies behind it."""

    time: datetime
    readings: Floats  # per sensor, in its own unit; NaN if there is none
    truth: Floats  # per published variable; read-only; NaN in a replay
    gross_errors: Floats  # per sensor, in sigmas: what outliers, biases and drifts have added

    @property
    def sample(self) -> Sample:
        return Sample(self.time, self.readings)


@dataclass(slots=True)
class Episode:
    """A fault in progress."""

    fault: Fault
    start: int
    end: float
    sensors: slice  # those that a sensor fault touches
    frozen: Floats | None = None


class Simulation(ABC):
    """A seeded series of samples. Injections never change the noise that a seed gives."""

    def __init__(self, model: Model, seed: int) -> None:
        self.model = model
        self.count = 0  # of the samples so far
        self._positions = {name: index for index, name in enumerate(model.sensor_names)}
        self._dice = np.random.default_rng([seed, 0])
        self._waiting: list[tuple[int, int, Injection]] = []  # a heap
        self._order = itertools.count()
        self._episodes: list[Episode] = []

    def inject(self, *injections: Injection) -> None:
        """Add to what will happen, or raise `InputError` and add nothing."""
        for injection in injections:
            self._check(injection)
        for injection in injections:
            heapq.heappush(self._waiting, (self.count + injection.at, next(self._order), injection))

    def clear(self, name: str | None = None) -> None:
        """End the faults of a sensor or the leak at a balance, or all; even those yet to begin."""
        known = [*self._positions, *(balance.name for balance in self.model.balances)]
        if name is not None and name not in known:
            raise InputError(f'"{name}" is no sensor or balance. {did_you_mean(name, known)}')

        def stays(injection: Injection) -> bool:
            return not isinstance(injection, Fault) or name not in (None, place_of(injection))

        self._episodes = [episode for episode in self._episodes if stays(episode.fault)]
        self._waiting = sorted(entry for entry in self._waiting if stays(entry[-1]))

    @property
    def faults(self) -> tuple[Fault, ...]:
        """Those that acted on the latest sample and have not been cleared since."""
        return tuple(episode.fault for episode in self._episodes)

    def step(self) -> Snapshot:
        """The next sample."""
        self._episodes = [episode for episode in self._episodes if episode.end > self.count]
        while self._waiting and self._waiting[0][0] <= self.count:
            self._begin(heapq.heappop(self._waiting)[-1])
        snapshot = self._measure(self._gross_errors())
        self._interrupt(snapshot.readings)
        self.count += 1
        return snapshot

    @abstractmethod
    def _measure(self, gross_errors: Floats) -> Snapshot:
        """Sample number `count`, with these errors added to its readings."""

    def _check(self, injection: Injection) -> None:
        name = injection.sensor if isinstance(injection, SensorFault) else None
        if name is not None and name not in self._positions:
            raise InputError(f'there is no sensor "{name}". {did_you_mean(name, self._positions)}')

    def _begin(self, injection: Injection) -> None:
        if not isinstance(injection, Fault):
            return
        sensors = slice(None)
        if isinstance(injection, SensorFault) and injection.sensor is not None:
            position = self._positions[injection.sensor]
            sensors = slice(position, position + 1)
        end = self.count + (injection.lasts or math.inf)
        self._episodes.append(Episode(injection, self.count, end, sensors))

    def _gross_errors(self) -> Floats:
        errors = np.zeros(len(self._positions))
        for episode in self._episodes:
            touched = errors[episode.sensors]
            match episode.fault:
                case Bias(size=size):
                    touched += size
                case Drift(slope=slope):
                    touched += slope * (self.count - episode.start + 1)
                case Outliers(size=size, rate=rate):
                    throws = self._dice.uniform(-1, 1, len(touched))
                    touched += size * np.sign(throws) * (abs(throws) <= rate)
        return errors

    def _interrupt(self, readings: Floats) -> None:
        for episode in self._episodes:
            if isinstance(episode.fault, Freeze):
                if episode.frozen is None or np.isnan(episode.frozen).any():
                    episode.frozen = readings[episode.sensors].copy()
                readings[episode.sensors] = episode.frozen
                if episode.fault.noisy:
                    sigma = Calibration(self.model).noise(readings)[episode.sensors]
                    readings[episode.sensors] += self._dice.normal(0, sigma)
        for episode in self._episodes:
            if isinstance(episode.fault, Dropout):
                readings[episode.sensors] = np.nan


def place_of(fault: Fault) -> str | None:
    """The fault's sensor or balance; None if it touches all sensors."""
    if isinstance(fault, Leak):
        return fault.balance
    return fault.sensor if isinstance(fault, SensorFault) else None

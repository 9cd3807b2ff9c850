"""A recording played again, with sensor faults on top if wanted."""

from collections.abc import Iterable, Iterator

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.records import Sample
from rdr_simulator.injections import Autocorrelation, Injection, Leak, Throughput
from rdr_simulator.instruments import Calibration
from rdr_simulator.simulation import Simulation, Snapshot


class Replay(Simulation):
    """The samples of `recording` in turn, from the first again after the last.

    The recording must have a sample, list its readings in the model's order, and allow many passes.
    """

    def __init__(self, model: Model, recording: Iterable[Sample], seed: int = 0) -> None:
        super().__init__(model, seed)
        self._recording = recording
        self._samples: Iterator[Sample] = iter(())
        self._calibration = Calibration(model)
        self._truth = np.full(len(model.variable_names), np.nan)

    def _check(self, injection: Injection) -> None:
        super()._check(injection)
        if isinstance(injection, Autocorrelation | Leak | Throughput):
            raise InputError(
                "a recording's plant and noise cannot be changed. "
                "Inject outliers, a bias, a drift, a freeze or a dropout."
            )

    def _measure(self, gross_errors: Floats) -> Snapshot:
        sample = next(self._samples, None)
        if sample is None:
            self._samples = iter(self._recording)
            sample = next(self._samples)
        recorded = np.asarray(sample.readings, dtype=float)
        readings = recorded + gross_errors * self._calibration.noise(recorded)
        return Snapshot(sample.time, readings, self._truth, gross_errors)

"""A simulated plant for any model. It does no I/O and reads no clock."""

from datetime import UTC, datetime, timedelta

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.model import Model
from rdr_simulator.injections import Autocorrelation, Injection, Leak, Throughput
from rdr_simulator.instruments import Instruments
from rdr_simulator.process import Process
from rdr_simulator.simulation import Simulation, Snapshot
from rdr_simulator.trajectory import Trajectory

_START = datetime(2026, 1, 1, tzinfo=UTC)


class Plant(Simulation):
    """True values that meet the model's equations, and readings with its sensors' errors.

    plant = Plant(load_case("smn"), seed=1)
    plant.inject(Bias(sensor="F3", size=6, at=100), Throughput(factor=1.2, at=300, over=50))
    result = engine.step(plant.step().sample)
    """

    def __init__(self, model: Model, seed: int = 0, start: datetime = _START) -> None:
        super().__init__(model, seed)
        self._start = start
        self._period = timedelta(seconds=model.window.period)
        kind = Trajectory if model.dynamics else Process
        self._process: Trajectory | Process = kind(model, np.random.default_rng([seed, 1]))
        self._instruments = Instruments(model, np.random.default_rng([seed, 2]))
        self._state: Floats | None = None
        self.throughput = 1.0  # at the latest sample, as a multiple of the nominal flows
        self._goal, self._arrival = 1.0, 0  # of the latest move

    def _check(self, injection: Injection) -> None:
        super()._check(injection)
        if isinstance(injection, Throughput):
            self._check_state(injection.factor, [], f"a throughput of {injection.factor:g}")
        elif isinstance(injection, Leak):
            self._check_node(injection.balance)
            self._check_state(self.throughput, [injection], f'this leak at "{injection.balance}"')

    def _check_node(self, name: str) -> None:
        if name not in self._process.nodes:
            implied = any(balance.name == name for balance in self.model.balances)
            problem = "follows from the other balances" if implied else "is no balance"
            raise InputError(f'"{name}" {problem}. {did_you_mean(name, self._process.nodes)}')

    def _check_state(self, throughput: float, leaks: list[Leak], cause: str) -> None:
        if isinstance(self._process, Trajectory):  # it needs no state to settle in
            return
        try:
            self._process.settle(throughput, leaks)
        except InputError:
            raise InputError(
                f"no state was found that meets the model's equations and bounds with {cause}. "
                "Try a smaller change, or another place."
            ) from None

    def _begin(self, injection: Injection) -> None:
        super()._begin(injection)
        if isinstance(injection, Throughput):
            self._goal, self._arrival = injection.factor, self.count + injection.over

    def _measure(self, gross_errors: Floats) -> Snapshot:
        self._move()
        leaks = [episode.fault for episode in self._episodes if isinstance(episode.fault, Leak)]
        state = self._process.advance(self.throughput, leaks)
        if state is not self._state:
            self._state = state
            self._instruments.face(state)
        readings = self._instruments.read(gross_errors, self._autocorrelation())
        truth = state[: len(self.model.variable_names)]
        return Snapshot(self._start + self.count * self._period, readings, truth, gross_errors)

    def _move(self) -> None:
        samples_left = self._arrival - self.count
        if samples_left > 1:
            self.throughput += (self._goal - self.throughput) / samples_left
        else:
            self.throughput = self._goal

    def _autocorrelation(self) -> Floats:
        coefficients = self._instruments.calibration.autocorrelation.copy()
        for episode in self._episodes:
            if isinstance(episode.fault, Autocorrelation):
                coefficients[episode.sensors] = episode.fault.coefficient
        return coefficients

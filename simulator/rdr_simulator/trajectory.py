"""The true state of a plant that has no steady state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.dynamic.process import DomainError, Process
from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.model.plant import Balance
from rdr_simulator.cases import true_plant
from rdr_simulator.injections import Leak


class Trajectory:
    """Follows the rates and their noise, from a start drawn about the guesses.

    The inputs are their guesses times the throughput. When a batch ends, the next begins at once.
    """

    def __init__(self, model: Model, random: np.random.Generator) -> None:
        truth = true_plant(model)
        assert model.dynamics
        assert truth.dynamics
        self.nodes: dict[str, Balance] = {}
        self._model, self._random, self._period = model, random, model.window.period
        dynamics = replace(truth.dynamics, rates_per=model.dynamics.rates_per)
        self._process = Process(replace(truth, dynamics=dynamics))
        self._states = len(dynamics.states)
        self._published = [truth.variable_names.index(name) for name in model.variable_names]
        self._batch = model.dynamics.batch and max(round(model.dynamics.batch / self._period), 1)
        self._count = 0
        self._point = self._process.guess

    def advance(self, throughput: float, leaks: Sequence[Leak]) -> Floats:
        """The next values of the published variables, read-only."""
        process, states = self._process, self._states
        begins = (self._count % self._batch if self._batch else self._count) == 0
        try:
            point, covariance = self._start() if begins else self._move()
            point[:states] += self._random.multivariate_normal(
                np.zeros(states), covariance, method="eigh", check_valid="ignore"
            )
            point[states:] = throughput * process.guess[states:]
            self._point = process.clip(point)
            values = process.variables(self._point[None])[0, self._published]
        except DomainError:
            raise InputError(
                f"{self._model.path or self._model.name}: states: the equations have no solution "
                f"at sample {self._count}. Check them and the bounds; if this is a batch, give its "
                "length as `batch` in [dynamics]."
            ) from None
        self._count += 1
        values.flags.writeable = False
        return values

    def _start(self) -> tuple[Floats, Floats]:
        return self._process.guess.copy(), np.diag(self._process.sigma**2)

    def _move(self) -> tuple[Floats, Floats]:
        point = self._process.flow(self._point[None], self._period)[0]
        return point, self._process.noise(point, self._period)[: self._states, : self._states]

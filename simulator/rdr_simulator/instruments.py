"""From true values to readings: noise, calibration error, units, totalizers and the laboratory."""

from collections import deque

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from opcua_rdr.arrays import Floats
from opcua_rdr.model import Model
from opcua_rdr.model.plant import Laboratory


class Calibration:
    """The sensors' declared errors and units, as arrays. See `Sensor` for their meaning."""

    def __init__(self, model: Model) -> None:
        def column(field: str) -> Floats:
            return np.array([getattr(sensor, field) or 0 for sensor in model.sensors], dtype=float)

        self.scale, self.offset = column("scale"), column("offset")
        self.autocorrelation = column("autocorrelation")
        self._sigma, self._sigma_share = column("sigma"), column("sigma_share")
        self._systematic, self._systematic_share = column("systematic"), column("systematic_share")

    def noise(self, readings: Floats) -> Floats:
        """The sigma of each of these readings, in the reading's own unit."""
        return np.maximum(self._sigma / abs(self.scale), self._sigma_share * abs(readings))

    def systematic(self, readings: Floats) -> Floats:
        return self._systematic / abs(self.scale) + self._systematic_share * abs(readings)


class Instruments:
    """All sensors of a model. Each one's calibration error is drawn once, and then kept."""

    def __init__(self, model: Model, random: np.random.Generator) -> None:
        self.calibration = Calibration(model)
        self._random = random
        self._period = model.window.period
        self._variables = np.array([sensor.variable for sensor in model.sensors], dtype=np.intp)
        self._mixing = _mixing(model)
        self._miscalibration = self._draw()
        self._noise = self._draw()
        self._counters = {
            index: _Counter(sensor.totalizer.rollover)
            for index, sensor in enumerate(model.sensors)
            if sensor.totalizer
        }
        self._benches = {
            index: _Bench(sensor.laboratory, self._period)
            for index, sensor in enumerate(model.sensors)
            if sensor.laboratory
        }
        self.face(np.zeros(len(model.variables)))

    def face(self, state: Floats) -> None:
        """Measure these true values from now on."""
        calibration = self.calibration
        exact = (state[self._variables] - calibration.offset) / calibration.scale
        self._sigma = calibration.noise(exact)
        self._mean = exact + self._miscalibration * calibration.systematic(exact)

    def read(self, gross_errors: Floats, autocorrelation: Floats) -> Floats:
        """The next readings, with noise that is first-order autoregressive and of constant size."""
        fresh = self._draw()
        if autocorrelation.any():
            fresh = autocorrelation * self._noise + np.sqrt(1 - autocorrelation**2) * fresh
        self._noise = fresh
        readings = self._mean + self._sigma * (fresh + gross_errors)
        for index, counter in self._counters.items():
            readings[index] = counter.add(readings[index] * self._period)
        for index, bench in self._benches.items():
            readings[index] = bench.latest_result(readings[index])
        return readings

    def _draw(self) -> Floats:
        errors = self._random.standard_normal(len(self._variables))
        return errors if self._mixing is None else self._mixing @ errors


def _mixing(model: Model) -> sparse.csr_array | None:
    """The Cholesky factor of the sensors' correlation matrix, found group by group."""
    if not model.correlations:
        return None
    count = len(model.sensors)
    pairs = np.array([each.sensors for each in model.correlations])
    coefficients = [each.coefficient for each in model.correlations]
    half = sparse.csr_array((coefficients, tuple(pairs.T)), shape=(count, count))
    matrix = half + half.T + sparse.eye_array(count)
    factor = sparse.eye_array(count, format="lil")
    _, groups = connected_components(matrix, directed=False)
    for group in np.unique(groups[pairs]):
        block = np.ix_(*[np.flatnonzero(groups == group)] * 2)
        factor[block] = np.linalg.cholesky(matrix[block].toarray())
    return factor.tocsr()


class _Counter:
    def __init__(self, rollover: float | None) -> None:
        self._rollover = rollover
        self._count = 0.0

    def add(self, amount: float) -> float:
        # Noise must not turn a counter back: that would read as a rollover or a reset.
        self._count += max(amount, 0.0)
        if self._rollover:
            self._count %= self._rollover
        return self._count


class _Bench:
    """A laboratory that samples twice in each `valid_for`. Its tag holds the latest result."""

    def __init__(self, laboratory: Laboratory, period: float) -> None:
        self._every = max(1, round(laboratory.valid_for / 2 / period))
        self._delay = round(laboratory.delay / period)
        self._clock = 0
        self._in_work: deque[tuple[int, float]] = deque()
        self._result = np.nan

    def latest_result(self, value_now: float) -> float:
        if self._clock % self._every == 0:
            self._in_work.append((self._clock + self._delay, value_now))
        if self._in_work and self._in_work[0][0] <= self._clock:
            self._result = self._in_work.popleft()[1]
        self._clock += 1
        return self._result

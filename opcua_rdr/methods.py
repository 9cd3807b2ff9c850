"""The published estimators and tests, one call each. The names in `__all__` are public.

Both functions take one sample or several, oldest first: a mapping from sensor names to values, or
an array of samples × sensors in the model's order. Readings are in the sensors' own units, a
period apart, with NaN for none. Neither function remembers anything; for that, use `Engine`.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from opcua_rdr.arrays import Floats
from opcua_rdr.diagnose.monitor import Monitor
from opcua_rdr.diagnose.published.finding import Finding, sidak
from opcua_rdr.diagnose.published.tester import PROCEDURES, Tester
from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.model import Model
from opcua_rdr.model.schema import METHOD_ALIASES
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.estimator import METHODS, Estimator, Stage
from opcua_rdr.reconcile.losses import (
    Biweight,
    Cauchy,
    ContaminatedNormal,
    Correntropy,
    Fair,
    Hampel,
    Huber,
    LeastSquares,
    Lorentzian,
    Loss,
    QuasiWeightedLeastSquares,
    Welsch,
)
from opcua_rdr.reconcile.problem import Problem

__all__ = [
    "Biweight",
    "Cauchy",
    "ContaminatedNormal",
    "Correntropy",
    "Detection",
    "Fair",
    "Hampel",
    "Huber",
    "LeastSquares",
    "Lorentzian",
    "Loss",
    "QuasiWeightedLeastSquares",
    "Reconciliation",
    "Welsch",
    "detect",
    "reconcile",
    "sidak",
]

Readings = Mapping[str, ArrayLike] | ArrayLike


@dataclass(frozen=True, slots=True)
class Reconciliation:
    """By variable. NaN for one that the readings do not fix, and for all if not `converged`."""

    values: dict[str, float]
    sigma: dict[str, float]  # standard uncertainty
    converged: bool


@dataclass(frozen=True, slots=True)
class Detection:
    """Names are those of sensors or equations; for the global test, the model's own."""

    flagged: tuple[str, ...]
    statistics: dict[str, float]  # of all that could be tested
    critical: float


def reconcile(model: Model, readings: Readings, method: str | Loss | None = None) -> Reconciliation:
    """Reconcile all the samples as one window, with no diagnosis.

    `method` is a name from the model file, by default the model's own, or a loss, which starts
    from Huber's solution.
    """
    channels, samples = _read(model, readings)
    problem = Problem(replace(model, window=replace(model.window, samples=len(samples))))
    estimator, window = Estimator(problem), Monitor(problem, channels)
    if isinstance(method, Loss):
        estimator.stages = (Stage(Huber()), Stage(method))
    elif method is not None:
        estimator.stages = METHODS[_known(METHOD_ALIASES.get(method, method), METHODS, "method")]
    with np.errstate(all="ignore"):
        for values in samples[:-1]:
            window.readings.push(values)
        estimate = estimator.estimate(window.review(samples[-1], estimator.last))

    def by_name(numbers: Floats) -> dict[str, float]:
        known = np.where(estimate.unknown, np.nan, numbers).tolist()
        return dict(zip(model.variable_names, known, strict=False))  # hidden variables come last

    return Reconciliation(by_name(estimate.x), by_name(estimate.sigma), estimate.converged)


def detect(model: Model, readings: Readings, test: str, level: float | None = None) -> Detection:
    """Test the last sample for gross errors. The earlier ones fill the model's window.

    `level` replaces the published significance, or for method A the share of the reading.
    """
    procedure = PROCEDURES[_known(test, PROCEDURES, "test")]
    if level is not None:
        if not 0 < level < 1:
            raise InputError(f"level: {level} is not between 0 and 1. The usual one is 0.05.")
        procedure = procedure._replace(level=level)
    channels, samples = _read(model, readings)
    tester = Tester(Problem(model), channels, procedure)
    with np.errstate(all="ignore"):
        for values in samples[-tester.reach :]:
            seen = tester.observe(values)
        if seen is None:
            raise InputError(
                "readings: they cannot be reconciled, so they cannot be tested. "
                "Check the model's equations, bounds and guesses."
            )
        finding = tester.judge(seen)
    return _by_name(finding, seen.problem, channels)


def _by_name(finding: Finding, problem: Problem, channels: Channels) -> Detection:
    names = [*channels.names, *[""] * problem.shared, *problem.equations.names, problem.model.name]
    tested = np.flatnonzero(np.isfinite(finding.statistics))
    return Detection(
        tuple(names[row] for row in np.flatnonzero(finding.flagged)),
        {names[row]: float(finding.statistics[row]) for row in tested},
        finding.critical,
    )


def _known(name: str, known: Collection[str], kind: str) -> str:
    if name not in known:
        raise InputError(f"{name!r} is not a {kind}. {did_you_mean(str(name), known)}")
    return name


def _read(model: Model, readings: Readings) -> tuple[Channels, Floats]:
    """Each sample's values by channel."""
    model.require_steady_state("opcua_rdr.methods")
    table, channels = _as_table(model, readings), Channels(model)
    with np.errstate(all="ignore"):
        samples = np.array([channels.read(row, model.window.period) for row in table])
    samples[:, channels.is_excluded] = np.nan
    return channels, samples


def _as_table(model: Model, readings: Readings) -> Floats:
    names = model.sensor_names
    if isinstance(readings, Mapping):
        for name in readings.keys() - set(names):
            _known(name, names, "sensor")
    try:
        if isinstance(readings, Mapping):
            columns = [np.array(readings.get(name), float) for name in names]
            readings = np.stack(np.broadcast_arrays(*columns), axis=-1)
        table = np.atleast_2d(np.array(readings, float))
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.shape[1:] != (len(names),) or not len(table):
        raise InputError(
            f"readings: give a number for each of the model's {len(names)} sensors, or a row of "
            "them for each sample, or map sensor names to equally many numbers."
        )
    return table

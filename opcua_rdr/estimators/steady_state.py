"""Reconciling a window of readings against equations that hold at every moment."""

from typing import Any

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.monitor import CODE, Monitor, Verdicts
from opcua_rdr.estimators.interface import Findings, global_test, healthy_channels
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.estimator import Estimate, Estimator, Windows
from opcua_rdr.reconcile.laboratory import LaboratoryResults
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.records import Event, GlobalTest, Status


class SteadyState:
    """The `StepEstimator` of a model that has no states."""

    def __init__(self, problem: Problem, channels: Channels, monitor: Monitor) -> None:
        self._diagnoses = problem.model.diagnosis.enabled
        self._monitor = monitor
        self._laboratory = LaboratoryResults(problem.model, channels)
        self._estimator = Estimator(problem)

    def step(self, values: Floats, seconds: float) -> Findings:
        windows, estimate, verdicts = self._reconcile(values, seconds)
        unknown, substituted = _support(estimate, healthy_channels(verdicts), verdicts.vouched)
        whole, meters = _test(windows, estimate)
        return Findings(
            values=estimate.x,
            sigma=estimate.sigma,
            unknown=unknown,
            substituted=substituted,
            verdicts=verdicts,
            converged=estimate.converged,
            global_test=whole,
            meter_tests=meters,
        )

    def forget_readings(self) -> None:
        self._monitor.forget_readings()

    def forget_channels(self, channels: Mask) -> None:
        for channel in np.flatnonzero(channels).tolist():
            self._monitor.forget_channel(channel)
        self._laboratory.forget(channels)

    def open_events(self) -> tuple[Event, ...]:
        return self._monitor.open_events()

    def parts(self) -> dict[str, Any]:
        own = {"laboratory": self._laboratory, "estimator": self._estimator}
        return own | self._monitor.parts()

    def notes(self) -> dict[str, Any]:
        return {"monitor": self._monitor.notes()}

    def resume(self, notes: dict[str, Any], kept: Mask, same_model: bool) -> None:
        self._monitor.resume(notes.get("monitor", {}), kept, same_model)

    def _reconcile(self, values: Floats, seconds: float) -> tuple[Windows, Estimate, Verdicts]:
        monitor, laboratory = self._monitor, self._laboratory
        online = laboratory.take(values, seconds)
        online_windows = monitor.review(online, self._estimator.last)
        while True:
            windows = laboratory.add_to(online_windows)
            estimate = self._estimator.estimate(windows, monitor.released)
            if not (self._diagnoses and laboratory.reject_worst(windows, estimate)):
                break
        verdicts = monitor.conclude(online, windows, estimate)
        if (in_force := laboratory.in_force).any():
            verdicts.codes[in_force] = CODE[Status.OK]
            verdicts.codes[in_force & laboratory.rejected] = CODE[Status.OUTLIER]
            verdicts.vouched |= in_force
        return windows, estimate, verdicts


def _support(estimate: Estimate, healthy: Mask, vouched: Mask) -> tuple[Mask, Mask]:
    """The variables that only old readings fix, and those that healthy sensors alone do not."""
    weighing = estimate.weighing

    def undetermined_by(channels: Mask) -> Mask:
        variances = np.where(channels, weighing.variances, np.inf)
        return estimate.unknown | weighing.at.weigh(variances, weighing.released).undetermined

    used = np.isfinite(weighing.variances)
    if not estimate.converged or not (used & ~healthy).any():
        return estimate.unknown, estimate.unknown
    substituted = undetermined_by(healthy)
    if (used & ~vouched).any() and (substituted & ~estimate.unknown).any():
        return undetermined_by(vouched), substituted
    return estimate.unknown, substituted


def _test(windows: Windows, estimate: Estimate) -> tuple[GlobalTest, Floats | None]:
    """The two tests of VDI 2048, on the least-squares adjustments v of the sensors in use.

    A meter's is |v| / √max(variance of v, a tenth of its own variance): the floor keeps a meter
    that is barely checked from failing on an adjustment that is tiny beside its uncertainty.
    """
    if not estimate.converged:
        return GlobalTest(np.nan, 0, False), None
    weighing = estimate.weighing
    fit, factor, measured = (
        weighing.fit(windows.locations),
        weighing.factor,
        weighing.problem.measured,
    )
    adjustments = estimate.x[measured] + fit.moves - windows.locations
    variances = np.maximum(weighing.variances - factor.variances[measured], weighing.variances / 10)
    return global_test(fit.chi_square, factor.degrees_of_freedom), abs(adjustments) / variances**0.5

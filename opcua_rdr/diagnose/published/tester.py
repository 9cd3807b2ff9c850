"""One published test, applied to sample after sample."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.diagnose.monitor import Monitor
from opcua_rdr.diagnose.published import spatial, temporal
from opcua_rdr.diagnose.published.finding import Finding, Observation
from opcua_rdr.model.plant import Window
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.estimator import Estimator
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.reconcile.tape import Tape


class Procedure(NamedTuple):
    judge: Callable[[Observation, float], Finding]
    level: float  # as its authors set it: the significance, or for method A a share of the reading


PROCEDURES = {
    "global": Procedure(spatial.global_test, 0.05),
    "nodal": Procedure(spatial.nodal_test, 0.05),
    "measurement": Procedure(spatial.measurement_test, 0.05),
    "maximum-power": Procedure(spatial.maximum_power_test, 0.05),
    "window": Procedure(temporal.window_test, 0.05),
    "robust-measurement": Procedure(temporal.robust_measurement_test, 0.025),
    "likelihood-ratio": Procedure(spatial.likelihood_ratio_test, 0.05),
    "serial-elimination": Procedure(spatial.serial_elimination, 0.05),
    "method-a": Procedure(spatial.method_a, 0.01),
    "method-b": Procedure(spatial.method_b, 0.05),
}


class Tester:
    """Keeps a window and a reconciliation of its own, from which no reading is ever left out."""

    SAVED = ("adjustments",)

    def __init__(self, problem: Problem, channels: Channels, procedure: Procedure) -> None:
        self._procedure = procedure
        self.window = Monitor(problem, channels)
        self.estimator = Estimator(problem)
        samples = problem.model.window.samples
        remembered = samples if samples >= temporal.FEWEST_ADJUSTMENTS else Window().samples
        self.adjustments = Tape(problem.channels, remembered - 1, np.nan)
        self.reach = samples + remembered - 1  # the samples that a finding depends on

    def observe(self, values: Floats) -> Observation | None:
        """Take the next sample. None if its window cannot be reconciled."""
        windows = self.window.review(values, self.estimator.last)
        estimate = self.estimator.estimate(windows)
        if not estimate.converged:
            return None
        at, present = estimate.weighing.at, np.isfinite(values)
        own = np.where(present, windows.sigma**2 + windows.fixed_variance, np.inf)
        of_means = windows.noise_variance + windows.fixed_variance
        means = np.nansum(windows.values, axis=1) / np.maximum(windows.counts, 1)
        seen = Observation(
            readings=values,
            reconciled=estimate.x[at.problem.measured],
            fit=at.weigh(own).fit(values),
            window_fit=at.weigh(np.where(windows.counts > 0, of_means, np.inf)).fit(means),
            earlier_adjustments=self.adjustments.last().copy(),
        )
        self.adjustments.push(seen.adjustments)
        return seen

    def judge(self, seen: Observation) -> Finding:
        return self._procedure.judge(seen, self._procedure.level)

    def forget(self, channels: int | slice) -> None:
        self.window.readings.last()[channels] = self.adjustments.last()[channels] = np.nan

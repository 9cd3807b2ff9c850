"""Putting a step's estimate and verdicts together as a `Result`."""

from datetime import datetime
from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.monitor import CODE, STATUSES, Verdicts
from opcua_rdr.model import Model
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.estimator import Estimate, Windows
from opcua_rdr.records import Event, GlobalTest, Quality, Result, Status

_QUALITIES = np.array([Quality.GOOD, Quality.UNCERTAIN, Quality.BAD], object)


class Assembler:
    def __init__(self, model: Model, channels: Channels) -> None:
        self._model = model
        self._channels = channels
        self._metered = np.array([sensor is not None for sensor in model.main_sensors], bool)
        self._main = np.array([sensor or 0 for sensor in model.main_sensors], np.intp)

    def assemble(
        self,
        time: datetime,
        readings: Floats,
        values: Floats,
        windows: Windows,
        estimate: Estimate,
        verdicts: Verdicts,
        events: tuple[Event, ...],
        excluded: Mask,
    ) -> Result:
        model, own = self._model, slice(self._channels.sensor_count)
        published = slice(len(self._main))
        healthy = (verdicts.codes == CODE[Status.OK]) & ~verdicts.doubted
        unknown, substituted = _support(estimate, healthy, verdicts.vouched)
        unknown, substituted = unknown[published], substituted[published]
        substituted = substituted | (self._metered & ~healthy[self._main])
        sensor_codes = self._sensor_codes(verdicts)
        unmetered = np.where(unknown, CODE[Status.UNOBSERVABLE], CODE[Status.ESTIMATED])
        return Result(
            time=time,
            variables=model.variable_names,
            reconciled=np.where(unknown, np.nan, estimate.x[published]),
            sigma=np.where(unknown, np.nan, estimate.sigma[published]),
            raw=np.where(self._metered, values[self._main], np.nan),
            status=tuple(STATUSES[np.where(self._metered, sensor_codes[self._main], unmetered)]),
            quality=tuple(_QUALITIES[np.where(unknown, 2, substituted)]),
            sensors=model.sensor_names,
            readings=readings,
            sensor_status=tuple(STATUSES[sensor_codes]),
            bias=verdicts.offsets[own] / self._channels.scale[own] + 0.0,
            events=events,
            leaks=verdicts.leaks,
            imbalances=verdicts.imbalances,
            converged=estimate.converged,
            steady=verdicts.steady,
            global_test=_global_test(windows, estimate),
            excluded=tuple(model.sensor_names[i] for i in np.flatnonzero(excluded[own])),
        )

    def _sensor_codes(self, verdicts: Verdicts) -> np.ndarray:
        """A level gauge answers for its tank's filling rate too, where a bias is its drift."""
        channels = self._channels
        codes = verdicts.codes[: channels.sensor_count].copy()
        for rate in range(channels.sensor_count, len(verdicts.codes)):
            status = STATUSES[verdicts.codes[rate]]
            if status.is_fault:
                codes[channels.sensors[rate]] = CODE[Status.DRIFT if status == "bias" else status]
        return codes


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


def _global_test(windows: Windows, estimate: Estimate) -> GlobalTest:
    if not estimate.converged:
        return GlobalTest(np.nan, 0, False)
    chi_square = estimate.weighing.fit(windows.locations).chi_square
    freedom = estimate.weighing.factor.degrees_of_freedom
    return GlobalTest(chi_square, freedom, not freedom or chi_square <= _limit(freedom))


@lru_cache(maxsize=256)
def _limit(degrees_of_freedom: int) -> float:
    return float(chdtri(degrees_of_freedom, 0.05))

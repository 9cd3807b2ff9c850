"""Putting a step's findings together as a `Result`."""

from datetime import datetime

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.monitor import CODE, STATUSES, Verdicts
from opcua_rdr.estimators.interface import Findings, healthy_channels
from opcua_rdr.model import Model
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.records import Event, Quality, Result, Status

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
        findings: Findings,
        events: tuple[Event, ...],
        excluded: Mask,
    ) -> Result:
        model, own = self._model, slice(self._channels.sensor_count)
        published, verdicts = slice(len(self._main)), findings.verdicts
        unknown = findings.unknown[published]
        unhealthy = self._metered & ~healthy_channels(verdicts)[self._main]
        substituted = findings.substituted[published] | unhealthy
        sensor_codes, tests = self._sensor_codes(verdicts), findings.meter_tests
        unmetered = np.where(unknown, CODE[Status.UNOBSERVABLE], CODE[Status.ESTIMATED])
        return Result(
            time=time,
            variables=model.variable_names,
            reconciled=np.where(unknown, np.nan, findings.values[published]),
            sigma=np.where(unknown, np.nan, findings.sigma[published]),
            raw=np.where(self._metered, values[self._main], np.nan),
            status=tuple(STATUSES[np.where(self._metered, sensor_codes[self._main], unmetered)]),
            quality=tuple(_QUALITIES[np.where(unknown, 2, substituted)]),
            sensors=model.sensor_names,
            readings=readings,
            sensor_status=tuple(STATUSES[sensor_codes]),
            bias=verdicts.offsets[own] / self._channels.scale[own] + 0.0,
            meter_tests=np.full(len(readings), np.nan) if tests is None else tests[own],
            events=events,
            leaks=verdicts.leaks,
            imbalances=verdicts.imbalances,
            converged=findings.converged,
            steady=verdicts.steady,
            global_test=findings.global_test,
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

"""A tuning as the `[sensors]` table of a model file, and as warnings."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from opcua_rdr.model import Model
from opcua_rdr.model.plant import Sensor
from opcua_rdr.model.toml_text import toml_key, toml_value
from opcua_rdr.model.values import SMALLEST_SIGMA
from opcua_rdr.offline.exports.notes import duration, quote, some_of
from opcua_rdr.offline.exports.sampling import JITTER
from opcua_rdr.offline.tuning.balances import Gap
from opcua_rdr.offline.tuning.signal import Estimate, Unknown
from opcua_rdr.offline.tuning.tune import Tuning

_FAR = 1.5  # the ratio of two sigmas, beyond the estimate's margin
_DAMPED = 0.5  # an autocorrelation that a wandering plant could also cause
_MOST_WARNINGS = 12  # of a kind
_OUT_OF_RANGE = Unknown("its noise is beyond what a sigma of this form can state. Check the unit")


class Advice:
    def __init__(self, model: Model, tables: Mapping[str, Any], tuning: Tuning, period: float):
        """`tables` is the model file as written; `period`, the recording's."""
        self._model, self._tuning, self._period = model, tuning, period
        self._declared = [tables["sensors"][name] for name in model.sensor_names]
        has_period = "period" in tables.get("window", {})
        self._same_period = not has_period or abs(period / model.window.period - 1) <= JITTER
        self._estimates = [
            _OUT_OF_RANGE if isinstance(each, Estimate) and not _can_state(sensor, each) else each
            for sensor, each in zip(model.sensors, tuning.estimates, strict=True)
        ]

    @property
    def is_empty(self) -> bool:
        return all(isinstance(estimate, Unknown) for estimate in self._estimates)

    def table(self) -> Iterator[str]:
        yield "[sensors]"
        for index, estimate in enumerate(self._estimates):
            entry = self._declared[index]
            if isinstance(estimate, Unknown):
                comment = f"unchanged: {estimate.reason}"
            else:
                entry, comment = self._revised(index, estimate), self._comment(index, estimate)
            yield f"{toml_key(self._model.sensor_names[index])} = {toml_value(entry)}  # {comment}"

    def warnings(self) -> Iterator[str]:
        if not self._same_period:
            yield (
                f"the readings are {duration(self._period)} apart, but the model's period is "
                f"{duration(self._model.window.period)}, so `autocorrelation` is left as it was. "
                "Export the readings at the model's period, or correct `period` in [window]."
            )
        far = list(self._far_sigmas())
        yield from far[:_MOST_WARNINGS]
        if len(far) > _MOST_WARNINGS:
            yield f"{len(far) - _MOST_WARNINGS:,} more declared sigmas are far from the data's."
        unknown: dict[str, list[str]] = {}
        for name, estimate in zip(self._model.sensor_names, self._estimates, strict=True):
            if isinstance(estimate, Unknown):
                unknown.setdefault(estimate.reason, []).append(name)
        for reason, names in unknown.items():
            yield f"cannot tell the noise of {some_of(names)}: {reason}."
        yield from map(self._gap_warning, self._tuning.gaps)

    def _revised(self, index: int, estimate: Estimate) -> dict[str, Any]:
        sensor, declared = self._model.sensors[index], self._declared[index]
        entry = (
            {"sigma": None} | ({"autocorrelation": None} if self._same_period else {}) | declared
        )
        if sensor.sigma_share:
            entry["sigma"] = f"{_plain(100 * sensor.sigma_share * estimate.factor)}%"
            usual = sensor.sigma_share * self._tuning.levels[index] * min(estimate.factor, 1)
            if sensor.sigma > usual:  # the floor is what counts at this sensor's usual reading
                entry["floor"] = _rounded(declared["floor"] * estimate.factor)
        else:
            entry["sigma"] = _rounded(declared["sigma"] * estimate.factor)
        if self._same_period:
            digits = 3 if estimate.autocorrelation > 0.9 else 2
            entry["autocorrelation"] = round(estimate.autocorrelation, digits)
        return entry

    def _comment(self, index: int, estimate: Estimate) -> str:
        notes = [f"was {self._declared[index]['sigma']}", f"good to {estimate.margin:.0%}"]
        if not self._same_period:
            notes.append(f"autocorrelation {estimate.autocorrelation:.2f} in the recording")
        if estimate.is_coarse:
            notes.append("set by its rounding or dead band")
        if estimate.wander:
            times = estimate.wander / estimate.factor
            notes.append(f"a slow wander of {_plain(times, 2)} sigmas is taken for the plant's")
        elif estimate.autocorrelation > _DAMPED and not estimate.is_confirmed:
            notes.append("no balance confirms that this slow noise is not the plant's")
        return "; ".join(notes)

    def _far_sigmas(self) -> Iterator[str]:
        for index, estimate in enumerate(self._estimates):
            if isinstance(estimate, Unknown):
                continue
            ratio = max(estimate.factor, 1 / estimate.factor)
            if ratio <= _FAR * (1 + estimate.margin):
                continue
            side, effect = (
                "large",
                "Faults will be missed; is it a calibration error (`systematic`)?",
            )
            if estimate.factor > 1:
                side, effect = "small", "Good readings may be taken for faults."
            yield (
                f"{quote(self._model.sensor_names[index])}: the declared sigma, "
                f"{self._declared[index]['sigma']}, is {_plain(ratio, 2)} times too {side}: the "
                f"data show {self._revised(index, estimate)['sigma']}. {effect}"
            )

    def _gap_warning(self, gap: Gap) -> str:
        first, *others = (self._model.sensors[index] for index in gap.sensors)
        scale = 1.0 if first.totalizer else abs(first.scale)
        unit = self._model.variables[first.variable].unit if first.totalizer else first.unit
        size, level = abs(gap.size), self._tuning.levels[gap.sensors[0]]
        amount = f"{_plain(size / scale, 2)} {unit}".rstrip()
        share = f" ({_plain(100 * size / level, 2)}%)" if level > size else ""
        part = _rounded(size / scale / math.sqrt(len(gap.sensors)), 2)
        names = some_of([sensor.name for sensor in others])
        return (
            f"the balances stay open by more than the noise explains: {quote(first.name)} reads "
            f"{amount}{share} {'above' if gap.size > 0 else 'below'} what the others imply"
            + (f", though the cause may as well be {names}" if others else "")
            + f". Unless that is a fault or a leak, give it `systematic = {_plain(part)}`"
            + (", and each of those the like." if others else ".")
        )


def _can_state(sensor: Sensor, estimate: Estimate) -> bool:
    if sensor.sigma_share:
        return SMALLEST_SIGMA < sensor.sigma_share * estimate.factor <= 1
    return sensor.sigma / abs(sensor.scale) * estimate.factor > SMALLEST_SIGMA


def _rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def _plain(value: float, digits: int = 3) -> str:
    return np.format_float_positional(_rounded(value, digits), trim="-")

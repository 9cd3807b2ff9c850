"""Results as lines of CSV, for `reconcile` and for the service's CSV output."""

import math
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.records import Event, Result

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


class ResultRows:
    """The text of the tables in `headers`, and of the readings.

    Every row is one line, which ends with a newline and starts with the time.
    """

    def __init__(self, variables: Sequence[str], sensors: Sequence[str], period: float) -> None:
        self._whole_seconds = float(period).is_integer()
        has_column = set(variables)
        self._further_sensors = [at for at, name in enumerate(sensors) if name not in has_column]
        further = [sensors[index] for index in self._further_sensors]
        self.headers = {
            "reconciled": _header(variables),
            "sigma": _header(variables),
            "status": _header([*variables, *further]),
            "tests": _header(["steady", "chi_square", "degrees_of_freedom", "passed", *sensors]),
            "events": _header(["source", "kind", "magnitude", "message"]),
        }
        self.readings_header = _header(sensors)

    def lines(self, result: Result) -> dict[str, str]:
        """What one step adds to each table."""
        time = self._stamp(result.time)
        further = [result.sensor_status[index] for index in self._further_sensors]
        return {
            "reconciled": f"{time}{_numbers(result.reconciled)}\n",
            "sigma": f"{time}{_numbers(result.sigma)}\n",
            "status": ",".join([time, *result.status, *further]) + "\n",
            "tests": f"{time}{_tests(result)}\n",
            "events": "".join(_event_line(time, event) for event in result.events),
        }

    def readings_line(self, result: Result) -> str:
        return f"{self._stamp(result.time)}{_numbers(result.readings)}\n"

    def _stamp(self, time: datetime) -> str:
        time = time.astimezone(UTC)
        if time.microsecond % 1000:
            return time.isoformat()
        whole = self._whole_seconds and not time.microsecond
        return time.isoformat(timespec="seconds" if whole else "milliseconds")


def _header(names: Iterable[str]) -> str:
    return ",".join(["time", *map(text_cell, names)]) + "\n"


def _tests(result: Result) -> str:
    test = result.global_test
    plant = np.array([result.steady, test.chi_square, test.degrees_of_freedom, test.passed])
    return _numbers(plant, digits=6) + _numbers(result.meter_tests.round(3))


def _numbers(values: Floats, digits: int = 12) -> str:
    # One formatting call for the row is several times quicker than one per cell.
    return (f",%.{digits}g" * len(values) % tuple(values.tolist())).replace("nan", "")


def _event_line(time: str, event: Event) -> str:
    known = event.magnitude is not None and math.isfinite(event.magnitude)
    magnitude = f"{event.magnitude:.12g}" if known else ""
    return f"{time},{text_cell(event.source)},{event.kind},{magnitude},{text_cell(event.message)}\n"


def text_cell(text: str) -> str:
    """A cell that a spreadsheet shows as text, never runs as a formula."""
    if text.lstrip(" ").startswith(_FORMULA_STARTS):
        text = f"'{text}"
    text = " ".join(text.splitlines())
    if any(character in text for character in ',;"\t'):
        return '"{}"'.format(text.replace('"', '""'))
    return text

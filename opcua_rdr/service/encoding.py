"""A step as bytes, for the queue. A change here needs a new `journal.VERSION`.

The names, which change only with the model, are kept apart in a layout. A step is one zlib
stream, whose checksum shows damage: a line of JSON, the float arrays, then a byte per status.
"""

import json
import zlib
from collections.abc import Sequence
from dataclasses import astuple
from datetime import datetime
from functools import lru_cache
from io import BytesIO
from typing import NamedTuple, TypeVar

import numpy as np

from opcua_rdr.arrays import Floats
from opcua_rdr.records import Event, EventKind, GlobalTest, Leak, Quality, Result, Status
from opcua_rdr.service.output import Step

Word = TypeVar("Word", Status, Quality)

_FLOAT = np.dtype("<f8")


class DamagedStepError(Exception):
    """The bytes are not a step."""


class Encoded(NamedTuple):
    layout: str
    data: bytes


class _Layout(NamedTuple):
    variables: tuple[str, ...]
    sensors: tuple[str, ...]
    statuses: tuple[Status, ...]  # a status is stored as its place here
    qualities: tuple[Quality, ...]


def encode(step: Step) -> Encoded:
    result = step.result
    header = {
        "time": result.time.isoformat(),
        "model_version": step.model_version,
        "source_connected": step.source_connected,
        "backfilled": step.backfilled,
        "events": [
            (event.time.isoformat(), event.source, event.kind, event.magnitude, event.message)
            for event in result.events
        ],
        "leaks": [astuple(leak) for leak in result.leaks],
        "imbalances": result.imbalances,
        "excluded": result.excluded,
        "converged": result.converged,
        "steady": result.steady,
        "global_test": astuple(result.global_test),
    }
    arrays = [result.reconciled, result.sigma, result.raw]
    arrays += [result.readings, result.bias, result.meter_tests]
    parts = (
        json.dumps(header, default=np.generic.item).encode() + b"\n",
        np.concatenate(arrays, dtype=_FLOAT).tobytes(),
        _codes(result.status, tuple(Status)),
        _codes(result.quality, tuple(Quality)),
        _codes(result.sensor_status, tuple(Status)),
    )
    layout = _write_layout(result.variables, result.sensors)
    return Encoded(layout, zlib.compress(b"".join(parts), level=1))


def decode(encoded: Encoded) -> Step:
    try:
        return _decode(_read_layout(encoded.layout), BytesIO(zlib.decompress(encoded.data)))
    except (zlib.error, ValueError, LookupError, TypeError) as error:
        raise DamagedStepError(str(error)) from error


def _decode(layout: _Layout, stream: BytesIO) -> Step:
    def floats(count: int) -> Floats:
        return np.frombuffer(stream.read(count * _FLOAT.itemsize), _FLOAT, count)

    def words(count: int, vocabulary: tuple[Word, ...]) -> tuple[Word, ...]:
        return tuple(map(vocabulary.__getitem__, stream.read(count)))

    header = json.loads(stream.readline())
    variables, sensors = len(layout.variables), len(layout.sensors)
    result = Result(
        time=datetime.fromisoformat(header["time"]),
        variables=layout.variables,
        sensors=layout.sensors,
        reconciled=floats(variables),
        sigma=floats(variables),
        raw=floats(variables),
        readings=floats(sensors),
        bias=floats(sensors),
        meter_tests=floats(sensors),
        status=words(variables, layout.statuses),
        quality=words(variables, layout.qualities),
        sensor_status=words(sensors, layout.statuses),
        events=tuple(
            Event(datetime.fromisoformat(time), source, EventKind(kind), magnitude, message)
            for time, source, kind, magnitude, message in header["events"]
        ),
        leaks=tuple(Leak(*leak) for leak in header["leaks"]),
        imbalances=tuple(header["imbalances"]),
        excluded=tuple(header["excluded"]),
        converged=header["converged"],
        steady=header["steady"],
        global_test=GlobalTest(*header["global_test"]),
    )
    return Step(result, header["model_version"], header["source_connected"], header["backfilled"])


def _codes(words: Sequence[Word], vocabulary: tuple[Word, ...]) -> bytes:
    code = {word: place for place, word in enumerate(vocabulary)}
    return bytes(map(code.__getitem__, words))


@lru_cache(maxsize=4)
def _write_layout(variables: tuple[str, ...], sensors: tuple[str, ...]) -> str:
    return json.dumps(_Layout(variables, sensors, tuple(Status), tuple(Quality)))


@lru_cache(maxsize=4)
def _read_layout(text: str) -> _Layout:
    variables, sensors, statuses, qualities = json.loads(text)
    return _Layout(
        tuple(variables),
        tuple(sensors),
        tuple(map(Status, statuses)),
        tuple(map(Quality, qualities)),
    )

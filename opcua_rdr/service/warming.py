"""Paying before the first tick for what the engine does only once: numba takes seconds."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np

from opcua_rdr.engine import Engine
from opcua_rdr.model import Model, parse_model
from opcua_rdr.records import Sample

_PIPE = """
[sensors]
A = { sigma = 1 }
B = { sigma = 1 }
C = { sigma = 1 }

[balances]
first = { in = ["A"], out = ["B"] }
second = { in = ["B"], out = ["C"] }
"""


def warm_up(model: Model) -> None:
    """Step an engine that is then thrown away."""
    _rehearse_a_fault()
    engine = Engine(model)
    guesses = [model.variables[sensor.variable].guess or 1.0 for sensor in model.sensors]
    with suppress(Exception):  # a failure on made-up readings says nothing about real ones
        engine.step(Sample(datetime.now(UTC), guesses))


@cache
def _rehearse_a_fault() -> None:
    """Some loops first run when a sensor fails. They compile the same for a plant of any size."""
    engine, start = Engine(parse_model(_PIPE)), datetime.now(UTC)
    readings = np.random.default_rng(0).normal(100, 1, (80, 3))
    readings[50:, 0] += 10
    for minute, row in enumerate(readings):
        engine.step(Sample(start + timedelta(minutes=minute), row))

"""Seeded recordings of a splitter whose meters have a known noise, and their tuning."""

import numpy as np
from scipy.signal import lfilter

from opcua_rdr.model import parse_model
from opcua_rdr.offline.tuning.excerpt import Excerpt
from opcua_rdr.offline.tuning.tune import tune
from opcua_rdr.reconcile.channels import Channels

# Every declared sigma is 1, so an estimate's factor is its sigma. No balance checks `alone`.
SPLITTER = """
[sensors]
feed = { sigma = 1 }
a = { sigma = 1 }
b = { sigma = 1 }
alone = { sigma = 1 }

[balances]
split = { in = ["feed"], out = ["a", "b"] }
"""
FLOWS = np.array([[100.0], [60], [40], [80]])
SIGMA = np.array([[1.0], [0.8], [0.6], [0.5]])


def noise(random, shape, autocorrelation=0.0):
    """First-order autoregressive, with a standard deviation of 1."""
    fresh = random.standard_normal((*shape[:-1], shape[-1] + 500))
    return lfilter([np.sqrt(1 - autocorrelation**2)], [1, -autocorrelation], fresh)[..., 500:]


def _steps(random, count):
    return np.repeat(random.uniform(0.9, 1.1, count // 150 + 1), 150)[:count]


def _ramps(random, count):
    corners = np.arange(0, count + 200, 200)
    return np.interp(np.arange(count), corners, random.uniform(0.7, 1.3, len(corners)))


# The throughput, as a multiple of the usual.
PLANTS = {
    "steady": lambda random, count: np.ones(count),
    "steps": _steps,
    "ramps": _ramps,
    "swings": lambda random, count: 1 + 0.1 * np.sin(np.arange(count) * 2 * np.pi / 300),
    "wanders": lambda random, count: 1 + 0.02 * noise(random, (count,), 0.98),
}


def _outliers(random, readings):
    sizes = random.choice([-1, 1], readings.shape) * random.uniform(5, 30, readings.shape)
    return readings + SIGMA * sizes * (random.random(readings.shape) < 0.05)


def _gaps(random, readings):
    readings[:, 1000:1500] = np.nan
    return np.where(random.random(readings.shape) < 0.1, np.nan, readings)


def _freezes(random, readings):
    for row in readings:
        for start in random.integers(0, len(row), 8):
            row[start : start + 250] = row[start]
    return readings


def _shut(random, readings):
    shut = readings[:, readings.shape[1] // 2 :]
    shut[:] = np.maximum(random.normal(0, 0.01, shut.shape), 0)
    shut[3] = 20
    return readings


def _dead_band(random, readings):
    for before, now in zip(readings.T, readings.T[1:], strict=False):
        now[:] = np.where(abs(now - before) > SIGMA[:, 0], now, before)
    return readings


FLAWS = {
    "none": lambda random, readings: readings,
    "outliers": _outliers,
    "gaps": _gaps,
    "freezes": _freezes,
    "shut": _shut,
    "rounded": lambda random, readings: np.round(readings / SIGMA) * SIGMA,
    "dead band": _dead_band,
}


def recording(plant="steady", flaw="none", autocorrelation=0.0, count=5000, seed=0):
    random = np.random.default_rng(seed)
    readings = FLOWS * PLANTS[plant](random, count)
    return FLAWS[flaw](random, readings + SIGMA * noise(random, readings.shape, autocorrelation))


def tuned(readings, text=SPLITTER):
    model = parse_model(text)
    return tune(model, Channels(model), Excerpt(readings, np.arange(readings.shape[1])))

"""Stepping the engine through readings, and looking back at the whole run."""

from datetime import UTC, datetime, timedelta

import numpy as np

from opcua_rdr import Engine, Sample
from opcua_rdr.model import parse_model
from rdr_simulator.cases import case_path
from rdr_simulator.plant import Plant

START = datetime(2026, 1, 1, tzinfo=UTC)
ALARMS = ("suspect", "bias", "drift", "stuck", "leak", "imbalance")

PIPE = """
[sensors]
A = { sigma = 1, unit = "t/h" }
B = { sigma = 1, unit = "t/h" }
C = { sigma = 1, unit = "t/h" }
D = { sigma = 1, unit = "t/h" }

[balances]
first = { in = ["A"], out = ["B"] }
second = { in = ["B"], out = ["C"] }
third = { in = ["C"], out = ["D"] }
"""


def case(name, more=""):
    """A case's model file, with more tables after it."""
    return f"{case_path(name).read_text(encoding='utf-8')}\n{more}"


def noisy(levels, samples, sigma=1.0, seed=0):
    """Rows of readings about `levels`: one row of them, or one for each sample."""
    shape = (samples, np.shape(levels)[-1])
    return levels + sigma * np.random.default_rng(seed).normal(size=shape)


class Run:
    """The results of a model file on rows of readings, one period apart."""

    def __init__(self, text, readings, truth=None):
        self.model, self.truth = parse_model(text), truth
        self.engine, self.results = Engine(self.model), []
        self.feed(readings)

    @classmethod
    def simulated(cls, text, samples, *injections, seed=0, distort=lambda readings: readings):
        plant = Plant(parse_model(text), seed)
        plant.inject(*injections)
        snapshots = [plant.step() for _ in range(samples)]
        readings = distort(np.array([snapshot.readings for snapshot in snapshots]))
        return cls(text, readings, np.array([snapshot.truth for snapshot in snapshots]))

    def feed(self, readings):
        for row in readings:
            time = START + timedelta(seconds=self.model.window.period * len(self.results))
            self.results.append(self.engine.step(Sample(time, row)))

    def of(self, variable, field="reconciled"):
        """One variable's field in every result."""
        place = self.model.variable_names.index(variable)
        return np.array([getattr(result, field)[place] for result in self.results])

    def events(self, *kinds):
        """Each with the number of its sample."""
        return [
            (sample, event)
            for sample, result in enumerate(self.results)
            for event in result.events
            if not kinds or event.kind in kinds
        ]

    def story(self, *kinds):
        return [f"{event.source} {event.kind}" for _, event in self.events(*kinds)]

    @property
    def accused(self):
        return {event.source for _, event in self.events(*ALARMS)}

    def errors(self):
        return np.array([result.reconciled for result in self.results]) - self.truth

    def mse(self, since=50):
        """In units of each sensor's variance, so that raw readings score 1."""
        sensors = self.model.sensors
        errors = self.errors()[since:, [sensor.variable for sensor in sensors]]
        return np.mean((errors / [sensor.sigma for sensor in sensors]) ** 2)

    def coverage(self, since=50):
        """How often the truth lies within 1.96 reported sigmas."""
        sigma = np.array([result.sigma for result in self.results])
        return np.mean((abs(self.errors()) <= 1.96 * sigma)[since:])

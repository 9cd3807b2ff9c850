"""Small plants that have no steady state, and running the engine on them."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from opcua_rdr import Engine, Sample
from rdr_simulator.plant import Plant

START = datetime(2026, 1, 1, tzinfo=UTC)

# Three stirred tanks in series, heated by their feed. Linear.
TANKS = """
[window]
samples = 24
period = "10s"

[dynamics]
rates_per = "1min"

[sensors]
T1 = { sigma = 0.2 }
T2 = { sigma = 0.3 }
T3 = { sigma = 0.2 }
mixed = { sigma = 0.25 }
T0 = { sigma = 0.1 }

[variables]
T0 = { guess = 60 }

[states."T[1..3]"]
rate = "(T[i-1] - T[i]) / 2"
noise = [0.05, 0.04, 0.03]
guess = [58, 55, 50]
sigma = 1

[formulas]
mixed = "(T1 + T3) / 2"
"""

# A tank that drains through an orifice, whose coefficient is to be learned.
ORIFICE = """
[dynamics]
rates_per = "1min"

[sensors]
level = { sigma = 0.01 }
feed = { sigma = 0.01 }

[variables]
feed = { guess = 1 }

[states]
level = { rate = "(feed - c * sqrt(level)) / 5", noise = 0.002, guess = 2, sigma = 0.3, lower = 0 }
c = { rate = 0, guess = 0.7, sigma = 0.1, lower = 0 }
"""


def at(seconds, readings):
    return Sample(START + timedelta(seconds=float(seconds)), readings)


def simulate(model, count, *injections, seed=0):
    plant = Plant(model, seed)
    plant.inject(*injections)
    return [plant.step() for _ in range(count)]


@dataclass
class Run:
    snapshots: list
    results: list

    @property
    def events(self):
        return [event for result in self.results for event in result.events]

    @property
    def story(self):
        return [(event.source, event.kind.value) for event in self.events]

    def of(self, field, variable):
        place = self.results[0].variables.index(variable)
        return np.array([getattr(result, field)[place] for result in self.results])

    def errors(self, variable):
        place = self.results[0].variables.index(variable)
        return self.of("reconciled", variable) - [each.truth[place] for each in self.snapshots]

    def z(self, variable):
        return abs(self.errors(variable)) / self.of("sigma", variable)


def follow(model, snapshots, engine=None):
    engine = engine or Engine(model)
    return Run(snapshots, [engine.step(snapshot.sample) for snapshot in snapshots])

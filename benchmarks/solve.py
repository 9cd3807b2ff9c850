"""The robust solve of a sliding window, beside IPOPT on the same problems.

    python -m benchmarks.solve [PLANT ...] [--steps 200]

A plant is a case, or a number of streams. One reading in a hundred is an outlier, and one sensor
in twenty takes a bias that nothing removes before the solve. Both solvers get the windows'
biweight centres. Exits with 1 if a ratio is missed, or if the objectives differ by over 1e-6.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from time import perf_counter

import numpy as np

from benchmarks.ipopt import Ipopt
from benchmarks.networks import network_model
from opcua_rdr import Model
from opcua_rdr.model import parse_model
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.estimator import solve_by_any_means
from opcua_rdr.reconcile.location import biweight_location
from opcua_rdr.reconcile.losses import Huber
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.reconcile.solver import Objective
from rdr_simulator.cases import load_case
from rdr_simulator.plant import Plant

TARGETS = {"smn": 10, "1000": 10, "10000": 10, "hen": 3, "biodiesel": 3}  # times as fast
WINDOW = 40
AGREEMENT = 1e-6


@dataclass(frozen=True)
class Race:
    ours: list[float]  # seconds for each solve
    ipopt: list[float]
    worst_gap: float  # between the objectives, relative

    @property
    def ratio(self) -> float:
        return float(np.median(self.ipopt) / np.median(self.ours))


def load_plant(name: str) -> Model:
    return parse_model(network_model(int(name), seed=1)) if name.isdigit() else load_case(name)


def timed(work: Callable[[], object]) -> float:
    began = perf_counter()
    work()
    return perf_counter() - began


def milliseconds(seconds: list[float]) -> str:
    """The median and the 99th percentile."""
    return " / ".join(f"{each:.3g}" for each in 1000 * np.percentile(seconds, [50, 99]))


def objectives(model: Model, steps: int) -> Iterator[Objective]:
    channels, rng = Channels(model), np.random.default_rng(1)
    truth = Plant(model).step().truth[[sensor.variable for sensor in model.sensors]]
    sigma, count = channels.sigma(truth), len(truth)
    errors = rng.normal(size=(count, WINDOW + steps))
    errors += 10 * rng.choice([-1, 0, 1], errors.shape, p=[0.005, 0.99, 0.005])
    for sensor in rng.choice(count, max(count // 20, 1), replace=False):
        errors[sensor, rng.integers(steps // 2) :] += rng.choice([-8, 8])
    readings = truth[:, None] + sigma[:, None] * errors
    for step in range(steps):
        centres = biweight_location(readings[:, step : step + WINDOW], sigma)
        yield Objective.of(Huber(), centres, sigma, sigma**2 / WINDOW)


def race(model: Model, steps: int) -> Race:
    problem = Problem(model)
    first, *rest = objectives(model, steps + 1)
    points = []

    def solve(objective: Objective) -> None:
        solution = solve_by_any_means(problem, objective, objective.values[:, 0], points[-1:])
        points.append(solution.x)

    solve(first)
    solve(first)  # from a warm start, which loads the rest of the compiled code
    peer = Ipopt(problem, first, points[0])
    peer.pose(first)
    peer.solve()
    # Each solver runs through all the windows by itself, so that neither evicts the other's cache.
    ours = [timed(partial(solve, objective)) for objective in rest]
    theirs, gaps = [], []
    for objective, x in zip(rest, points[2:], strict=True):
        peer.pose(objective)
        theirs.append(timed(peer.solve))
        costs = [objective.at(point[problem.measured]) for point in (x, peer.solution)]
        gaps.append(abs(costs[0] / costs[1] - 1))
    return Race(ours, theirs, max(gaps))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("plants", nargs="*", default=list(TARGETS))
    parser.add_argument("--steps", type=int, default=200)
    options = parser.parse_args()
    print("| plant | ours, ms: median / p99 | IPOPT | ratio | target | objectives differ by |")
    print("|---|---|---|---|---|---|")
    met = True
    for name in options.plants:
        found, target = race(load_plant(name), options.steps), TARGETS.get(name, 1)
        met &= found.ratio >= target and found.worst_gap <= AGREEMENT
        times = f"{milliseconds(found.ours)} | {milliseconds(found.ipopt)}"
        print(f"| {name} | {times} | {found.ratio:.1f} | {target} | {found.worst_gap:.0e} |")
    sys.exit(not met)


if __name__ == "__main__":
    main()

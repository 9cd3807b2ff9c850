"""A whole step of the engine, with uncertainty and diagnosis, beside IPOPT's solve alone.

    python -m benchmarks.step [--steps 300]

The plants are generated networks of 1,000 and 10,000 meters. One reading in a hundred is an
outlier, and every 25 samples another meter takes a bias of 8 sigmas. After that, 50 fail at once.
Exits with 1 if a target is missed.
"""

import argparse
import sys
import tracemalloc
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from time import perf_counter

import numpy as np

from benchmarks.solve import load_plant, milliseconds, race
from opcua_rdr import Engine, Model, Sample
from opcua_rdr.reconcile.problem import Problem

SIZES = (1000, 10_000)
SETTLING, AFTERMATH, AT_ONCE = 60, 40, 50
BIAS = 8  # sigmas
TIMES_AS_FAST, MOST_GROWTH = 5, 15
START = datetime(2026, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Figures:
    steps: list[float]  # seconds
    aftermath: list[float]  # the steps after many meters failed at once
    named: int  # of those meters
    wrongly_named: int
    megabytes: float


def well_checked(model: Model, sigma: np.ndarray) -> np.ndarray:
    """The meters in which a bias shows at all, in a seeded order."""
    problem = Problem(model)
    fit = problem.linearise(problem.guess).weigh(sigma**2).fit(problem.guess[problem.measured])
    return np.random.default_rng(2).permutation(np.flatnonzero(fit.redundancy > 0.2))


def samples(model: Model, onsets: np.ndarray, count: int) -> Iterator[Sample]:
    rng = np.random.default_rng(1)
    truth = np.array([model.variables[sensor.variable].guess for sensor in model.sensors])
    sigma = np.array([sensor.sigma for sensor in model.sensors])
    for number in range(count):
        spikes = 10 * rng.choice([-1, 0, 1], len(truth), p=[0.005, 0.99, 0.005])
        errors = rng.normal(size=len(truth)) + spikes + BIAS * (onsets <= number)
        yield Sample(START + timedelta(minutes=number), truth + sigma * errors)


def peak_megabytes(model: Model) -> float:
    """Of all that an engine allocates, from its making until its window is full."""
    tracemalloc.start()
    engine = Engine(model)
    for sample in samples(model, np.full(len(model.sensors), np.inf), SETTLING):
        engine.step(sample)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(model: Model, steps: int) -> Figures:
    end = SETTLING + steps
    singly = np.arange(SETTLING, end, 25)
    meters = well_checked(model, np.array([sensor.sigma for sensor in model.sensors]))
    onsets = np.full(len(model.sensors), np.inf)
    onsets[meters[: AT_ONCE + len(singly)]] = np.r_[[end] * AT_ONCE, singly]
    engine, seconds = Engine(model), []
    for sample in samples(model, onsets, end + AFTERMATH):
        began = perf_counter()
        result = engine.step(sample)
        seconds.append(perf_counter() - began)
    blamed = np.array([status.is_fault for status in result.sensor_status])
    named, wrongly = blamed[meters[:AT_ONCE]].sum(), blamed[np.isinf(onsets)].sum()
    return Figures(seconds[SETTLING:end], seconds[end:], named, wrongly, peak_megabytes(model))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=300)
    steps = parser.parse_args().steps
    print(
        "| meters | step, ms: median / p99 | IPOPT's solve | ratio | MB "
        f"| slowest step when {AT_ONCE} fail, ms | of those named | healthy ones named |"
    )
    print("|---" * 8 + "|")
    sizes = []
    for meters in SIZES:
        model = load_plant(str(meters))
        found, ipopt = measure(model, steps), race(model, steps // 3).ipopt
        ratio = np.median(ipopt) / np.median(found.steps)
        sizes.append((np.median(found.steps), found.megabytes))
        print(
            f"| {meters:,} | {milliseconds(found.steps)} | {milliseconds(ipopt)} | {ratio:.1f} "
            f"| {found.megabytes:.0f} | {1000 * max(found.aftermath):.0f} | {found.named} "
            f"| {found.wrongly_named} |",
            flush=True,
        )
    time, memory = np.divide(sizes[1], sizes[0])
    print(f"\nTen times the meters take {time:.1f} times the time and {memory:.1f} the memory.")
    sys.exit(not (ratio >= TIMES_AS_FAST and max(time, memory) <= MOST_GROWTH))


if __name__ == "__main__":
    main()

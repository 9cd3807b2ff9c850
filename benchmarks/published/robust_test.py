"""The robust measurement test on Rosenberg's network, as in section 4.6.7 of Llanos' thesis.

The window is 40 samples. A tenth of the readings of one sensor, or of two, are outliers.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from benchmarks.markdown import print_table, with_interval
from opcua_rdr.diagnose.published.tester import PROCEDURES, Tester
from opcua_rdr.offline.study import intervals
from opcua_rdr.offline.study.intervals import Figure
from opcua_rdr.offline.study.truth import Truth
from opcua_rdr.offline.workers import Workers
from rdr_simulator.cases import load_case

CONTAMINATED = 0.1
# The outliers in sigmas by sensor, the percentage of them that is flagged, and that of all
# readings that is flagged wrongly: tables 4.6 and 4.10.
PUBLISHED = [
    ({"F6": 0}, 1.95, 1.60),
    ({"F6": 2}, 20.64, 1.49),
    ({"F6": 3}, 45.28, 1.47),
    ({"F6": 4}, 74.49, 1.48),
    ({"F6": 5}, 91.92, 1.50),
    ({"F6": 6}, 97.57, 1.53),
    ({"F6": 8}, 100.0, 1.54),
    ({"F1": 7, "F6": 4}, 86.19, 1.41),
]


class Run(NamedTuple):
    outliers: Mapping[str, float]
    samples: int
    seed: int = 0


def measure(run: Run) -> tuple[Figure, Figure]:
    """The shares that are detected, and falsely flagged (eq. 4.48 and 4.47)."""
    model, random = load_case("rosenberg"), np.random.default_rng(run.seed)
    truth = Truth(model)
    tester = Tester(truth.problem, truth.channels, PROCEDURES["robust-measurement"])
    names, shape = model.sensor_names, (tester.reach + run.samples, len(model.sensors))
    gross = (random.random(shape) < CONTAMINATED) & np.isin(names, list(run.outliers))
    errors = random.standard_normal(shape) + gross * [run.outliers.get(name, 0) for name in names]
    flagged = np.zeros(shape, bool)
    for flags, values in zip(flagged, truth.levels + truth.sigma * errors, strict=True):
        flags[:] = tester.judge(tester.observe(values)).flagged[: len(names)]

    def by_window(mask: np.ndarray) -> list[int]:
        """Flags go together within a window, so the intervals count whole windows."""
        windows = np.array_split(mask[tester.reach :], run.samples // model.window.samples)
        return [window.sum() for window in windows]

    return (
        intervals.ratio(by_window(flagged & gross), by_window(gross)),
        intervals.ratio(by_window(flagged & ~gross), by_window(np.ones(shape, bool))),
    )


def report(workers: Workers, effort: float, seed: int) -> None:
    samples = round(10_000 * effort)
    answers = workers.map(measure, [Run(outliers, samples, seed) for outliers, _, _ in PUBLISHED])
    rows = [
        [
            ", ".join(f"{size}σ in {name}" for name, size in outliers.items()),
            f"{with_interval(ours[0], 1, 100)} / {detected:.1f}",
            f"{with_interval(ours[1], 2, 100)} / {false:.2f}",
        ]
        for ours, (outliers, detected, false) in zip(answers, PUBLISHED, strict=True)
    ]
    print_table(f"{samples:,} samples a row:", ["Outliers", "Detected, %", "False flags, %"], rows)

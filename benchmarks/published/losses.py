"""The choice of a loss for five networks, by González Mantilla and Mateus Galindo (2015).

A trial is one sample, in which one flow meter is off by up to 10% and the others are exact. The
error counts as gross above 1%. Methods A and B judge the same reconciled values. The source
prints no sigmas, so we try both the cases' own and a sigma of 1 for every meter.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.markdown import print_table
from opcua_rdr.diagnose.published.tester import PROCEDURES, Tester
from opcua_rdr.offline.study.trials import TrialScores
from opcua_rdr.offline.study.truth import Truth, with_settings
from opcua_rdr.offline.workers import Workers
from rdr_simulator.cases import load_case

CASES = ("bypass", "tree20", "network85", "smn", "water")
SIGMAS = {True: "all 1", False: "the case's"}
LOSSES = ("least-squares", "cauchy", "fair", "contaminated-normal", "lorentzian")
TESTS = ("method-a", "method-b")
LARGEST, GROSS = 0.1, 0.01

# By loss: the power, the type I errors per trial, and the selectivity. Tables 3 to 6, and 9.
PUBLISHED = {
    ("bypass", "method-a"): (
        (0.929, 1.000, 1.000, 0.838, 1.000),
        (1.059, 0.117, 0.293, 0.386, 0.117),
        (0.435, 0.882, 0.750, 0.656, 0.882),
    ),
    ("bypass", "method-b"): (
        (0.612, 0.612, 0.612, 0.575, 0.612),
        (0.199, 0.000, 0.000, 0.043, 0.000),
        (0.728, 1.000, 1.000, 0.921, 1.000),
    ),
    ("tree20", "method-a"): (
        (0.986, 0.999, 0.998, 0.991, 1.000),
        (1.913, 0.056, 0.224, 0.331, 0.056),
        (0.306, 0.938, 0.792, 0.719, 0.939),
    ),
    ("tree20", "method-b"): (
        (0.650, 0.684, 0.688, 0.650, 0.656),
        (0.686, 0.033, 0.314, 0.082, 0.052),
        (0.449, 0.946, 0.653, 0.872, 0.915),
    ),
    ("network85", "method-a"): (
        (0.280, 0.316, 0.297, 0.209, 0.269),
        (0.517, 1.773, 0.619, 0.602, 5.104),
        (0.328, 0.138, 0.302, 0.238, 0.045),
    ),
    ("network85", "method-b"): (
        (0.348, 0.541, 0.359, 0.315, 0.327),
        (1.343, 3.468, 1.406, 1.381, 2.133),
        (0.190, 0.124, 0.188, 0.171, 0.122),
    ),
    ("smn", "method-a"): (
        (0.527, 0.527, 0.533, 0.523, 0.430),
        (0.813, 0.082, 0.171, 0.091, 0.364),
        (0.373, 0.855, 0.741, 0.840, 0.520),
    ),
    ("smn", "method-b"): (
        (0.353, 0.364, 0.352, 0.344, 0.218),
        (0.108, 0.000, 0.006, 0.046, 0.222),
        (0.747, 1.000, 0.981, 0.871, 0.470),
    ),
    ("water", "method-a"): (
        (0.924, 0.970, 0.994, 0.960, 0.938),
        (1.532, 0.032, 0.000, 1.576, 1.031),
        (0.347, 0.964, 1.000, 0.350, 0.446),
    ),
    ("water", "method-b"): (
        (0.950, 0.947, 0.937, 0.942, 0.944),
        (1.808, 0.693, 1.000, 0.431, 0.533),
        (0.326, 0.553, 0.459, 0.664, 0.616),
    ),
}


class Run(NamedTuple):
    case: str
    loss: str
    equal_sigmas: bool
    trials: int
    seed: int = 0


def measure(run: Run) -> dict[str, TrialScores]:
    """By test."""
    model = with_settings(load_case(run.case), 1, run.loss)
    if run.equal_sigmas:
        sensors = (replace(sensor, sigma=1.0, sigma_share=0.0) for sensor in model.sensors)
        model = replace(model, sensors=tuple(sensors))
    truth = Truth(model)
    tester = Tester(truth.problem, truth.channels, PROCEDURES[TESTS[0]])
    random, flows = np.random.default_rng(run.seed), np.flatnonzero(truth.channels.is_flow)
    scores = np.zeros((len(TESTS), 4, run.trials))
    for trial in range(run.trials):
        errors = np.zeros(len(truth.levels))
        errors[random.choice(flows)] = random.uniform(-LARGEST, LARGEST)
        seen, gross = tester.observe(truth.levels * (1 + errors)), abs(errors) > GROSS
        mse = np.mean(((seen.reconciled - truth.levels) / truth.sigma)[flows] ** 2)
        for row, test in enumerate(TESTS):
            judge, level = PROCEDURES[test]
            flagged = judge(seen, level).flagged[: len(errors)]
            counts = gross.sum(), (flagged & gross).sum(), (flagged & ~gross).sum()
            scores[row, :, trial] = mse, *counts
    return {test: TrialScores(*scores[row]) for row, test in enumerate(TESTS)}


def report(workers: Workers, effort: float, seed: int) -> None:
    trials = round(1000 * effort)
    runs = [
        Run(case, loss, equal, trials, seed)
        for case in CASES
        for equal in SIGMAS
        for loss in LOSSES
    ]
    scores = dict(zip(runs, workers.map(measure, runs), strict=True))
    for test in TESTS:
        rows = []
        for case in CASES:
            published = np.transpose(PUBLISHED[case, test])
            rows.append([f"`{case}`", "published", *map(_cell, published), ""])
            for equal, sigmas in SIGMAS.items():
                ours = [scores[Run(case, loss, equal, trials, seed)][test] for loss in LOSSES]
                figures = np.array([(each.power, each.type_i, each.selectivity) for each in ours])
                values, low, high = np.moveaxis(figures, 2, 0)
                margins = np.fmax.reduce(np.maximum(high - values, values - low))
                rows.append(["", sigmas, *map(_cell, values), _cell(margins)])
        title = f"`{test}`: power / type I errors per trial / selectivity, in {trials:,} trials:"
        print_table(title, ["Case", "Sigmas", *(f"`{loss}`" for loss in LOSSES), "±"], rows)


def _cell(numbers: np.ndarray) -> str:
    return " / ".join(f"{number:.2f}" for number in numbers)

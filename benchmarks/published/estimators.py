"""The comparison of five estimators by Llanos, Sánchez and Maronna (2015).

A trial is a window of 10 samples, of which a tenth on average have a gross error. No
sensor gets more than four: with five, no estimator can tell which half is right, and the published
figures show no such breakdown.
"""

import sys
from collections.abc import Sequence
from dataclasses import replace

from benchmarks.markdown import print_table, with_interval
from opcua_rdr.offline.study.trials import Errors, TrialJob, TrialScores, collect, run_trials
from opcua_rdr.offline.study.truth import with_settings
from opcua_rdr.offline.workers import Workers
from rdr_simulator.cases import load_case

METHODS = ("simple", "sophisticated", "correntropy", "qwls", "welsch")
WINDOW = 10
MOST_GROSS = 4
TOLERANCE = 0.05

# The adjustment, in sigmas, from which a reading is flagged, by method: tables 2 and 8.
CUTOFFS = {
    "smn": (3.84, 3.8416, 3.8165, 3.753, 3.811),
    "pai_fisher": (3.312, 3.315, 3.308, 3.278, 3.3028),
}
# MSE × 100 by method, then the simple method's power and type I errors per trial:
# tables 3, 4 and 6, and 9, 10 and 12.
PUBLISHED = {
    "smn": {
        Errors("clean"): ((6.384, 6.387, 6.413, 6.411, 6.380), None, 0.050),
        Errors("wide", 10): ((7.643, 7.606, 7.699, 10.322, 7.684), 0.698, 0.049),
        Errors("wide", 20): ((7.411, 7.393, 20.678, 10.997, 17.808), 0.825, 0.046),
        Errors("fixed", 4): ((11.601, 10.863, 11.176, 16.081, 11.545), 0.584, 0.092),
        Errors("fixed", 10): ((7.166, 7.153, 7.181, 19.539, 7.144), 1.0, 0.048),
    },
    "pai_fisher": {
        Errors("clean"): ((4.223, 4.218, 4.235, 4.229, 4.212), None, 0.050),
        Errors("wide", 10): ((4.676, 4.722, 4.818, 6.123, 4.810), 0.419, 0.034),
        Errors("wide", 20): ((4.588, 4.540, 10.697, 11.400, 9.491), 0.468, 0.036),
        Errors("fixed", 4): ((8.395, 7.394, 8.020, 9.033, 7.895), 0.953, 0.048),
        Errors("fixed", 10): ((4.671, 4.622, 5.191, 11.897, 4.593), 1.0, 0.035),
    },
}


def measure(
    workers: Workers, case: str, errors: Errors, methods: Sequence[str], trials: int, seed: int = 0
) -> dict[str, TrialScores]:
    model = with_settings(load_case(case), WINDOW)
    cutoffs = tuple(CUTOFFS[case][METHODS.index(method)] for method in methods)
    limited = replace(errors, most=MOST_GROSS)
    job = TrialJob(model, tuple(methods), limited, (seed,), range(trials), cutoffs)
    return collect(job, workers.map(run_trials, job.split()))


def report(workers: Workers, effort: float, seed: int) -> None:
    many, few = round(10_000 * effort), round(1500 * effort)
    simple_rows, other_rows, misses = [], [], []
    for case, by_errors in PUBLISHED.items():
        for errors, (mse, power, type_i) in by_errors.items():
            simple = measure(workers, case, errors, METHODS[:1], many, seed)["simple"]
            miss = 100 * simple.mse.value / mse[0] - 1
            misses.append(abs(miss))
            simple_rows.append(
                [
                    f"`{case}`",
                    errors,
                    f"{with_interval(simple.mse, 2, 100)} / {mse[0]:.2f}",
                    f"{miss:+.1%}",
                    f"{with_interval(simple.power, 3)} / {power:.3f}" if power else "",
                    f"{with_interval(simple.type_i, 3)} / {type_i:.3f}",
                ]
            )
            others = measure(workers, case, errors, METHODS[1:], few, seed).values()
            cells = [
                f"{with_interval(ours.mse, 1, 100)} / {theirs:.1f}"
                for ours, theirs in zip(others, mse[1:], strict=True)
            ]
            other_rows.append([f"`{case}`", errors, *cells])
    headers = ["Case", "Errors", "MSE × 100", "Difference", "Power", "Type I per trial"]
    print_table(f"The simple method, {many:,} trials a row:", headers, simple_rows)
    headers = ["Case", "Errors", *(f"`{method}`" for method in METHODS[1:])]
    print_table(f"MSE × 100 of the others, {few:,} trials a row:", headers, other_rows)
    if not all(miss <= TOLERANCE for miss in misses):
        sys.exit(f"The simple method is up to {max(misses):.1%} from the published MSE.")

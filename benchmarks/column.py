"""The batch column with a fault on stage 9 from minute 100: the error of each arrangement.

    python -m benchmarks.column [--seeds 20] [--first-seed 0]

The error is the mean absolute percentage error (MAPE) of the ten compositions, over one batch.
"""

import argparse
import time
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from opcua_rdr import Engine, Model, Quality, Result
from opcua_rdr.model.plant import Diagnosis
from rdr_simulator.cases import load_case
from rdr_simulator.injections import Bias, Drift, Freeze
from rdr_simulator.plant import Plant
from rdr_simulator.simulation import Snapshot

ONSET, BATCH = 100, 175  # minutes
SENSOR = "T9"
# By the status that each should get. The paper gives no sizes; these are 0.05 °C a minute and 2 °C.
FAULTS = {
    "none": [],
    "drift": [Drift(sensor=SENSOR, slope=0.25, at=ONSET)],
    "stuck": [Freeze(sensor=SENSOR, noisy=True, at=ONSET)],
    "bias": [Bias(sensor=SENSOR, size=10, at=ONSET)],
}
DIAGNOSED = "federated, with diagnosis"
# The paper's table 1: drift, freeze and bias. The last two rows' 0.9 is probably a misprint.
PAPER = {
    "centralised": "0.1423, 0.4910, 0.2652",
    "distributed": "0.1285, 0.1903, 0.2230",
    "distributed-chi-square": "0.1229, 0.0946, 0.9340",
    "federated": "0.1226, 0.0981, 0.9840",
}


@dataclass(frozen=True)
class Run:
    mape: float  # over the batch, in percent
    late_mape: float  # from the onset
    unknown: int  # samples with no estimate, which the errors leave out
    covered: float  # the share of estimates within two sigma
    verdict: str  # the faults that stand at the end of the batch
    alarms: frozenset[str]  # all events
    detected_after: float  # samples


def arrangements(case: Model) -> dict[str, Model]:
    alone = replace(case, diagnosis=Diagnosis(enabled=False))
    methods = ("centralised", "distributed", "distributed-chi-square", "federated")
    return {method: replace(alone, method=method) for method in methods} | {DIAGNOSED: case}


def batch_of(case: Model, seed: int, fault: str) -> list[Snapshot]:
    plant = Plant(case, seed)
    plant.inject(*FAULTS[fault])
    return [plant.step() for _ in range(BATCH)]


def run_faults(model: Model, batches: dict[str, list[Snapshot]]) -> dict[str, Run]:
    """The batches are the same up to the onset, so that part is filtered once."""
    engine = Engine(model)
    before = [engine.step(snapshot.sample) for snapshot in batches["none"][:ONSET]]
    saved, runs = engine.save(), {}
    for fault, batch in batches.items():
        engine = Engine.restore(model, saved)
        runs[fault] = judge([*before, *(engine.step(each.sample) for each in batch[ONSET:])], batch)
    return runs


def judge(results: list[Result], batch: list[Snapshot]) -> Run:
    stages = [results[0].variables.index(f"x{stage}") for stage in range(1, 11)]
    truth = np.array([snapshot.truth[stages] for snapshot in batch])
    errors = abs(np.array([result.reconciled[stages] for result in results]) - truth)
    sigma = np.array([result.sigma[stages] for result in results])
    final = zip(results[-1].sensors, results[-1].sensor_status, strict=True)
    alarms = [index for index, result in enumerate(results) if result.events]
    return Run(
        mape=100 * np.nanmean(errors / truth),
        late_mape=100 * np.nanmean((errors / truth)[ONSET:]),
        unknown=sum(result.quality[stages[0]] is Quality.BAD for result in results),
        covered=np.mean(errors < 2 * sigma),
        verdict=", ".join(f"{name} {status}" for name, status in final if status.is_fault),
        alarms=frozenset(f"{each.source} {each.kind}" for one in results for each in one.events),
        detected_after=alarms[0] + 1 - ONSET if alarms else np.nan,
    )


def mean(runs: list[dict[str, Run]], fault: str, figure: str = "mape") -> float:
    return float(np.mean([getattr(run[fault], figure) for run in runs]))


def show_errors(results: dict[str, list[dict[str, Run]]]) -> None:
    for figure, title in (("mape", "over the batch"), ("late_mape", f"from minute {ONSET}")):
        print(f"\n| MAPE {title}, % | {' | '.join(FAULTS)} | unknown samples | the paper |")
        print("|---" * (len(FAULTS) + 3) + "|")
        for name, runs in results.items():
            cells = " | ".join(f"{mean(runs, fault, figure):.2f}" for fault in FAULTS)
            unknown = sum(each.unknown for run in runs for each in run.values())
            print(f"| {name} | {cells} | {unknown} | {PAPER.get(name, '')} |")


def show_targets(results: dict[str, list[dict[str, Run]]]) -> None:
    print()
    for name in ("federated", DIAGNOSED):
        for fault in list(FAULTS)[1:]:
            error = mean(results[name], fault)
            own, rival = (
                error / mean(results[name], "none"),
                error / mean(results["centralised"], fault),
            )
            print(
                f"{name}, {fault}: {own:.2f} of its fault-free error ({met(own <= 1.5)}), "
                f"{rival:.2f} of the centralised filter's ({met(rival < 1)})"
            )
    for fault in FAULTS:
        runs = [run[fault] for run in results[DIAGNOSED]]
        verdict = "" if fault == "none" else f"{SENSOR} {fault}"
        due = {f"{SENSOR} suspect", verdict} if verdict else set()
        right = sum(run.verdict == verdict and run.alarms == due for run in runs)
        print(
            f"{fault}: named, with no other alarm, in {right} of {len(runs)} "
            f"({met(right >= 0.9 * len(runs))}); median delay "
            f"{np.median([run.detected_after for run in runs]):g}; within two sigma "
            f"{np.mean([run.covered for run in runs]):.1%}; "
            f"verdicts {dict(Counter(run.verdict for run in runs))}"
        )


def met(condition: bool) -> str:
    return "met" if condition else "MISSED"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    case, started = load_case("column"), time.process_time()
    models = arrangements(case)
    results: dict[str, list[dict[str, Run]]] = {name: [] for name in models}
    for seed in range(options.first_seed, options.first_seed + options.seeds):
        batches = {fault: batch_of(case, seed, fault) for fault in FAULTS}
        for name, model in models.items():
            results[name].append(run_faults(model, batches))
    show_errors(results)
    show_targets(results)
    print(f"\n{time.process_time() - started:.0f} s of processor time.")


if __name__ == "__main__":
    main()

"""The default engine on simulated plants that move and whose meters fail, against the truth.

    python -m benchmarks.accuracy [CASE ...] [--samples 10000] [--seed 0] [--cores N]

Exits with 1 if healthy sensors raise over 2 false alarms in 10,000 samples, or a value is unknown.
"""

import argparse
import sys
from dataclasses import replace
from typing import Any

from benchmarks.markdown import print_table
from benchmarks.published.faults import FAULT_RATE, WARM_UP
from opcua_rdr.offline.study.campaigns import Campaign, CampaignScores, run_campaign
from opcua_rdr.offline.workers import open_workers
from rdr_simulator.cases import load_case

MOVING = {"move_every": 200}
FAULTS = {"fault_rate": FAULT_RATE}
# The thesis' mixture, 19 outliers to each lasting fault, at the rate that spoils a fifth of all.
A_FIFTH_BAD = {"outlier_rate": 0.076, "fault_rate": 0.004}
# The case, what happens, whether the plant is declared steady, and the campaign's settings.
RUNS: list[tuple[str, str, bool, dict[str, Any]]] = [
    ("smn", "moves", False, MOVING),
    ("smn", "faults", True, FAULTS),
    ("smn", "moves and faults", False, MOVING | FAULTS),
    ("water", "moves", False, MOVING),
    ("hen", "moves", False, MOVING),
    ("hen", "faults", True, FAULTS),
    ("biodiesel", "moves", False, MOVING),
    ("biodiesel", "20% bad", True, A_FIFTH_BAD),
    ("biodiesel", "20% bad", False, A_FIFTH_BAD),
]
MOST_FALSE_ALARMS = 2 / 10_000


def campaign(
    case: str, steady: bool, settings: dict[str, Any], samples: int, seed: int
) -> Campaign:
    model = load_case(case)
    model = replace(model, diagnosis=replace(model.diagnosis, assume_steady=steady))
    return Campaign(model, (seed,), WARM_UP, samples, **settings)


def fault_cells(scores: CampaignScores) -> list[str]:
    if not scores.episodes():
        return [""] * 5
    shares = (scores.noticed(), scores.detected(), scores.classified())
    cells = [f"{share.value:.1%}" for share in shares]
    return [str(len(scores.episodes())), *cells, f"{scores.delay().value:g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cores", type=int)
    options = parser.parse_args()
    runs = [run for run in RUNS if run[0] in (options.cases or run)]
    jobs = [campaign(case, *rest, options.samples, options.seed) for case, _, *rest in runs]
    rows, met = [], True
    with open_workers(cores=options.cores) as workers:
        for (case, what, steady, _), record in zip(
            runs, workers.map(run_campaign, jobs), strict=True
        ):
            if not record.episodes:
                met &= record.false_alarms <= MOST_FALSE_ALARMS * options.samples
                met &= not record.unknown
            figures = [f"{record.mse:.3f}", f"{record.unknown:.2%}", record.false_alarms]
            title = f"{what}, `assume_steady`" if steady else what
            rows.append([f"`{case}`", title, *figures, *fault_cells(CampaignScores([record]))])
    headers = ["Case", "Run", "MSE", "Unknown", "False alarms"]
    headers += ["Faults", "Noticed", "Blamed", "Named", "Delay"]
    print_table(f"{options.samples:,} samples a row:", headers, rows)
    sys.exit(not met)


if __name__ == "__main__":
    main()

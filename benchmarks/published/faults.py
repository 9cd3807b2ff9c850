"""Biases and drifts among outliers: cases I to III of section 5.5 of Llanos' thesis, at N = 40.

The published figures are those of the thesis' algorithm; ours are those of the engine's diagnosis.
"""

from dataclasses import replace
from typing import NamedTuple

from benchmarks.markdown import print_table, with_interval
from opcua_rdr.offline.study import intervals
from opcua_rdr.offline.study.campaigns import Campaign, CampaignScores, run_campaign
from opcua_rdr.offline.study.intervals import Figure
from opcua_rdr.offline.workers import Workers
from opcua_rdr.records import Status
from rdr_simulator.cases import load_case

RUN = 2000  # samples
WARM_UP = 100
# With the rest after each, this gives about the thesis' 228 and 136 faults in 10,000 samples.
FAULT_RATE = 1 / 750
SIZES = {"II": (6.0, 1.0), "III": (4.5, 0.75)}  # of a bias, and of a drift in each sample


class Published(NamedTuple):
    """Percentages, but for the MSE."""

    detected: float
    false_alarms: float
    biases_classified: float
    drifts_classified: float
    mse: float


# Tables 5.4, 5.5, 5.7 and 5.8, and 5.11, 5.12, 5.14 and 5.15.
PUBLISHED = {
    ("smn", "II"): Published(100.0, 0.87, 94.23, 100.0, 0.140),
    ("smn", "III"): Published(92.54, 6.64, 79.81, 100.0, 0.218),
    ("hen", "II"): Published(99.26, 0.74, 92.86, 100.0, 0.266),
    ("hen", "III"): Published(93.38, 16.45, 81.43, 100.0, 0.511),
}
CLEAN_MSE = {"smn": 0.016, "hen": 0.022}  # case I: tables 5.10 and 5.17


def campaign(plant: str, case: str, assume_steady: bool, samples: int = RUN) -> Campaign:
    model = load_case(plant)
    model = replace(model, diagnosis=replace(model.diagnosis, assume_steady=assume_steady))
    if case == "I":
        return Campaign(model, (), WARM_UP, samples, outlier_rate=0.0)
    bias, slope = SIZES[case]
    return Campaign(model, (), WARM_UP, samples, fault_rate=FAULT_RATE, bias=bias, slope=slope)


def measure(workers: Workers, each: Campaign, runs: int, seed: int = 0) -> CampaignScores:
    jobs = [replace(each, seed=(seed, turn)) for turn in range(runs)]
    return CampaignScores(list(workers.map(run_campaign, jobs)))


def false_share(scores: CampaignScores) -> Figure:
    """Of all alarms (eq. 5.39)."""
    false = sum(record.false_alarms for record in scores.records)
    true = sum(episode.delay is not None for episode in scores.episodes())
    return intervals.share(false, false + true)


def report(workers: Workers, effort: float, seed: int) -> None:
    runs = max(round(5 * effort), 2)
    headers = ["Case", "Faults", "Detected, %", "False, % of alarms"]
    headers += ["Biases named, %", "Drifts named, %", "MSE"]
    for assume_steady in (True, False):
        rows = []
        for (plant, case), published in PUBLISHED.items():
            scores = measure(workers, campaign(plant, case, assume_steady), runs, seed)
            kinds = scores.classified(Status.BIAS), scores.classified(Status.DRIFT)
            shares = zip((scores.detected(), false_share(scores), *kinds), published, strict=False)
            cells = [f"{with_interval(ours, 1, 100)} / {theirs:.1f}" for ours, theirs in shares]
            mse = f"{with_interval(scores.mse, 3)} / {published.mse:.3f}"
            rows.append([f"`{plant}` {case}", len(scores.episodes()), *cells, mse])
        title = f"`assume_steady = {str(assume_steady).lower()}`, {runs} runs of {RUN:,} samples:"
        print_table(title, headers, rows)

    rows = []
    for plant, mse in CLEAN_MSE.items():
        scores = measure(workers, campaign(plant, "I", True, RUN // 2), runs, seed)
        alarms = sum(record.false_alarms for record in scores.records)
        rows.append([f"`{plant}` I", f"{with_interval(scores.mse, 4)} / {mse}", alarms])
    title = f"No gross errors, {runs} runs of {RUN // 2:,} samples:"
    print_table(title, ["Case", "MSE", "Alarms"], rows)

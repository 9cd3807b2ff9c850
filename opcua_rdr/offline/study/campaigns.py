"""The whole engine on a simulated plant that has outliers, faults and moves.

The faults follow section 5.5 of Llanos' thesis: a bias or a drift, with equal chance, lasts 100
samples, and its sensor then stays sound for 400. Nobody tells the engine of a repair.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Indices
from opcua_rdr.engine import Engine
from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.offline.study import intervals
from opcua_rdr.offline.study.intervals import Figure
from opcua_rdr.offline.study.truth import Truth
from opcua_rdr.records import EventKind, Result, Status
from rdr_simulator.injections import Bias, Drift, Outliers, Throughput
from rdr_simulator.plant import Plant

FAULT_LENGTH = 100
_REST = 400
_LATE = 40  # samples after a fault's end in which an alarm is late, but not false
_OUTLIER_SIZE = 10.0
_LARGEST_MOVE = 0.1  # of the nominal throughput
_LONGEST_RAMP = 100
SETTLED = 50  # samples after a move from which the plant counts as steady


@dataclass(frozen=True, slots=True)
class Campaign:
    model: Model
    seed: tuple[int, ...]
    warm_up: int  # samples that are not scored, and have no faults or moves
    samples: int
    outlier_rate: float = 0.019
    fault_rate: float = 0.0  # of onsets, per sensor and sample
    bias: float = 6.0  # in sigmas
    slope: float = 1.0  # in sigmas per sample
    move_every: int = 0  # samples, on average; 0 for never


@dataclass(slots=True)
class Episode:
    """A fault, and what the engine made of it while it lasted."""

    sensor: int
    start: int
    kind: Status
    noticed: bool = False  # also as `shifted`, or as an imbalance
    delay: int | None = None  # faulty samples until the sensor was blamed
    named: Status | None = None  # the last of `bias` and `drift` that it was called

    def note(self, age: int, status: Status, new_imbalance: bool) -> None:
        self.noticed |= status.is_fault or status is Status.SHIFTED or new_imbalance
        if status.is_fault:
            self.delay = self.delay or age + 1
            self.named = self.named if status is Status.SUSPECT else status


@dataclass(frozen=True, slots=True)
class Record:
    samples: int
    mse: float  # over sensors and samples, in sigmas
    steady_mse: float  # the same, away from the moves
    unknown: float  # the share of values that were not known
    episodes: list[Episode]
    false_alarms: int


@dataclass(frozen=True, slots=True)
class CampaignScores:
    """Of independent campaigns of one length."""

    records: Sequence[Record]

    @property
    def squared_errors(self) -> Floats:
        return np.array([record.mse for record in self.records])

    @property
    def mse(self) -> Figure:
        return intervals.mean_square(self.squared_errors)

    @property
    def steady_mse(self) -> Figure:
        return intervals.mean_square([record.steady_mse for record in self.records])

    @property
    def unknown(self) -> float:
        return float(np.mean([record.unknown for record in self.records]))

    def false_alarms(self, per_samples: int) -> Figure:
        counts = [record.false_alarms for record in self.records]
        return intervals.rate(counts, self.records[0].samples / per_samples)

    def episodes(self, kind: Status | None = None) -> list[Episode]:
        every = (episode for record in self.records for episode in record.episodes)
        return [episode for episode in every if kind in (None, episode.kind)]

    def noticed(self, kind: Status | None = None) -> Figure:
        noticed = [episode.noticed for episode in self.episodes(kind)]
        return intervals.share(sum(noticed), len(noticed))

    def detected(self, kind: Status | None = None) -> Figure:
        return intervals.share(len(self._delays(kind)), len(self.episodes(kind)))

    def classified(self, kind: Status | None = None) -> Figure:
        right = [episode.named is episode.kind for episode in self.episodes(kind)]
        return intervals.share(sum(right), len(right))

    def delay(self, kind: Status | None = None) -> Figure:
        return intervals.median(self._delays(kind))

    def _delays(self, kind: Status | None) -> list[int]:
        return [episode.delay for episode in self.episodes(kind) if episode.delay]


def run_campaign(campaign: Campaign) -> Record:
    model, random = campaign.model, np.random.default_rng(campaign.seed)
    truth, engine = Truth(model), Engine(model)
    sensors = np.flatnonzero(truth.online)
    variables, sigma = truth.problem.measured[sensors], truth.sigma[sensors]
    plant = Plant(model, int(random.integers(2**32)))
    _inject_outliers(plant, campaign, sensors)
    _inject_moves(plant, campaign, random)
    judged = np.flatnonzero(truth.judged)
    judge = Judge(list(_inject_faults(plant, campaign, judged, random)), len(model.sensors))

    totals, known = np.zeros((2, campaign.samples))
    steady, throughput, last_move = np.zeros(campaign.samples, bool), plant.throughput, -SETTLED
    for _ in range(campaign.warm_up):
        engine.step(plant.step().sample)
    for step in range(campaign.samples):
        snapshot = plant.step()
        result = engine.step(snapshot.sample)
        judge.watch(campaign.warm_up + step, result)
        errors = (result.reconciled - snapshot.truth)[variables] / sigma
        totals[step], known[step] = np.nansum(errors**2), np.isfinite(errors).sum()
        if plant.throughput != throughput:
            throughput, last_move = plant.throughput, step
        steady[step] = step - last_move >= SETTLED
    with np.errstate(invalid="ignore"):
        mse, steady_mse = totals.sum() / known.sum(), totals[steady].sum() / known[steady].sum()
    unknown = 1 - known.mean() / len(sensors)
    return Record(campaign.samples, mse, steady_mse, unknown, judge.episodes, judge.false_alarms)


class Judge:
    """A false alarm blames a sound sensor, or tells of a leak, or of an imbalance with no cause."""

    def __init__(self, episodes: list[Episode], sensors: int) -> None:
        self.episodes = episodes
        self.false_alarms = 0
        self._blamed = np.zeros(sensors, bool)

    def watch(self, step: int, result: Result) -> None:
        statuses = result.sensor_status
        blamed = np.array([status.is_fault for status in statuses])
        excused = np.zeros(len(blamed), bool)
        for episode in self.episodes:
            age, status = step - episode.start, statuses[episode.sensor]
            excused[episode.sensor] |= 0 <= age < FAULT_LENGTH + _LATE
            if 0 <= age < FAULT_LENGTH:
                episode.note(age, status, any(e.kind is EventKind.IMBALANCE for e in result.events))
        self.false_alarms += int((blamed & ~self._blamed & ~excused).sum())
        self._blamed = blamed
        wrong = (EventKind.LEAK,) if excused.any() else (EventKind.LEAK, EventKind.IMBALANCE)
        self.false_alarms += sum(event.kind in wrong for event in result.events)


def _inject_outliers(plant: Plant, campaign: Campaign, sensors: Indices) -> None:
    if not campaign.outlier_rate:
        return
    names = plant.model.sensor_names
    everywhere = len(sensors) == len(names)
    for name in [None] if everywhere else [names[sensor] for sensor in sensors]:
        plant.inject(Outliers(sensor=name, size=_OUTLIER_SIZE, rate=campaign.outlier_rate))


def _inject_moves(plant: Plant, campaign: Campaign, random: np.random.Generator) -> None:
    if not campaign.move_every:
        return
    step = campaign.warm_up + int(random.integers(campaign.move_every))
    while step < campaign.warm_up + campaign.samples:
        factor = 1 + random.uniform(-_LARGEST_MOVE, _LARGEST_MOVE)
        ramp = int(random.integers(_LONGEST_RAMP)) * int(random.integers(2))
        try:
            plant.inject(Throughput(factor=factor, at=step, over=ramp))
        except InputError:
            model = plant.model
            raise InputError(
                f"{model.path or model.name}: no state meets the equations and bounds at "
                f"{factor:.0%} of the usual throughput. Give --move-every 0 for a steady plant."
            ) from None
        step += max(1, round(campaign.move_every * random.uniform(0.5, 1.5)))


def _inject_faults(
    plant: Plant, campaign: Campaign, sensors: Indices, random: np.random.Generator
) -> Iterator[Episode]:
    if not campaign.fault_rate:
        return
    last_start = campaign.warm_up + campaign.samples - FAULT_LENGTH
    for sensor in sensors.tolist():
        name, start = plant.model.sensor_names[sensor], campaign.warm_up
        while (start := start + int(random.geometric(campaign.fault_rate))) <= last_start:
            sign, is_bias = float(random.choice((-1, 1))), random.random() < 0.5
            plant.inject(
                Bias(sensor=name, size=sign * campaign.bias, at=start, lasts=FAULT_LENGTH)
                if is_bias
                else Drift(sensor=name, slope=sign * campaign.slope, at=start, lasts=FAULT_LENGTH)
            )
            yield Episode(sensor, start, Status.BIAS if is_bias else Status.DRIFT)
            start += FAULT_LENGTH + _REST

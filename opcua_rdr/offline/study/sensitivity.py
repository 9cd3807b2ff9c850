"""The smallest bias of each sensor that the engine reports nine times in ten."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from opcua_rdr.arrays import Floats
from opcua_rdr.diagnose.limits import NEGLIGIBLE, Limits
from opcua_rdr.engine import Engine
from opcua_rdr.model import Model
from opcua_rdr.offline.study.intervals import Figure
from opcua_rdr.offline.study.truth import Truth
from opcua_rdr.records import EventKind
from rdr_simulator.injections import Bias
from rdr_simulator.plant import Plant

POWER = 0.9
PATIENCE = 100  # samples in which a sudden bias must be reported
_WARM_UP = 64
_AT_A_BALANCE = (EventKind.IMBALANCE, EventKind.LEAK)
_OF_A_SENSOR = (EventKind.SUSPECT, EventKind.BIAS, EventKind.DRIFT, EventKind.SHIFTED)

# The chance of a report is taken to be Φ(ln(bias / threshold) / _WIDTH), but for rare surprises.
# A test at z standard deviations has a width of about 1 / z.
_WIDTH = 0.17
_SURPRISE = 0.02
_LOG_THRESHOLDS = np.linspace(math.log(0.1), math.log(1e4), 1200)
_JUMP = 4.0  # sigmas at which a jump stands out from the sensor's own noise
_BEYOND_DOUBT = 1e3  # sigmas


def standing_biases(truth: Truth) -> Floats:
    """For a bias that was always there, or crept in, so that only the balances can show it.

    In sigmas, by channel; infinite if no balance checks it. This is the power of the engine's
    test over its whole history, at the limit that gives the model's false-alarm rate.
    """
    problem = truth.problem
    limits = Limits.of(problem.model, problem.channels)
    information = truth.weigh(limits.history, NEGLIGIBLE**2).factor.information[: problem.channels]
    with np.errstate(divide="ignore"):
        return (limits.z + ndtri(POWER)) / np.sqrt(information) / truth.sigma


@dataclass(frozen=True, slots=True)
class Search:
    model: Model
    sensor: int
    seed: tuple[int, ...]
    trials: int
    standing: float  # the sensor's standing bias, as a hint


@dataclass(frozen=True, slots=True)
class SuddenBias:
    size: Figure  # in sigmas; infinite if none is reported
    reported_as: EventKind | None  # most often, at first


def find_sudden_bias(search: Search) -> SuddenBias:
    """Try the engine at one size after another, each chosen from the outcomes so far.

    This is the Bayesian staircase QUEST (Watson and Pelli, 1983), from a vague prior.
    """
    random = np.random.default_rng(search.seed)
    belief = 1 / (1 + (_LOG_THRESHOLDS - math.log(min(search.standing, _JUMP))) ** 2 / 0.3) ** 2
    reports: Counter[EventKind] = Counter()
    for _ in range(search.trials):
        size = _quantile(belief, 0.5) * math.exp(_WIDTH / 2)
        chance = _SURPRISE + (1 - 2 * _SURPRISE) * ndtr((math.log(size) - _LOG_THRESHOLDS) / _WIDTH)
        report = try_bias(search.model, search.sensor, size, random)
        belief *= chance if report else 1 - chance
        reports.update([report] if report else [])
    if not reports:
        report = try_bias(search.model, search.sensor, _BEYOND_DOUBT, random)
        missed = _quantile(belief, 0.025)
        size_range = Figure(math.nan, missed, _BEYOND_DOUBT) if report else Figure(math.inf)
        return SuddenBias(size_range, report)
    margin = math.exp(_WIDTH * ndtri(POWER))
    sizes = (margin * _quantile(belief, share) for share in (0.5, 0.025, 0.975))
    return SuddenBias(Figure(*sizes), reports.most_common(1)[0][0])


def try_bias(
    model: Model, sensor: int, size: float, random: np.random.Generator
) -> EventKind | None:
    """The first event that a step of `size` sigmas raises on a steady plant, if any does."""
    name, engine = model.sensor_names[sensor], Engine(model)
    plant = Plant(model, int(random.integers(2**32)))
    plant.inject(Bias(sensor=name, size=float(random.choice((-size, size))), at=_WARM_UP))
    for step in range(_WARM_UP + PATIENCE):
        for event in engine.step(plant.step().sample).events:
            own = event.source == name and event.kind in _OF_A_SENSOR
            if step >= _WARM_UP and (own or event.kind in _AT_A_BALANCE):
                return event.kind
    return None


def _quantile(belief: Floats, share: float) -> float:
    return math.exp(np.interp(share * belief.sum(), np.cumsum(belief), _LOG_THRESHOLDS))

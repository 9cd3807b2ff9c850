"""What goes into a step of the engine, and what comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from opcua_rdr.arrays import Floats


class Status(StrEnum):
    """What is known of a sensor, or of a variable that has none."""

    OK = "ok"
    OUTLIER = "outlier"
    SUSPECT = "suspect"
    BIAS = "bias"
    DRIFT = "drift"
    STUCK = "stuck"
    MISSING = "missing"
    SHIFTED = "shifted"
    ESTIMATED = "estimated"
    UNOBSERVABLE = "unobservable"

    @property
    def is_fault(self) -> bool:
        """Whether the instrument needs a visit."""
        return self in (Status.SUSPECT, Status.BIAS, Status.DRIFT, Status.STUCK)


class Quality(StrEnum):
    """How far a reconciled value can be trusted: the severity of its OPC UA status code."""

    GOOD = "good"  # as it stands
    UNCERTAIN = "uncertain"  # substituted, corrected, or touched by an open imbalance
    BAD = "bad"  # unknown; the value is NaN


class EventKind(StrEnum):
    SUSPECT = "suspect"
    BIAS = "bias"
    DRIFT = "drift"
    STUCK = "stuck"
    MISSING = "missing"
    SHIFTED = "shifted"
    RECOVERED = "recovered"
    LEAK = "leak"
    LEAK_ENDED = "leak-ended"
    IMBALANCE = "imbalance"
    EXCLUDED = "excluded"
    INCLUDED = "included"
    REPAIRED = "repaired"


@dataclass(frozen=True, slots=True)
class Sample:
    """One reading of every sensor, in the sensors' own units.

    `readings` maps sensor names to values, or lists the values in the model's order. None, NaN
    and a name left out all mean that there is no usable reading. `time` must carry a time zone.
    """

    time: datetime
    readings: Mapping[str, float | None] | Sequence[float] | Floats


@dataclass(frozen=True, slots=True)
class Event:
    """Something that an engineer should know, said once, when it happens."""

    time: datetime
    source: str  # a sensor; for a leak or an imbalance, a balance or an equation
    kind: EventKind
    magnitude: float | None  # in the source's unit; for a drift, per hour
    message: str


@dataclass(frozen=True, slots=True)
class Leak:
    """A loss at a balance, in the unit of its flows."""

    balance: str
    flow: float
    sigma: float


@dataclass(frozen=True, slots=True)
class GlobalTest:
    """Whether the balances close as well as the sensors in use should let them."""

    chi_square: float
    degrees_of_freedom: int
    passed: bool  # at 95%


@dataclass(frozen=True, slots=True, eq=False)
class Result:
    """The outcome of one step. A number that cannot be known is NaN."""

    time: datetime

    # One entry per variable, in the variable's unit.
    variables: tuple[str, ...]
    reconciled: Floats
    sigma: Floats  # standard uncertainty
    raw: Floats  # the reading of the variable's main sensor
    status: tuple[Status, ...]  # that sensor's status, or `estimated` or `unobservable`
    quality: tuple[Quality, ...]

    # One entry per sensor, in the sensor's unit.
    sensors: tuple[str, ...]
    readings: Floats
    sensor_status: tuple[Status, ...]
    bias: Floats  # how far too high a faulty sensor reads now; 0 for the others
    meter_tests: Floats  # VDI 2048's test of each adjustment, which passes up to 1.96

    events: tuple[Event, ...]
    leaks: tuple[Leak, ...]  # those that last
    imbalances: tuple[str, ...]  # the sources of the `imbalance` events that last
    converged: bool  # if not, every value is NaN and of bad quality
    steady: bool
    global_test: GlobalTest
    excluded: tuple[str, ...] = ()  # sensors left out on a person's word; their status is `missing`

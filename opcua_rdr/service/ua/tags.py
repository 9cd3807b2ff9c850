"""The tags that we read, the pace at which we read them, and what counts as a reading."""

import math
from dataclasses import dataclass

from asyncua import ua

from opcua_rdr.service.ua.addresses import NodeAddress

_LARGEST = 9e29  # control systems write 1e30 or more for "no value"


@dataclass(frozen=True, slots=True)
class Tag:
    name: str
    address: NodeAddress
    max_age: float = math.inf  # seconds for which it may stay unchanged
    is_heartbeat: bool = False  # if so, its changes vouch for all tags of its server

    def __str__(self) -> str:
        return f"{self.name} ({self.address})"


@dataclass(frozen=True, slots=True)
class Pace:
    """Intervals, in seconds, for a model with this period."""

    period: float

    @property
    def sampling(self) -> float:
        """With `publishing`, this makes a value at most half a period old at a tick."""
        return min(self.period / 4, 1.0)

    @property
    def publishing(self) -> float:
        return min(self.period / 4, 0.5)

    @property
    def grace(self) -> float:
        """How long values are held when the server is silent."""
        return min(max(2 * self.period, 0.5), 3.0)


def is_good(data: ua.DataValue) -> bool:
    """Whether the severity is Good, whatever the sub-code."""
    return data.StatusCode is None or bool(data.StatusCode.is_good())


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def reading_of(data: ua.DataValue) -> float:
    """The number, or NaN if it cannot be used."""
    value = data.Value.Value
    usable = is_good(data) and is_number(value) and abs(value) < _LARGEST
    return float(value) if usable else math.nan

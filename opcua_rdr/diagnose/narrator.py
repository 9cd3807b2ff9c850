"""Events, in sentences that an engineer can act on."""

from collections.abc import Sequence
from datetime import UTC, datetime

from opcua_rdr.model import Model
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.records import Event, EventKind

_LISTED = 8  # names in one message


class Narrator:
    """Collects a step's events. Sizes come in the variables' units and go out in the sensors'."""

    def __init__(self, model: Model, channels: Channels) -> None:
        self.model = model
        self.channels = channels
        self.time = datetime.fromtimestamp(0, UTC)
        self.seconds = model.window.period  # between samples
        self._events: list[Event] = []

    def collect(self) -> tuple[Event, ...]:
        events, self._events = tuple(self._events), []
        return events

    def say(self, source: str, kind: EventKind, magnitude: float | None, message: str) -> Event:
        size = None if magnitude is None else float(magnitude)
        self._events.append(Event(self.time, source, kind, size, message))
        return self._events[-1]

    def name(self, channel: int) -> str:
        return self.model.sensors[self.channels.sensors[channel]].name

    def suspect(self, channel: int, size: float, samples: int, evidence: str) -> Event:
        return self._of_channel(
            channel,
            EventKind.SUSPECT,
            size,
            f"has read {self.too(channel, size)} for {samples} samples: {evidence}. "
            "It is left out until the cause is known.",
        )

    def bias(self, channel: int, size: float, sigma: float, samples: int, witness: str) -> Event:
        return self._of_channel(
            channel,
            EventKind.DRIFT if self.channels.is_rate[channel] else EventKind.BIAS,
            size,
            f"reads {self.too(channel, size)} (± {self.amount(channel, sigma, 2)}) against "
            f"{witness}, with no trend in {samples} samples. Its readings are now corrected.",
        )

    def drift(self, channel: int, size: float, slope: float, samples: int, witness: str) -> Event:
        per_hour = slope * 3600 / self.seconds
        way = "up" if per_hour * self.channels.scale[channel] > 0 else "down"
        return self._of_channel(
            channel,
            EventKind.DRIFT,
            per_hour,
            f"has drifted {way} by {self.amount(channel, per_hour)} per hour for {samples} samples "
            f"against {witness}, and now reads {self.too(channel, size)}. It is left out.",
        )

    def stuck(self, channel: int, value: float, samples: int) -> Event:
        reading = (value - self.channels.offset[channel]) / self.channels.scale[channel]
        shown = f"{reading:.6g} {self._unit(channel)}".strip()
        message = (
            f"{self.name(channel)} has read exactly {shown} for {samples} samples, "
            "though it is normally noisy. It is left out."
        )
        return self.say(self.name(channel), EventKind.STUCK, reading, message)

    def shifted(self, channel: int, size: float) -> Event:
        way = "rose" if size * self.channels.scale[channel] > 0 else "fell"
        return self._of_channel(
            channel,
            EventKind.SHIFTED,
            size,
            f"{way} by {self.amount(channel, size)} on its own, and no balance can tell whether "
            "the plant did. The reconciled value follows it.",
        )

    def recovered(self, channel: int, why: str) -> Event:
        return self._of_channel(channel, EventKind.RECOVERED, None, f"{why}, and is in use again.")

    def amount(self, channel: int, size: float, digits: int = 3) -> str:
        return quantity(abs(size / self.channels.scale[channel]), self._unit(channel), digits)

    def _of_channel(self, channel: int, kind: EventKind, size: float | None, tale: str) -> Event:
        name = self.name(channel)
        subject = f"The filling rate from {name}" if self.channels.is_rate[channel] else name
        magnitude = None if size is None else size / self.channels.scale[channel]
        return self.say(name, kind, magnitude, f"{subject} {tale}")

    def too(self, channel: int, size: float) -> str:
        way = "high" if size * self.channels.scale[channel] > 0 else "low"
        return f"{self.amount(channel, size)} too {way}"

    def _unit(self, channel: int) -> str:
        if self.channels.is_rate[channel]:
            tanks = [balance for balance in self.model.balances if balance.tank]
            return tanks[channel - self.channels.sensor_count].unit
        sensor = self.model.sensors[channel]
        return f"{sensor.unit} per second" if sensor.totalizer else sensor.unit


def quantity(size: float, unit: str, digits: int = 3) -> str:
    rounded = float(f"{size:.{digits}g}")
    return f"{rounded:g} {unit}".strip()


def listing(names: Sequence[str]) -> str:
    """Such as "A, B and C", cut short if there are many."""
    if len(names) > _LISTED:
        return f"{', '.join(names[:_LISTED])} and {len(names) - _LISTED} more"
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)

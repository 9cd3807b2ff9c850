"""Whether a filter is following its plant, and the event that says when it is not."""

from typing import Any

from pydantic import TypeAdapter

from opcua_rdr.diagnose.limits import SHORTEST_RUN, Limits
from opcua_rdr.diagnose.narrator import Narrator
from opcua_rdr.records import Event, EventKind

_EVENT: TypeAdapter[Event | None] = TypeAdapter(Event | None)
_COUNTS = ("agreed", "strikes", "restarts", "unheard", "disputed")


class Divergence:
    def __init__(self, limits: Limits, narrator: Narrator) -> None:
        self._span, self._narrator = limits.span, narrator
        self.event: Event | None = None
        self.agreed = 0  # samples in a row that the filter has foreseen
        self.strikes = 0  # samples that it has not, since it was last confirmed or restarted
        self.restarts = 0  # since the event began
        self.unheard = 0  # samples in a row with no reading to check it
        self.disputed = 0  # samples in a row in which a disagreement could not be placed

    @property
    def is_confirmed(self) -> bool:
        return self.agreed >= SHORTEST_RUN

    @property
    def is_lost(self) -> bool:
        return self.unheard > self._span or (self.event is not None and not self.is_confirmed)

    @property
    def is_sound(self) -> bool:
        return self.is_confirmed and not (self.event or self.disputed)

    def agree(self, disputed: bool) -> None:
        self.agreed += 1
        self.unheard = 0
        self.disputed = (self.disputed + 1) * disputed
        if self.is_confirmed:
            self.strikes = 0
        if self.event and self.agreed >= self._span and not disputed:
            name = self.event.source
            message = f"The filter of {name} has followed the readings for {self._span} samples."
            self._narrator.say(name, EventKind.RECOVERED, None, message)
            self.event, self.restarts = None, 0

    def disagree(self) -> None:
        self.agreed = self.unheard = 0
        self.strikes += 1

    def start(self) -> None:
        self.agreed = self.strikes = self.disputed = 0

    def report(self, why: str) -> None:
        """Say it once, however many restarts it takes."""
        self.restarts += 1
        self.agreed = 0
        if not self.event:
            name = self._narrator.model.name
            message = (
                f"The filter of {name} has diverged: {why}. It starts afresh, and no value is good "
                "until it follows the readings again. If this recurs, check the model, and whether "
                "the states' noise is too small."
            )
            self.event = self._narrator.say(name, EventKind.IMBALANCE, None, message)

    def notes(self) -> dict[str, Any]:
        counts = {name: getattr(self, name) for name in _COUNTS}
        return counts | {"event": _EVENT.dump_python(self.event, mode="json")}

    def resume(self, notes: dict[str, Any]) -> None:
        self.event = _EVENT.validate_python(notes["event"])
        for name in _COUNTS:
            setattr(self, name, notes[name])

"""Whether a filter is following its plant, and the event that says when it is not."""

from typing import Any

from pydantic import TypeAdapter

from opcua_rdr.diagnose.innovations.monitor import Standing
from opcua_rdr.diagnose.limits import SHORTEST_RUN, Limits
from opcua_rdr.diagnose.narrator import Narrator, listing
from opcua_rdr.records import Event, EventKind

_EVENT: TypeAdapter[Event | None] = TypeAdapter(Event | None)
_COUNTS = ("agreed", "strikes", "restarts", "unheard", "disputed", "baffled", "calm")


class Divergence:
    def __init__(self, limits: Limits, narrator: Narrator) -> None:
        self._span, self._narrator = limits.span, narrator
        self.event: Event | None = None
        self.agreed = 0  # samples in a row that the filter has foreseen
        self.strikes = 0  # samples that it has not, since it was last confirmed or restarted
        self.restarts = 0  # since the filter diverged
        self.unheard = 0  # samples in a row with no reading to check it
        self.disputed = 0  # samples in a row in which a disagreement could not be placed
        self.baffled = 0  # the same, in which no one sensor would explain it
        self.calm = 0  # samples in a row with no such disagreement

    @property
    def is_confirmed(self) -> bool:
        return self.agreed >= SHORTEST_RUN

    @property
    def standing(self) -> Standing:
        if not self.is_confirmed:
            return Standing.UPSET
        return Standing.RESTARTED if self.restarts else Standing.SOUND

    @property
    def has_failed(self) -> bool:
        """Whether the filter must start afresh."""
        return self.strikes >= SHORTEST_RUN or self.baffled >= self._span

    @property
    def is_lost(self) -> bool:
        return self.unheard > self._span or (self.restarts > 0 and not self.is_confirmed)

    @property
    def is_sound(self) -> bool:
        return self.is_confirmed and not (self.event or self.disputed)

    def agree(self, candidates: list[int], explicable: bool) -> None:
        """Most readings were foreseen. If some were not, one of the `candidates` may be why."""
        self.agreed += 1
        self.unheard = 0
        self.disputed = self.disputed + 1 if candidates else 0
        self.baffled = self.baffled + 1 if candidates and not explicable else 0
        self.calm = 0 if candidates else self.calm + 1
        if self.is_confirmed:
            self.strikes = 0
        if self.event and min(self.agreed, self.calm) >= self._span:
            name = self.event.source
            message = f"The filter of {name} has followed the readings for {self._span} samples."
            self._narrator.say(name, EventKind.RECOVERED, None, message)
            self.event, self.restarts = None, 0
        elif not self.event and explicable and self.disputed >= self._span // 2:
            self._report_dispute(candidates)

    def disagree(self) -> None:
        self.agreed = self.unheard = 0
        self.strikes += 1

    def start(self) -> None:
        self.agreed = self.strikes = self.disputed = self.baffled = 0

    def report(self, why: str) -> None:
        """Say that the filter has diverged: once, however many restarts it takes."""
        if not self.restarts:
            model = self._narrator.model
            assert model.dynamics
            inputs = [each.name for each in model.sensors if each.variable in model.dynamics.inputs]
            check = f"the inputs ({listing(inputs)}), the model" if inputs else "the model"
            self._open(
                f"The filter of {model.name} has diverged: {why}. It starts afresh, and no value "
                f"is good until it follows the readings again. If this recurs, check {check}, and "
                "whether the states' noise is too small."
            )
        self.restarts += 1
        self.agreed = 0

    def notes(self) -> dict[str, Any]:
        counts = {name: getattr(self, name) for name in _COUNTS}
        return counts | {"event": _EVENT.dump_python(self.event, mode="json")}

    def resume(self, notes: dict[str, Any]) -> None:
        self.event = _EVENT.validate_python(notes["event"])
        for name in _COUNTS:
            setattr(self, name, notes[name])

    def _report_dispute(self, candidates: list[int]) -> None:
        names = listing([self._narrator.name(sensor) for sensor in candidates])
        self._open(
            f"The readings have disagreed with the model for {self.disputed} samples, and the "
            f"fault cannot be placed. The candidates are {names}."
        )

    def _open(self, message: str) -> None:
        name = self._narrator.model.name
        self.event = self._narrator.say(name, EventKind.IMBALANCE, None, message)

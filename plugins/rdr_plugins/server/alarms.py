"""Which alarms stand, and which have been acknowledged. It knows nothing of OPC UA."""

import os
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from secrets import token_hex
from typing import Literal

import structlog
from pydantic import BaseModel, ConfigDict, ValidationError

from opcua_rdr import Event, EventKind, InputError, Model, Result, Status

log = structlog.get_logger(__name__)

Group = Literal["fault", "leak", "imbalance"]
Key = tuple[Group, str]

# On OPC UA's scale of 1 to 1000.
SEVERITY = {
    EventKind.SUSPECT: 300,
    EventKind.BIAS: 500,
    EventKind.IMBALANCE: 500,
    EventKind.DRIFT: 600,
    EventKind.STUCK: 600,
    EventKind.LEAK: 800,
}
_ENDINGS = (EventKind.RECOVERED, EventKind.REPAIRED, EventKind.EXCLUDED, EventKind.LEAK_ENDED)
_FORMAT = 1


class Alarm(BaseModel):
    """One state of an alarm. Each change makes another, with a new `event_id`."""

    model_config = ConfigDict(frozen=True)

    group: Group
    source: str
    kind: EventKind
    message: str
    time: datetime
    event_id: str
    active: bool = True
    acknowledged: bool = False
    user: str = ""
    comment: str = ""

    @property
    def key(self) -> Key:
        return self.group, self.source

    @property
    def needs_attention(self) -> bool:
        return self.active or not self.acknowledged

    def changed(self, time: datetime, **changes: object) -> "Alarm":
        return self.model_copy(update={"time": time, "event_id": token_hex(16), **changes})


class _Version(BaseModel):
    version: int


class _Saved(_Version):
    alarms: list[Alarm]


class Alarms:
    """Alarms follow a result's state, not its events, so a lost event cannot leave one wrong."""

    def __init__(self, path: Path, model: Model) -> None:
        self._path = path
        sensors = set(model.sensor_names)
        self._standing = {
            alarm.key: alarm
            for alarm in _load(path)
            if alarm.group != "fault" or alarm.source in sensors
        }

    def __iter__(self) -> Iterator[Alarm]:
        """Those that are active or not yet acknowledged."""
        return iter(self._standing.values())

    def follow(self, result: Result, earlier: Iterable[Event]) -> list[Alarm]:
        """The alarms that this result raises, changes or clears. Events give them their words."""
        present = dict(_conditions(result))
        said = {(event.source, event.kind): event for event in (*earlier, *result.events)}
        changes = [
            self._raised(key, kind, said.get((key[1], kind)), result.time)
            for key, kind in present.items()
            if not self._is_active(key, kind)
        ]
        for alarm in self:
            if alarm.active and alarm.key not in present:
                endings = (said.get((alarm.source, kind)) for kind in _ENDINGS)
                ending = next(filter(None, endings), None)
                if ending or not _is_out_of_sight(alarm, result):
                    text = ending.message if ending else f"{alarm.source}: back to normal."
                    changes.append(alarm.changed(result.time, active=False, message=text))
        return list(map(self._keep, changes))

    def acknowledge(self, alarm: Alarm, user: str, comment: str, time: datetime) -> Alarm:
        return self._keep(alarm.changed(time, acknowledged=True, user=user, comment=comment))

    def save(self) -> None:
        """Blocks. A full disk is logged, and the alarms go on in memory."""
        text = _Saved(version=_FORMAT, alarms=list(self)).model_dump_json()
        draft = self._path.with_suffix(".new")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            log.error("Alarms could not be saved.", path=str(self._path), error=error.strerror)

    def _is_active(self, key: Key, kind: EventKind) -> bool:
        alarm = self._standing.get(key)
        return alarm is not None and alarm.active and alarm.kind is kind

    def _raised(self, key: Key, kind: EventKind, event: Event | None, time: datetime) -> Alarm:
        group, source = key
        message = event.message if event else f"{source}: {kind}."
        before = self._standing.get(key)
        if before and before.active and SEVERITY[kind] <= SEVERITY[before.kind]:
            return before.changed(time, kind=kind, message=message)  # no worse: no new call to act
        return Alarm(
            group=group,
            source=source,
            kind=kind,
            message=message,
            time=time,
            event_id=token_hex(16),
        )

    def _keep(self, alarm: Alarm) -> Alarm:
        self._standing[alarm.key] = alarm
        if not alarm.needs_attention:
            del self._standing[alarm.key]
        return alarm


def _conditions(result: Result) -> Iterator[tuple[Key, EventKind]]:
    for sensor, status in zip(result.sensors, result.sensor_status, strict=True):
        if status is not Status.OK and status.is_fault:
            yield ("fault", sensor), EventKind(status.value)
    for leak in result.leaks:
        yield ("leak", leak.balance), EventKind.LEAK
    for source in result.imbalances:
        yield ("imbalance", source), EventKind.IMBALANCE


def _is_out_of_sight(alarm: Alarm, result: Result) -> bool:
    """A gap in the data clears nothing, or each one would bring all alarms back as new."""
    if alarm.group != "fault":
        return not result.converged or all(each is Status.MISSING for each in result.sensor_status)
    status = result.sensor_status[result.sensors.index(alarm.source)]
    return status is Status.MISSING and alarm.source not in result.excluded


def _load(path: Path) -> list[Alarm]:
    try:
        text = path.read_bytes()
        if _Version.model_validate_json(text).version > _FORMAT:
            raise InputError(
                f"{path}: it was written by a newer release of opcua-rdr. "
                "Upgrade opcua-rdr, or delete the file to forget the acknowledgements."
            )
        return _Saved.model_validate_json(text).alarms
    except FileNotFoundError:
        return []
    except (OSError, ValidationError):
        log.warning("The saved alarms are unreadable, and are raised anew.", path=str(path))
        return []

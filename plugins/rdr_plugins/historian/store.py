"""One plant's rows in the database. Every method blocks."""

import math
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from itertools import repeat
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from opcua_rdr import Event, EventKind, InputError
from opcua_rdr.outputs import Step, StoredValue
from rdr_plugins.historian import schema
from rdr_plugins.historian.databases import Database

# What people did cannot be recomputed, so these outlive the step that they came with.
_COMMANDS = (EventKind.EXCLUDED.value, EventKind.INCLUDED.value, EventKind.REPAIRED.value)
# Old steps go a few at a time: no write takes long, and a clock that is wrong for a moment does
# not empty the history.
_EXPIRED_PER_STEP = 10
_MOST_EXPIRED = 1000


class Store:
    def __init__(self, database: Database, plant: str, retention: timedelta | None) -> None:
        self._database = database
        self._plant = plant
        self._retention = retention
        self._variable_ids: dict[str, int] = {}
        self._prepared = False

    def check(self) -> None:
        """Raise what `prepare` would, and change nothing."""
        if self._database.exists():
            with self._database.connect() as connection:
                self._refuse_foreign(connection)

    def prepare(self) -> None:
        """Make or upgrade the tables."""
        self.check()
        with self._database.transaction("schema") as connection:
            schema.upgrade(connection)
        self._database.tune()
        self._variable_ids = {}
        self._prepared = True

    def write(self, steps: Sequence[Step]) -> None:
        """Store all of the steps or none."""
        if not self._prepared:
            self.prepare()
        # After a failure the database may be another one, restored from a backup.
        self._prepared = False
        with self._database.transaction(f"plant {self._plant}") as connection:
            self._write_steps(connection, steps)
            self._expire(connection, [step for step in steps if not step.backfilled])
        self._prepared = True

    def read_values(
        self, variable: str, start: datetime, end: datetime, limit: int, newest_first: bool
    ) -> list[StoredValue]:
        steps, values, variables = schema.steps.c, schema.values.c, schema.variables.c
        variable_id = sa.select(variables.id).filter_by(plant=self._plant, name=variable)
        query = (
            sa.select(steps.time, *values["raw", "reconciled", "sigma", "status", "quality"])
            .where(steps.plant == self._plant, steps.time.between(start, end))
            .where(values.step_id == steps.id, values.variable_id == variable_id.scalar_subquery())
            .order_by(steps.time.desc() if newest_first else steps.time)
            .limit(limit)
        )
        with self._database.connect() as connection:
            return [StoredValue(*row) for row in connection.execute(query)]

    def read_events(
        self, start: datetime, end: datetime, limit: int, newest_first: bool
    ) -> list[Event]:
        events = schema.events.c
        query = (
            sa.select(*events["time", "source", "kind", "magnitude", "message"])
            .where(events.plant == self._plant, events.time.between(start, end))
            .order_by(*(key.desc() if newest_first else key for key in (events.time, events.id)))
            .limit(limit)
        )
        with self._database.connect() as connection:
            return [
                Event(row.time, row.source, EventKind(row.kind), row.magnitude, row.message)
                for row in connection.execute(query)
            ]

    def _refuse_foreign(self, connection: sa.Connection) -> None:
        if objection := schema.objection(connection):
            raise InputError(f"{self._database.label}: {objection}")

    def _write_steps(self, connection: sa.Connection, steps: Sequence[Step]) -> None:
        """A few statements for the whole batch: their cost would bound the speed of a backfill."""
        by_time = {step.result.time.astimezone(UTC): step for step in reversed(steps)}
        stored = self._stored_steps(connection, by_time)
        new = {time: step for time, step in reversed(by_time.items()) if time not in stored}
        replacing = {
            row.id: by_time[time] for time, row in stored.items() if _replaces(by_time[time], row)
        }
        if replacing:
            _clear_for(connection, replacing)
        added = self._add_steps(connection, new) if new else {}
        self._insert_values(connection, replacing | added)
        events = [
            _event_row(step_id, self._plant, event)
            for step_id, step in (replacing | added).items()
            for event in step.result.events
            if step_id in added or event.kind not in _COMMANDS
        ]
        if events:
            connection.execute(sa.insert(schema.events), events)

    def _stored_steps(
        self, connection: sa.Connection, times: Iterable[datetime]
    ) -> dict[datetime, sa.Row[Any]]:
        steps = schema.steps
        query = sa.select(steps).where(steps.c.plant == self._plant, steps.c.time.in_(list(times)))
        return {row.time: row for row in connection.execute(query)}

    def _add_steps(self, connection: sa.Connection, new: dict[datetime, Step]) -> dict[int, Step]:
        rows = [{"plant": self._plant, "time": time, **_facts(step)} for time, step in new.items()]
        connection.execute(sa.insert(schema.steps), rows)
        stored = self._stored_steps(connection, new)
        return {stored[time].id: step for time, step in new.items()}

    def _insert_values(self, connection: sa.Connection, steps: dict[int, Step]) -> None:
        rows: list[tuple[Any, ...]] = []
        for step_id, step in steps.items():
            result = step.result
            rows += zip(
                repeat(step_id),
                self._ids_of(connection, result.variables),
                *map(_nullable, (result.raw, result.reconciled, result.sigma)),
                map(str, result.status),
                map(str, result.quality),
            )
        self._database.insert(connection, schema.values, rows)

    def _ids_of(self, connection: sa.Connection, names: Sequence[str]) -> list[int]:
        """A queued step may come from an earlier model, so any name can be new."""
        if not self._variable_ids.keys() >= set(names):
            known = self._stored_ids(connection)
            if new := [{"plant": self._plant, "name": name} for name in names if name not in known]:
                connection.execute(sa.insert(schema.variables), new)
            self._variable_ids = self._stored_ids(connection)
        return [self._variable_ids[name] for name in names]

    def _stored_ids(self, connection: sa.Connection) -> dict[str, int]:
        query = sa.select(schema.variables).filter_by(plant=self._plant)
        return {row.name: row.id for row in connection.execute(query)}

    def _expire(self, connection: sa.Connection, live: list[Step]) -> None:
        if self._retention is None or not live:
            return
        steps = schema.steps.c
        expired = connection.scalars(
            sa.select(steps.id)
            .where(steps.plant == self._plant, steps.time < live[-1].result.time - self._retention)
            .order_by(steps.time)
            .limit(min(_EXPIRED_PER_STEP * len(live), _MOST_EXPIRED))
        ).all()
        if expired:
            for table in (schema.values, schema.events):
                connection.execute(sa.delete(table).where(table.c.step_id.in_(expired)))
            connection.execute(sa.delete(schema.steps).where(steps.id.in_(expired)))


def _replaces(step: Step, stored: sa.Row[Any]) -> bool:
    """Only a backfill replaces a step, and never one that the same model computed live."""
    if not (step.backfilled and _has_readings(step)):
        return False
    same_model = stored.model_version == step.model_version
    return stored.backfilled or not stored.has_readings or not same_model


def _clear_for(connection: sa.Connection, replacing: dict[int, Step]) -> None:
    rows = [{"step_id": step_id, **_facts(step)} for step_id, step in replacing.items()]
    connection.execute(sa.update(schema.steps).filter_by(id=sa.bindparam("step_id")), rows)
    values, events, ids = schema.values, schema.events, list(replacing)
    connection.execute(sa.delete(values).where(values.c.step_id.in_(ids)))
    computed = events.c.kind.not_in(_COMMANDS)
    connection.execute(sa.delete(events).where(events.c.step_id.in_(ids), computed))


def _facts(step: Step) -> dict[str, Any]:
    return {
        "model_version": step.model_version,
        "backfilled": step.backfilled,
        "has_readings": _has_readings(step),
    }


def _event_row(step_id: int, plant: str, event: Event) -> dict[str, Any]:
    return {
        "step_id": step_id,
        "plant": plant,
        "time": event.time,
        "source": event.source,
        "kind": event.kind.value,
        "magnitude": _finite_or_none(event.magnitude),
        "message": event.message,
    }


def _has_readings(step: Step) -> bool:
    return bool(np.isfinite(step.result.readings).any())


def _nullable(numbers: NDArray[np.float64]) -> list[float | None]:
    return [_finite_or_none(number) for number in numbers.tolist()]


def _finite_or_none(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None

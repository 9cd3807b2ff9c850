"""One plant's rows in the database. Every method blocks."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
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
            for step in steps:
                self._write_step(connection, step)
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

    def _write_step(self, connection: sa.Connection, step: Step) -> None:
        key = {"plant": self._plant, "time": step.result.time}
        facts = {
            "model_version": step.model_version,
            "backfilled": step.backfilled,
            "has_readings": _has_readings(step),
        }
        stored = connection.execute(sa.select(schema.steps).filter_by(**key)).first()
        if stored is None:
            insert = sa.insert(schema.steps).returning(schema.steps.c.id)
            step_id = connection.execute(insert, key | facts).scalar_one()
        elif _replaces(step, stored):
            step_id = stored.id
            connection.execute(sa.update(schema.steps).filter_by(id=step_id).values(facts))
            connection.execute(sa.delete(schema.values).filter_by(step_id=step_id))
            computed = schema.events.c.kind.not_in(_COMMANDS)
            connection.execute(sa.delete(schema.events).filter_by(step_id=step_id).where(computed))
        else:
            return
        self._insert_values(connection, step_id, step)
        events = [
            event for event in step.result.events if stored is None or event.kind not in _COMMANDS
        ]
        self._insert_events(connection, step_id, events)

    def _insert_values(self, connection: sa.Connection, step_id: int, step: Step) -> None:
        result = step.result
        rows = zip(
            repeat(step_id),
            self._ids_of(connection, result.variables),
            *map(_nullable, (result.raw, result.reconciled, result.sigma)),
            map(str, result.status),
            map(str, result.quality),
        )
        self._database.insert(connection, schema.values, list(rows))

    def _insert_events(self, connection: sa.Connection, step_id: int, events: list[Event]) -> None:
        rows = [
            {
                "step_id": step_id,
                "plant": self._plant,
                "time": event.time,
                "source": event.source,
                "kind": event.kind.value,
                "magnitude": _finite_or_none(event.magnitude),
                "message": event.message,
            }
            for event in events
        ]
        if rows:
            connection.execute(sa.insert(schema.events), rows)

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


def _has_readings(step: Step) -> bool:
    return bool(np.isfinite(step.result.readings).any())


def _nullable(numbers: NDArray[np.float64]) -> list[float | None]:
    return [_finite_or_none(number) for number in numbers.tolist()]


def _finite_or_none(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None

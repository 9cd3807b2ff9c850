"""Open faults and breaches as JSON, which names their sensors so that it outlives a model."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

from opcua_rdr.diagnose.breaches import Breach, Breaches
from opcua_rdr.diagnose.fault import Fault
from opcua_rdr.diagnose.faults import Faults
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.records import Event, EventKind, Status


def row_names(problem: Problem, channels: Channels) -> list[str]:
    shared = [f"shared {index}" for index in range(problem.shared)]
    equations = [f"equation {name}" for name in problem.equations.names]
    return [*(f"channel {name}" for name in channels.names), *shared, *equations]


def write_notes(faults: Faults, breaches: Breaches, rows: list[str]) -> dict[str, Any]:
    return {
        "faults": {rows[channel]: _plain(fault) for channel, fault in faults.open.items()},
        "breaches": [
            _plain(breach) | {"row": rows[breach.row], "rows": [rows[row] for row in breach.rows]}
            for breach in breaches.open
        ],
    }


def read_notes(
    notes: dict[str, Any], faults: Faults, breaches: Breaches, rows: dict[str, int]
) -> None:
    """`rows` holds the places of the rows whose past still applies; other notes are dropped."""
    for name, saved in notes["faults"].items():
        if name in rows:
            fields = saved | {"status": Status(saved["status"]), "event": _event(saved["event"])}
            faults.set(rows[name], Fault(**fields))
    for saved in notes["breaches"]:
        if all(name in rows for name in (saved["row"], *saved["rows"])):
            places = {"row": rows[saved["row"]], "rows": [rows[name] for name in saved["rows"]]}
            event = saved["event"] and _event(saved["event"])
            breaches.open.append(Breach(**saved | places | {"event": event}))


def _plain(item: Fault | Breach) -> dict[str, Any]:
    fields = asdict(item)
    if item.event:
        fields["event"]["time"] = item.event.time.isoformat()
    return fields


def _event(saved: dict[str, Any]) -> Event:
    time, kind = datetime.fromisoformat(saved["time"]), EventKind(saved["kind"])
    return Event(time, saved["source"], kind, saved["magnitude"], saved["message"])

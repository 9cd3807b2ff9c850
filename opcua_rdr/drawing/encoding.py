"""Numbers, times and events as JSON has them."""

import math
from datetime import UTC, datetime
from typing import Any

from opcua_rdr.arrays import Floats
from opcua_rdr.records import Event


def number(value: float | None) -> float | None:
    """JSON has no NaN."""
    return float(value) if value is not None and math.isfinite(value) else None


def numbers(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def moment(time: datetime) -> str:
    return time.astimezone(UTC).isoformat()


def event_record(event: Event) -> dict[str, Any]:
    return {
        "time": moment(event.time),
        "source": event.source,
        "kind": event.kind.value,
        "magnitude": number(event.magnitude),
        "message": event.message,
    }

"""What the service counts, for monitoring."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class OutputCounts:
    name: str
    waiting_steps: int
    lost_steps: int
    failures: int
    working: bool


@dataclass(frozen=True, slots=True)
class Counts:
    """What has happened since the service started."""

    steps: int
    failed_steps: int
    last_step_seconds: float
    clock_steps: int
    refused_reloads: int
    disk_failures: int
    queue_bytes: int
    outputs: tuple[OutputCounts, ...]
